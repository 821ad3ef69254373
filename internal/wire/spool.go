package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
)

// Spool holds a reply back until it is known to be the right one.
type Spool struct {
	// Overflow, if set, is asked where the reply should go once it outgrows
	// Limit. Otherwise the excess waits in a temporary file.
	Overflow func() Sink
	Limit    int
	Rows     int64

	held *[]byte
	next Sink
	file *os.File
}

var spoolBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Frame implements Sink.
func (s *Spool) Frame(part Part, frame []byte) error {
	if part == PartRow && len(frame) < MaxFrame {
		s.Rows++
	}
	if s.held == nil {
		s.held, _ = spoolBuffers.Get().(*[]byte)
	}
	if s.next == nil && s.Overflow != nil && len(*s.held)+len(frame) > s.Limit {
		next := s.Overflow()
		if err := s.Replay(next); err != nil {
			return err
		}
		s.next = next
	}
	if s.next != nil {
		return s.next.Frame(part, frame)
	}
	*s.held = append(binary.LittleEndian.AppendUint32(*s.held, uint32(len(frame))<<8|uint32(part)), frame...)
	if s.Overflow == nil && len(*s.held) > s.Limit {
		return s.spill()
	}
	return nil
}

func (s *Spool) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "bstproxy-result"); err == nil {
			err = os.Remove(s.file.Name())
		}
	}
	if err == nil {
		_, err = s.file.Write(*s.held)
	}
	if *s.held = (*s.held)[:0]; err != nil {
		return fmt.Errorf("holding back a large result: %w", err)
	}
	return nil
}

// Passed reports whether Overflow has taken the reply over.
func (s *Spool) Passed() bool { return s.next != nil }

// Replay sends what is held to sink.
func (s *Spool) Replay(sink Sink) error {
	if s.held == nil || s.next != nil {
		return nil
	}
	if s.file != nil {
		if err := replayFile(s.file, sink); err != nil {
			return err
		}
	}
	for held := *s.held; len(held) > 0; {
		header := binary.LittleEndian.Uint32(held)
		if err := sink.Frame(Part(header), held[4:4+header>>8]); err != nil {
			return err
		}
		held = held[4+header>>8:]
	}
	return nil
}

func replayFile(file *os.File, sink Sink) error {
	r := bufio.NewReader(io.NewSectionReader(file, 0, 1<<62))
	var frame []byte
	for {
		var header uint32
		if err := binary.Read(r, binary.LittleEndian, &header); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		frame = append(frame[:0], make([]byte, header>>8)...)
		if _, err := io.ReadFull(r, frame); err != nil {
			return err
		}
		if err := sink.Frame(Part(header), frame); err != nil {
			return err
		}
	}
}

// Close releases the memory and the file.
func (s *Spool) Close() {
	if s.held != nil && cap(*s.held) <= 128<<10 {
		*s.held = (*s.held)[:0]
		spoolBuffers.Put(s.held)
	}
	if s.file != nil {
		_ = s.file.Close() // it is unlinked, and has been read
	}
	s.held, s.file = nil, nil
}
