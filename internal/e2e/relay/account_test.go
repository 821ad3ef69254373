package relay_test

import (
	"bytes"
	"cmp"
	"crypto/sha1"
	"crypto/subtle"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"
)

const usualFlags = mysql.CLIENT_PROTOCOL_41 | mysql.CLIENT_SECURE_CONNECTION | mysql.CLIENT_PLUGIN_AUTH |
	mysql.CLIENT_CONNECT_WITH_DB | mysql.CLIENT_TRANSACTIONS | mysql.CLIENT_LONG_FLAG | mysql.CLIENT_LOCAL_FILES |
	mysql.CLIENT_MULTI_STATEMENTS | mysql.CLIENT_MULTI_RESULTS | mysql.CLIENT_PS_MULTI_RESULTS

// account is how a client logs in. The zero value is root, with the usual flags.
type account struct {
	user, password, schema string
	plugin                 string // any but the native one makes the server ask for a switch
	collation              uint16
	with, without          uint32
}

func (a account) flags() uint32 { return (usualFlags | a.with) &^ a.without }

func (a account) credentials(salt []byte) []byte {
	return slices.Concat([]byte(cmp.Or(a.user, "root")+"\x00"), withLength(string(scramble(a.password, salt))), []byte(a.schema+"\x00"))
}

func (a account) pluginName() []byte {
	return []byte(cmp.Or(a.plugin, mysql.AUTH_NATIVE_PASSWORD) + "\x00")
}

func (a account) loginPacket(salt []byte) []byte {
	fixed := make([]byte, 32)
	binary.LittleEndian.PutUint32(fixed, a.flags())
	fixed[7], fixed[8] = 0x40, byte(cmp.Or(a.collation, 45))
	return slices.Concat(fixed, a.credentials(salt), a.pluginName())
}

func scramble(password string, salt []byte) []byte {
	if password == "" {
		return nil
	}
	once := sha1.Sum([]byte(password))
	twice := sha1.Sum(once[:])
	mixed := sha1.Sum(slices.Concat(salt, twice[:]))
	subtle.XORBytes(mixed[:], mixed[:], once[:])
	return mixed[:]
}

// greet connects and reads the greeting.
func greet(t *testing.T, addr string) *client {
	t.Helper()
	c := &client{socket: dial(t, addr)}
	greeting := c.read()
	if greeting[0] != 10 {
		t.Fatalf("not a greeting: %q", greeting)
	}
	_, fields, _ := bytes.Cut(greeting, []byte{0})
	c.id, c.salt = binary.LittleEndian.Uint32(fields), slices.Concat(fields[4:12], fields[31:43])
	return c
}

func connect(t *testing.T, addr string, a account) *client {
	t.Helper()
	c := greet(t, addr)
	c.logIn(a).succeeds()
	return c
}

func (c *client) logIn(a account) *reply {
	c.t.Helper()
	c.classicEOF = a.flags()&mysql.CLIENT_DEPRECATE_EOF == 0
	c.write(a.loginPacket(c.salt))
	return c.authenticate("login", a)
}

func (c *client) changeUser(a account) *reply {
	c.t.Helper()
	collation := binary.LittleEndian.AppendUint16(nil, cmp.Or(a.collation, 45))
	c.send(mysql.COM_CHANGE_USER, slices.Concat(a.credentials(c.salt), collation, a.pluginName()))
	return c.authenticate("change of user", a)
}

func (c *client) authenticate(what string, a account) *reply {
	c.t.Helper()
	r := c.newReply(what)
	if packet := r.next(); packet[0] == 0xfe {
		plugin, salt, _ := bytes.Cut(packet, []byte{0})
		c.salt, r.packets[0] = salt[:20], plugin // the salt is random
		c.write(scramble(a.password, c.salt))
		r.next()
	}
	return r
}
