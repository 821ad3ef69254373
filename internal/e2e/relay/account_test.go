package relay_test

import (
	"bytes"
	"cmp"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/testbed"
)

const usualFlags = mysql.CLIENT_PROTOCOL_41 | mysql.CLIENT_SECURE_CONNECTION | mysql.CLIENT_PLUGIN_AUTH |
	mysql.CLIENT_CONNECT_WITH_DB | mysql.CLIENT_TRANSACTIONS | mysql.CLIENT_LONG_FLAG | mysql.CLIENT_LOCAL_FILES |
	mysql.CLIENT_MULTI_STATEMENTS | mysql.CLIENT_MULTI_RESULTS | mysql.CLIENT_PS_MULTI_RESULTS

// account is how a client logs in. The zero value is the application, with the usual flags.
type account struct {
	user, password, schema string
	plugin                 string // any but the account's makes the server ask for a switch
	collation              uint16
	with, without          uint32
}

func (a account) flags() uint32 { return (usualFlags | a.with) &^ a.without }

func (a account) login() testbed.Account {
	if a.user == "" {
		return testbed.App
	}
	return testbed.Account{User: a.user, Password: a.password}
}

func (c *client) credentials(a account) []byte {
	answer := answerFor(cmp.Or(a.plugin, c.plugin), a.login().Password, c.salt)
	return slices.Concat([]byte(a.login().User+"\x00"), withLength(string(answer)), []byte(a.schema+"\x00"))
}

func (c *client) pluginName(a account) []byte { return []byte(cmp.Or(a.plugin, c.plugin) + "\x00") }

func (c *client) loginPacket(a account) []byte {
	fixed := make([]byte, 32)
	binary.LittleEndian.PutUint32(fixed, a.flags())
	fixed[7], fixed[8] = 0x40, byte(cmp.Or(a.collation, 45))
	return slices.Concat(fixed, c.credentials(a), c.pluginName(a))
}

func answerFor(plugin, password string, salt []byte) []byte {
	if plugin != mysql.AUTH_CACHING_SHA2_PASSWORD || password == "" {
		return scramble(password, salt)
	}
	once := sha256.Sum256([]byte(password))
	twice := sha256.Sum256(once[:])
	mixed := sha256.Sum256(slices.Concat(twice[:], salt))
	subtle.XORBytes(mixed[:], mixed[:], once[:])
	return mixed[:]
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
	c.plugin = strings.Trim(string(fields[43:]), "\x00")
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
	c.write(c.loginPacket(a))
	return c.authenticate("login", a)
}

func (c *client) changeUser(a account) *reply {
	c.t.Helper()
	collation := binary.LittleEndian.AppendUint16(nil, cmp.Or(a.collation, 45))
	c.send(mysql.COM_CHANGE_USER, slices.Concat(c.credentials(a), collation, c.pluginName(a)))
	return c.authenticate("change of user", a)
}

// authenticate keeps of the exchange what does not depend on chance, or on the server's cache of passwords.
func (c *client) authenticate(what string, a account) *reply {
	c.t.Helper()
	r, password := c.newReply(what), a.login().Password
	for {
		switch packet := c.read(); {
		case packet[0] == 0xfe:
			plugin, salt, _ := bytes.Cut(packet, []byte{0})
			c.salt, r.packets = salt[:20], append(r.packets, plugin)
			if string(plugin[1:]) == mysql.AUTH_SHA256_PASSWORD {
				c.sendSealed(password, sha256KeyRequest)
			} else {
				c.write(answerFor(string(plugin[1:]), password, c.salt))
			}
		case string(packet) == foundInCache:
		case string(packet) == notInCache:
			c.sendSealed(password, cachingKeyRequest)
		default:
			r.packets = append(r.packets, certificateProof.ReplaceAll(packet, []byte("proof")))
			return r
		}
	}
}

// certificateProof ends a login to MariaDB, and depends on the salt.
var certificateProof = regexp.MustCompile(`\x01[0-9A-F]{64}`)

const (
	foundInCache, notInCache            = "\x01\x03", "\x01\x04"
	sha256KeyRequest, cachingKeyRequest = 1, 2
)

func (c *client) sendSealed(password string, keyRequest byte) {
	c.t.Helper()
	c.write([]byte{keyRequest})
	c.write(seal(c.t, password, c.salt, c.read()[1:]))
	c.sealed++
}
