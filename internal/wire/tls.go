package wire

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"slices"

	"github.com/go-mysql-org/go-mysql/mysql"
)

// CodeSecureTransport is the error of a server that admits nobody without TLS.
const CodeSecureTransport = 3159

// tlsRequestSize is that of the packet that asks for TLS, which is the start of the login to come.
const tlsRequestSize = 32

// AsksForTLS reports whether a client's answer to the greeting wants TLS first.
func AsksForTLS(packet []byte) bool {
	const flags = mysql.CLIENT_SSL | mysql.CLIENT_PROTOCOL_41
	return len(packet) >= tlsRequestSize && binary.LittleEndian.Uint32(packet)&flags == flags
}

// Secured reports whether the connection has TLS.
func (c *Conn) Secured() bool { return c.secured.Load() }

// AcceptTLS follows a client's request for it.
func (c *Conn) AcceptTLS(ctx context.Context, config *tls.Config) error {
	return c.secure(ctx, tls.Server(c.unbuffered(), config))
}

// StartTLS asks the server for TLS, ahead of the given login. It returns the server's certificate.
func (c *Conn) StartTLS(ctx context.Context, config *tls.Config, login []byte) ([]byte, error) {
	if err := c.Send(login[:tlsRequestSize]); err != nil {
		return nil, err
	}
	secured := tls.Client(c.unbuffered(), config)
	if err := c.secure(ctx, secured); err != nil {
		return nil, err
	}
	return secured.ConnectionState().PeerCertificates[0].Raw, nil
}

func (c *Conn) secure(ctx context.Context, secured *tls.Conn) error {
	c.secured.Store(true)
	c.r.Reset(secured)
	c.w.Reset(secured) // after a failure too, so that nothing goes out in plain text
	return secured.HandshakeContext(ctx)
}

// unbuffered gives TLS the bytes that were read ahead. None of them may pass for encrypted.
func (c *Conn) unbuffered() net.Conn {
	ahead, _ := c.r.Peek(c.r.Buffered())
	return readAhead{&c.socket, io.MultiReader(bytes.NewReader(slices.Clone(ahead)), &c.socket)}
}

type readAhead struct {
	net.Conn
	from io.Reader
}

func (r readAhead) Read(p []byte) (int, error) { return r.from.Read(p) }
