package proxy

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/secure"
	"bstproxy/internal/wire"
)

const (
	// loginTime is under the servers' default connect_timeout, which leaves time to abandon the login.
	loginTime      = 8 * time.Second
	maxLoginPacket = 128 << 10
)

// login relays the backend's own greeting and authentication, so the proxy needs no
// client's password and the connection id is the backend's. It returns the default schema if another site owns that.
func (c *client) login(ctx context.Context) (id uint32, elsewhere string, err error) {
	defer c.limitTime()()
	packet, err := c.backend.Next()
	if err != nil {
		return 0, "", err
	}
	if wire.NextAuthStep(packet) == wire.AuthRefused {
		return 0, "", errors.Join(errQuit, c.conn.Send(packet))
	}
	keys := c.engine.Keys.Keys()
	greeting, err := wire.TrimGreeting(packet, keys.Clients != nil && (c.engine.RelaysTLS() || keys.Own != nil))
	if err != nil {
		return 0, "", fmt.Errorf("%w: %w", wire.ErrBackend, err)
	}
	if packet, err = c.greet(ctx, packet, greeting, keys); err == nil {
		c.backend.Agreement, err = wire.TrimLogin(packet, greeting, c.conn.Secured())
	}
	if err != nil {
		c.abandonLogin(wire.FutileLogin())
		return 0, "", clientFault(err)
	}
	c.multiStatements = c.backend.Capabilities&mysql.CLIENT_MULTI_STATEMENTS != 0
	elsewhere, packet = c.cutRemoteSchema(packet, false)
	// The backend's leg has TLS just if the client's has. With more, an account's REQUIRE SSL
	// would admit a client in plain text; with less, a password could be sent on in the open.
	vouch := func([]byte) {}
	if c.conn.Secured() {
		certificate, err := c.backend.StartTLS(ctx, keys.Relayed, packet)
		if err != nil {
			return 0, "", fmt.Errorf("TLS to the backend failed: %w", err)
		}
		user := wire.UserOf(packet)
		vouch = func(ok []byte) { c.reissueProof(ok, user, greeting.Scramble, certificate, keys.Certificate()) }
	}
	if err := c.backend.Send(packet); err != nil {
		return 0, "", fmt.Errorf("%w: %w", wire.ErrBackend, err)
	}
	accepted, err := c.authenticate(vouch)
	if err == nil && !accepted {
		err = errQuit
	}
	return greeting.ConnectionID, elsewhere, err
}

// reissueProof turns, in place, MariaDB's proof of its certificate into one of the proxy's. It does so only
// if the server's is right, so the client learns what it would have learnt directly: that nobody is in between.
func (c *client) reissueProof(ok, user, scramble, backends, proxys []byte) {
	proof := wire.ProofIn(ok)
	if proof == nil {
		return
	}
	hashes, err := c.engine.PasswordHashes(user)
	if err != nil {
		c.server.log.Warn("a client may refuse the proxy's certificate, since its account could not be read", "error", err)
	}
	for _, hash := range hashes {
		if strings.EqualFold(string(proof), wire.CertificateProof(hash, scramble, backends)) {
			copy(proof, wire.CertificateProof(hash, scramble, proxys))
			return
		}
	}
}

// greet returns the client's login, which may come inside TLS.
func (c *client) greet(ctx context.Context, packet []byte, greeting wire.Greeting, keys *secure.Keys) ([]byte, error) {
	packet, err := c.challenge(packet)
	switch {
	case err != nil:
		return nil, err
	case wire.AsksForTLS(packet) && greeting.OffersTLS():
		if err := c.conn.AcceptTLS(ctx, keys.Clients); err != nil {
			return nil, fmt.Errorf("TLS with the client failed: %w", err)
		}
		return c.conn.ReadPacket(maxLoginPacket)
	case keys.Required:
		return nil, wire.Errorf(wire.CodeSecureTransport, "Connections using insecure transport are prohibited, as bstproxy has tls.required on")
	}
	return packet, nil
}

// challenge passes a packet of the backend's on, and returns the client's answer.
func (c *client) challenge(packet []byte) ([]byte, error) {
	if err := c.conn.Send(packet); err != nil {
		return nil, err
	}
	return c.conn.ReadPacket(maxLoginPacket)
}

// abandonLogin answers in place of a client that does not, so that the backend refuses the login.
// A broken handshake would count toward max_connect_errors, against the host that all clients share.
func (c *client) abandonLogin(answer []byte) {
	const maxRounds = 3
	for range maxRounds {
		if c.backend.Send(answer) != nil {
			return
		}
		if packet, err := c.backend.Next(); err != nil || wire.NextAuthStep(packet) != wire.AuthClientNext {
			return
		}
		answer = wire.FutileAnswer()
	}
}

func (c *client) limitTime() (lift func()) {
	// A failure to set a deadline shows at the next read.
	_ = c.conn.SetReadDeadline(time.Now().Add(loginTime))
	_ = c.backend.SetDeadline(time.Now().Add(loginTime + time.Second))
	return func() {
		_ = c.conn.SetReadDeadline(time.Time{})
		_ = c.backend.SetDeadline(time.Time{})
	}
}

// authenticate passes packets back and forth until the backend has decided. vouch may change its OK.
func (c *client) authenticate(vouch func(ok []byte)) (accepted bool, err error) {
	for {
		packet, err := c.backend.Next()
		if err != nil {
			return false, err
		}
		step := wire.NextAuthStep(packet)
		if step == wire.AuthAccepted {
			vouch(packet)
		}
		if step != wire.AuthClientNext {
			if err := c.conn.Send(packet); err != nil {
				return false, clientFault(err)
			}
		}
		switch step {
		case wire.AuthAccepted:
			end, err := wire.ParseEnd(packet, false)
			c.backend.Status = end.Status
			return true, err
		case wire.AuthRefused:
			return false, nil
		case wire.AuthClientNext:
			if packet, err = c.challenge(packet); err != nil {
				c.abandonLogin(wire.FutileAnswer())
				return false, clientFault(err)
			}
			if err := c.backend.Send(packet); err != nil {
				return false, fmt.Errorf("%w: %w", wire.ErrBackend, err)
			}
		}
	}
}

func (c *client) changeUser(packet []byte) error {
	defer c.limitTime()()
	elsewhere, packet := c.cutRemoteSchema(packet, true)
	if err := c.backend.Ask(packet); err != nil {
		return err
	}
	accepted, err := c.authenticate(func([]byte) {})
	if err != nil {
		return err
	}
	// MariaDB resets the connection even if it refuses; MySQL then closes it.
	if c.reset(c.session.Tied()); accepted {
		c.session.SchemaChanged(elsewhere)
	} else if _, err := c.backend.Exchange([]byte{mysql.COM_PING}, wire.Discard); err != nil {
		return errQuit
	}
	return nil
}

func (c *client) reset(tied bool) {
	c.leaveCluster()
	c.session.Reset(tied)
	clear(c.statements)
}
