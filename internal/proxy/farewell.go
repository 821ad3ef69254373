package proxy

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/wire"
)

// farewell tells the client why its connection ends, and returns what is worth logging.
func (c *client) farewell(err error) error {
	refusal := explain(err)
	if refusal == nil {
		return nil
	}
	if c.backend == nil {
		refusal.State = "" // before the greeting, no state is expected
	}
	_ = c.conn.SetDeadline(time.Now().Add(time.Second))
	// Closing with unread input would reset the connection, and the error with it.
	if !c.midPacket && c.conn.Send(refusal.Packet()) == nil && c.conn.CloseWrite() == nil {
		_, _ = io.Copy(io.Discard, c.conn.Conn)
	}
	return err
}

// explain returns nil for a client that has left.
func explain(err error) *wire.Error {
	refusal := &wire.Error{Code: mysql.ER_UNKNOWN_ERROR, State: "08S01", Message: fmt.Sprint("bstproxy: ", err)}
	switch worded, isWorded := errors.AsType[*wire.Error](err); {
	case errors.Is(err, errQuit):
		return nil
	case !errors.Is(err, errClient):
	case isWorded:
		return worded
	case errors.Is(err, wire.ErrTooLarge):
		refusal.Code, refusal.Message = mysql.ER_NET_PACKET_TOO_LARGE, "Got a packet bigger than 'max_allowed_packet' bytes"
	case errors.Is(err, wire.ErrMalformed), errors.Is(err, io.ErrUnexpectedEOF):
		refusal.Code = mysql.ER_MALFORMED_PACKET
	case errors.Is(err, os.ErrDeadlineExceeded):
		refusal.Code, refusal.Message = mysql.ER_HANDSHAKE_ERROR, fmt.Sprint("bstproxy: the login took longer than ", loginTime)
	case errors.Is(err, io.EOF), errors.Is(err, net.ErrClosed), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return nil
	}
	return refusal
}
