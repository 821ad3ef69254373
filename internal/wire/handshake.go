package wire

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/go-mysql-org/go-mysql/mysql"
)

// relayable lists the capabilities that leave packets in a shape we can follow.
// It omits compression, query attributes and optional metadata.
const relayable = (mysql.CLIENT_DEPRECATE_EOF<<1-1)&^mysql.CLIENT_COMPRESS |
	mysql.CLIENT_SSL_VERIFY_SERVER_CERT | mysql.CLIENT_REMEMBER_OPTIONS

// Of MariaDB's extended capabilities, only extended column types are relayable.
const relayableMariaDB = 1 << 3

func mask(field []byte, keep uint32) {
	for i := range field {
		field[i] &= byte(keep >> (8 * i))
	}
}

// Greeting is what the proxy needs of a server's first packet.
type Greeting struct {
	ConnectionID           uint32
	Scramble               []byte
	capabilities, extended uint32
}

// TrimGreeting reads a server's greeting and clears, in place, the capabilities
// that cannot be relayed, and TLS unless the proxy can offer it.
func TrimGreeting(packet []byte, withTLS bool) (Greeting, error) {
	r := reader{data: packet}
	protocol := r.uint(1)
	r.terminated()
	id := r.uint(4)
	scramble := r.bytes(8)
	r.bytes(1)
	low := r.bytes(2)
	r.bytes(3)
	high := r.bytes(2)
	r.bytes(7)
	extended := r.bytes(4)
	if r.short || protocol != 10 {
		return Greeting{}, fmt.Errorf("%w: not a MySQL greeting", ErrMalformed)
	}
	mask(low, relayable)
	if !withTLS {
		mask(low, ^mysql.CLIENT_SSL)
	}
	mask(high, relayable>>16)
	mask(extended, relayableMariaDB)
	capabilities := binary.LittleEndian.Uint32([]byte{low[0], low[1], high[0], high[1]})
	return Greeting{uint32(id), slices.Concat(scramble, r.bytes(12)), capabilities, uint32(extended[0])}, nil
}

// OffersTLS reports whether both the server and the proxy do.
func (g Greeting) OffersTLS() bool { return g.capabilities&mysql.CLIENT_SSL != 0 }

// Agreement is what a client and the server settled on at login.
type Agreement struct {
	Capabilities  uint32
	ExtendedTypes bool // MariaDB's extra field in column definitions
}

// TrimLogin does for the client's answer what TrimGreeting did for the greeting.
func TrimLogin(packet []byte, g Greeting, secured bool) (Agreement, error) {
	if len(packet) < 32 {
		return Agreement{}, fmt.Errorf("%w: the login packet is too short", ErrMalformed)
	}
	asked := binary.LittleEndian.Uint32(packet)
	switch {
	case asked&mysql.CLIENT_PROTOCOL_41 == 0:
		return Agreement{}, Errorf(mysql.ER_HANDSHAKE_ERROR, "bstproxy: the client speaks a protocol older than MySQL 4.1")
	case asked&mysql.CLIENT_SSL != 0 && !secured:
		return Agreement{}, Errorf(mysql.ER_HANDSHAKE_ERROR, "bstproxy: the client asks for TLS, which is not offered")
	case secured: // the backend's leg goes by this flag, whether or not the client has repeated it
		binary.LittleEndian.PutUint32(packet, asked|mysql.CLIENT_SSL)
	}
	// An old server may act on a flag that it never offered, so both sides must see the same ones.
	mask(packet[:4], relayable&(g.capabilities|^(mysql.CLIENT_DEPRECATE_EOF|mysql.CLIENT_SESSION_TRACK)))
	mask(packet[28:32], g.extended)
	// MariaDB reads the extended capabilities only from a client that clears this flag.
	extended := packet[28] != 0 && asked&mysql.CLIENT_LONG_PASSWORD == 0
	return Agreement{binary.LittleEndian.Uint32(packet), extended}, nil
}

// UserOf returns the user name in a login that TrimLogin has accepted.
func UserOf(login []byte) []byte {
	r := reader{data: login[32:]}
	return slices.Clone(r.terminated())
}

// CutSchema returns the schema that a login or a COM_CHANGE_USER asks for, and the packet without it.
func (a Agreement) CutSchema(packet []byte, changeUser bool) (schema string, without []byte) {
	r := reader{data: packet}
	if r.bytes(1); !changeUser {
		r.bytes(31)
	}
	switch r.terminated(); {
	case a.Capabilities&mysql.CLIENT_PLUGIN_AUTH_LENENC_CLIENT_DATA != 0 && !changeUser:
		r.text()
	case a.Capabilities&mysql.CLIENT_SECURE_CONNECTION != 0:
		r.bytes(r.uint(1))
	default:
		r.terminated()
	}
	at := len(packet) - len(r.data)
	name := r.terminated()
	if r.short || !changeUser && a.Capabilities&mysql.CLIENT_CONNECT_WITH_DB == 0 {
		return "", packet
	}
	return string(name), slices.Concat(packet[:at], packet[at+len(name):])
}

// FutileLogin is a well-formed login for no account. Its user name explains it in the server's log.
func FutileLogin() []byte {
	packet := make([]byte, 32)
	binary.LittleEndian.PutUint32(packet, mysql.CLIENT_LONG_PASSWORD|mysql.CLIENT_PROTOCOL_41|mysql.CLIENT_SECURE_CONNECTION|mysql.CLIENT_PLUGIN_AUTH)
	packet = appendText(append(packet, "bstproxy_abandoned_login\x00"...), FutileAnswer())
	return append(packet, mysql.AUTH_NATIVE_PASSWORD+"\x00"...)
}

// FutileAnswer has the size of a scrambled password, and is that of none.
func FutileAnswer() []byte { return bytes.Repeat([]byte{'?'}, 20) }

// AuthStep says whose turn it is after a packet from the server during a login.
type AuthStep uint8

// The steps of a login.
const (
	AuthClientNext AuthStep = iota
	AuthServerNext
	AuthAccepted
	AuthRefused
)

// NextAuthStep classifies a packet that the server sent during a login.
func NextAuthStep(packet []byte) AuthStep {
	switch {
	case len(packet) == 0:
		return AuthClientNext
	case packet[0] == headerOK:
		return AuthAccepted
	case packet[0] == headerError:
		return AuthRefused
	case string(packet) == "\x01\x03": // caching_sha2_password found the hash; an OK follows
		return AuthServerNext
	}
	return AuthClientNext
}
