package wire

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mysql-org/go-mysql/mysql"
)

// Part says what a frame of a reply belongs to.
type Part uint8

// The parts of a reply.
const (
	PartCount     Part = iota // the number of columns
	PartColumn                // a column definition
	PartSeparator             // the EOF before the rows, or the end of a result that is not the last
	PartRow
)

// Sink takes a reply frame by frame, all but the packet that ends it.
// A frame is valid only during the call.
type Sink interface {
	Frame(part Part, frame []byte) error
}

// Uploader is a Sink that can answer LOAD DATA LOCAL with the client's file.
type Uploader interface {
	Upload(request []byte, to *Conn) error
}

// SinkFunc adapts a function to Sink.
type SinkFunc func(part Part, frame []byte) error

// Frame calls f.
func (f SinkFunc) Frame(part Part, frame []byte) error { return f(part, frame) }

// Discard drops a reply.
var Discard Sink = SinkFunc(func(Part, []byte) error { return nil })

// ErrBackend marks a failure of the connection to the backend.
var ErrBackend = errors.New("lost the connection to the backend")

func lost(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrBackend, err)
}

// Cause words an error for a message that says by itself which connection it is about.
func Cause(err error) string {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Message
	}
	return strings.TrimPrefix(err.Error(), ErrBackend.Error()+": ")
}

// Backend is a logged-in connection to the server.
type Backend struct {
	*Conn
	Agreement
	// Status holds the flags of the last packet that had any. An error packet has none.
	Status uint16
	// Changed gathers what OK packets report of the session, until it is emptied.
	Changed Changes
}

// ClassicEOF reports whether results use EOF packets, not OK packets in their place.
func (b *Backend) ClassicEOF() bool { return b.Capabilities&mysql.CLIENT_DEPRECATE_EOF == 0 }

// Post buffers a command. One without a reply goes out with the next that has one.
func (b *Backend) Post(command []byte) error {
	b.StartCommand()
	return lost(b.WritePacket(command))
}

// Ask sends a command at once.
func (b *Backend) Ask(command []byte) error {
	if err := b.Post(command); err != nil {
		return err
	}
	return lost(b.Flush())
}

// Next reads one frame of a reply.
func (b *Backend) Next() ([]byte, error) {
	frame, err := b.ReadFrame(MaxFrame)
	return frame, lost(err)
}

func (b *Backend) first() ([]byte, error) {
	frame, err := b.Next()
	if err == nil && len(frame) == 0 {
		err = lost(fmt.Errorf("%w: empty", ErrMalformed))
	}
	return frame, err
}

func (b *Backend) end(packet []byte) (End, error) {
	e, err := ParseEnd(packet, b.ClassicEOF())
	if err == nil && e.Err == nil {
		b.Status, b.Changed = e.Status, b.Changed.With(e.Changes()...)
	}
	return e, lost(err)
}

// Exchange sends a command and streams all its results to sink.
func (b *Backend) Exchange(command []byte, sink Sink) (End, error) {
	if err := b.Ask(command); err != nil {
		// The server says why before it hangs up on a packet that is too large.
		if frame, readErr := b.first(); readErr == nil && frame[0] == headerError {
			return b.end(frame)
		}
		return End{}, err
	}
	cursor := len(command) > 5 && command[0] == mysql.COM_STMT_EXECUTE && command[5] != mysql.CURSOR_TYPE_NO_CURSOR
	for {
		e, err := b.result(sink, cursor)
		if err != nil || e.Status&mysql.SERVER_MORE_RESULTS_EXISTS == 0 {
			return e, err
		}
		if err := sink.Frame(PartSeparator, e.Packet()); err != nil {
			return End{}, err
		}
	}
}

// Pipeline runs statements that return no rows in one round trip. One that fails does not stop the others.
func (b *Backend) Pipeline(statements ...string) ([]End, error) {
	for _, sql := range statements {
		if err := b.Post(Query(sql)); err != nil {
			return nil, err
		}
	}
	ends, err := make([]End, len(statements)), lost(b.Flush())
	for i := 0; err == nil && i < len(ends); i++ {
		b.seq = 1
		ends[i], err = b.Result(Discard)
	}
	return ends, err
}

// Result streams the one result of a command that has been sent.
func (b *Backend) Result(sink Sink) (End, error) { return b.result(sink, false) }

func (b *Backend) result(sink Sink, cursorAsked bool) (End, error) {
	frame, err := b.first()
	if err != nil {
		return End{}, err
	}
	switch frame[0] {
	case headerOK, headerError, headerEOF:
		return b.end(frame)
	case headerLocalFile:
		if uploader, ok := sink.(Uploader); ok {
			err = uploader.Upload(frame, b.Conn)
		} else {
			err = lost(b.Send(nil))
		}
		if err != nil {
			return End{}, err
		}
		return b.result(sink, cursorAsked)
	}
	count := reader{data: frame}
	columns := count.lengthEncoded()
	if err := sink.Frame(PartCount, frame); err != nil {
		return End{}, err
	}
	if err := b.definitions(columns, sink); err != nil {
		return End{}, err
	}
	if b.ClassicEOF() {
		if frame, err = b.first(); err != nil {
			return End{}, err
		}
		e, err := b.end(frame)
		// A stored program's own cursor sets the flag too, though rows follow.
		cursor := e.Status&(mysql.SERVER_STATUS_CURSOR_EXISTS|mysql.SERVER_MORE_RESULTS_EXISTS) == mysql.SERVER_STATUS_CURSOR_EXISTS
		if err != nil || e.Err != nil || cursorAsked && cursor {
			return e, err
		}
		if err := sink.Frame(PartSeparator, frame); err != nil {
			return End{}, err
		}
		if e.Status&mysql.SERVER_PS_OUT_PARAMS != 0 {
			return b.outParameters(sink)
		}
	}
	return b.Rows(sink)
}

// outParameters reads their row. The OK packet of the CALL follows it, though MySQL 5.7 does not announce that.
func (b *Backend) outParameters(sink Sink) (End, error) {
	e, err := b.Rows(sink)
	if err != nil || e.Err != nil {
		return e, err
	}
	if err := sink.Frame(PartSeparator, e.Packet()); err != nil {
		return End{}, err
	}
	frame, err := b.first()
	if err != nil {
		return End{}, err
	}
	return b.end(frame)
}

func (b *Backend) definitions(count uint64, sink Sink) error {
	for range count {
		frame, err := b.first()
		if err != nil {
			return err
		}
		if err := sink.Frame(PartColumn, frame); err != nil {
			return err
		}
	}
	return nil
}

// Rows streams packets to sink up to the one that ends them.
func (b *Backend) Rows(sink Sink) (End, error) {
	for continued := false; ; {
		frame, err := b.Next()
		if err != nil {
			return End{}, err
		}
		// A row can begin with the EOF byte only if its first value fills the frame.
		if !continued && len(frame) > 0 && (frame[0] == headerError || frame[0] == headerEOF && len(frame) < MaxFrame) {
			return b.end(frame)
		}
		continued = len(frame) == MaxFrame
		if err := sink.Frame(PartRow, frame); err != nil {
			return End{}, err
		}
	}
}

// Prepared describes a statement that the server has prepared.
type Prepared struct {
	ID     uint32
	Params int
}

// Prepare streams the whole reply to sink. A refusal comes back as an *Error.
func (b *Backend) Prepare(sql []byte, sink Sink) (Prepared, error) {
	if err := b.Ask(slices.Concat([]byte{mysql.COM_STMT_PREPARE}, sql)); err != nil {
		return Prepared{}, err
	}
	frame, err := b.first()
	if err != nil {
		return Prepared{}, err
	}
	if frame[0] != headerOK {
		e, err := b.end(frame)
		if err != nil || e.Err == nil {
			return Prepared{}, lost(ErrMalformed)
		}
		return Prepared{}, e.Err
	}
	r := reader{data: frame[1:]}
	id, columns, params := r.uint(4), r.uint(2), r.uint(2)
	if err := sink.Frame(PartCount, frame); err != nil {
		return Prepared{}, err
	}
	for _, count := range []uint64{params, columns} {
		if count > 0 && b.ClassicEOF() {
			count++
		}
		if err := b.definitions(count, sink); err != nil {
			return Prepared{}, err
		}
	}
	return Prepared{uint32(id), int(params)}, nil
}

// Query is the command that runs sql.
func Query[Text string | []byte](sql Text) []byte {
	return append(append(make([]byte, 0, 1+len(sql)), mysql.COM_QUERY), sql...)
}
