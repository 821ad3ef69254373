package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/engine"
	"bstproxy/internal/wire"
)

// client is one client connection and the backend connection that goes with it.
type client struct {
	server  *Server
	conn    *wire.Conn
	backend *wire.Backend
	engine  *engine.Engine
	session *engine.Session

	multiStatements bool
	statements      map[uint32]*statement
	lastStatement   uint32
	midPacket       bool // the last frame sent was not the end of its packet
}

func newClient(s *Server, socket net.Conn) *client {
	return &client{server: s, conn: wire.NewConn(socket), statements: map[uint32]*statement{}}
}

// errClient marks a failure of the connection to the client.
var errClient = errors.New("the client's connection failed")

func clientFault(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", errClient, err)
}

var errQuit = errors.New("the client has quit")

func (c *client) serve(ctx context.Context) (err error) {
	if c.engine, err = c.server.awaitEngine(ctx); err != nil {
		return c.farewell(err)
	}
	ctx = c.engine.Context()
	dialer := net.Dialer{Timeout: cmp.Or(c.engine.Backend.Timeout, loginTime)}
	socket, err := dialer.DialContext(ctx, "tcp", c.engine.Backend.Addr)
	if err != nil {
		return c.farewell(fmt.Errorf("the backend cannot be reached: %w", err))
	}
	defer socket.Close()
	c.backend = &wire.Backend{Conn: wire.NewConn(socket)}
	// A command under way fails on the backend's side, and can still tell the client why.
	defer context.AfterFunc(ctx, func() {
		_ = socket.Close()
		_ = c.conn.SetReadDeadline(time.Now())
		_ = c.conn.SetWriteDeadline(time.Now().Add(time.Second))
	})()
	id, err := c.login()
	if err == nil {
		err = c.serveCommands(id)
	}
	if ctx.Err() != nil && !errors.Is(err, errQuit) {
		if errors.Is(err, errClient) {
			return nil
		}
		err = context.Cause(ctx)
	}
	return c.farewell(err)
}

func (c *client) serveCommands(id uint32) error {
	c.session = c.engine.NewSession(c.backend, id, func() bool {
		_, closed := c.conn.Probe()
		return closed
	})
	c.server.track(c, true)
	defer c.server.track(c, false)
	defer func() {
		_ = c.session.Command(func() error {
			c.session.Close()
			_ = c.backend.SetWriteDeadline(time.Now().Add(time.Second))
			return errors.Join(c.backend.Ask([]byte{mysql.COM_QUIT}), c.backend.Close())
		})
	}()
	for c.engine.Context().Err() == nil {
		c.conn.StartCommand()
		packet, err := c.conn.ReadPacket(c.packetLimit())
		if err != nil {
			return clientFault(err)
		}
		if err := c.session.Command(func() error { return c.command(packet) }); err != nil {
			return err
		}
		if err := c.conn.Flush(); err != nil {
			return clientFault(err)
		}
	}
	return errClient
}

// packetLimit leaves the exact limit to the backend, and bounds what is held here.
func (c *client) packetLimit() int { return c.engine.MaxPacket() + 1<<10 }

// farewell tells the client why its connection ends, and returns what is worth logging.
func (c *client) farewell(err error) error {
	refusal := &wire.Error{Code: mysql.ER_UNKNOWN_ERROR, State: "08S01", Message: fmt.Sprint("bstproxy: ", err)}
	timeout, _ := errors.AsType[net.Error](err)
	switch client := errors.Is(err, errClient); {
	case errors.Is(err, errQuit):
		return nil
	case errors.Is(err, wire.ErrTooLarge) && client:
		refusal.Code, refusal.Message = mysql.ER_NET_PACKET_TOO_LARGE, "Got a packet bigger than 'max_allowed_packet' bytes"
	case errors.Is(err, wire.ErrMalformed) && client:
		refusal.Code = mysql.ER_MALFORMED_PACKET
	case client && timeout != nil && timeout.Timeout():
		refusal.Code, refusal.Message = mysql.ER_HANDSHAKE_ERROR, fmt.Sprint("bstproxy: the login took longer than ", loginTime)
	case client && (errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) || errors.Is(err, syscall.ECONNRESET)):
		return nil
	}
	if c.backend == nil {
		refusal.State = "" // before the greeting, no state is expected
	}
	_ = c.conn.SetDeadline(time.Now().Add(time.Second))
	if !c.midPacket && c.conn.Send(refusal.Packet()) == nil {
		// Closing with unread input would reset the connection, and the error with it.
		if tcp, ok := c.conn.Conn.(*net.TCPConn); ok && tcp.CloseWrite() == nil {
			_, _ = io.Copy(io.Discard, tcp)
		}
	}
	return err
}

// Frame passes a frame of a reply on to the client.
func (c *client) Frame(_ wire.Part, frame []byte) error {
	c.midPacket = len(frame) == wire.MaxFrame
	return clientFault(c.conn.WriteFrame(frame))
}

// Upload relays the backend's request for a file, and the client's answer. The proxy opens no file.
func (c *client) Upload(request []byte, to *wire.Conn) error {
	if err := c.conn.Send(request); err != nil {
		return clientFault(err)
	}
	var lost error
	for continued := false; ; {
		frame, err := c.conn.ReadFrame(wire.MaxFrame)
		if err != nil {
			// Anything more that we send, even a goodbye, would be taken for part of the file.
			return errors.Join(clientFault(err), to.Close())
		}
		lost = cmp.Or(lost, to.WriteFrame(frame))
		if len(frame) == 0 && !continued {
			if err := cmp.Or(lost, to.Flush()); err != nil {
				return fmt.Errorf("%w: %w", wire.ErrBackend, err)
			}
			return nil
		}
		continued = len(frame) == wire.MaxFrame
	}
}

func (c *client) reply(end wire.End) error { return clientFault(c.conn.WritePacket(end.Packet())) }

// refuse answers with a server error, and passes any other error on.
func (c *client) refuse(err error) error {
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		return c.reply(wire.Failure(refusal))
	}
	return err
}
