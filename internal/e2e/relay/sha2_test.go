package relay_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/x509"
	"encoding/pem"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
)

// usesTheRowInDoubt checks that a connection which has changed its user still sees stuckAccount's versions.
func (c *client) usesTheRowInDoubt(user string) {
	c.t.Helper()
	c.query("SELECT CURRENT_USER()").gives(user + "@%")
	c.do("SET innodb_lock_wait_timeout = 0", "UPDATE account SET balance = balance * 2 WHERE id = 1")
	c.query(uncertainRead).fails(1205)
}

func TestChangeUserOfferingAnotherPlugin(t *testing.T) {
	d := stuckAccount(t)
	root := d.Admin().Do("CREATE USER cleo@'%' IDENTIFIED BY 'secret'", "GRANT ALL ON "+d.Name+".* TO cleo@'%'")
	defer root.Do("DROP USER cleo@'%'")
	c, other := connect(t, d.Addr, account{}), mysql.AUTH_CACHING_SHA2_PASSWORD
	if c.plugin == other {
		other = mysql.AUTH_NATIVE_PASSWORD
	}
	if r := c.changeUser(account{user: "cleo", password: "secret", schema: d.Name, plugin: other}).succeeds(); len(r.packets) != 2 {
		t.Errorf("got %q, want a switch of plugins and an OK", r.packets)
	}
	c.usesTheRowInDoubt("cleo")
	d.Decide("stuck", true)
	c.query(uncertainRead).gives("180")
}

func hasPlugin(plugin string) rig.Feature {
	return rig.Feature("CREATE USER probe IDENTIFIED WITH " + plugin + " BY 'secret'; DROP USER probe")
}

// publicKeys are missing from a server that is built with yaSSL.
const publicKeys rig.Feature = "DO @@sha256_password_public_key_path"

func TestChangeUserWithAPublicKey(t *testing.T) {
	rig.Need(t, sharedSite(t).Server, publicKeys)
	for plugin, sealed := range map[string]int{mysql.AUTH_SHA256_PASSWORD: 2, mysql.AUTH_CACHING_SHA2_PASSWORD: 1} {
		t.Run(plugin, func(t *testing.T) {
			rig.Need(t, sharedSite(t).Server, hasPlugin(plugin))
			d := stuckAccount(t)
			root := d.Admin().Do("CREATE USER dora@'%' IDENTIFIED WITH "+plugin+" BY 'secret'", "GRANT ALL ON "+d.Name+".* TO dora@'%'")
			defer root.Do("DROP USER dora@'%'")
			c := connect(t, d.Addr, account{})
			c.sealed = 0
			for range 2 { // with a cold cache, and a warm one
				c.changeUser(account{user: "dora", password: "secret", schema: d.Name}).succeeds()
			}
			if c.sealed != sealed {
				t.Errorf("the password was asked for %d times, want %d", c.sealed, sealed)
			}
			c.usesTheRowInDoubt("dora")
			d.Decide("stuck", false)
			c.query(uncertainRead).gives("200")
		})
	}
}

// seal encrypts a password of less than the salt's length.
func seal(t *testing.T, password string, salt, keyText []byte) []byte {
	t.Helper()
	block, _ := pem.Decode(keyText)
	if block == nil {
		t.Fatalf("not a key: %q", keyText)
	}
	key, err := x509.ParsePKIXPublicKey(block.Bytes)
	if err != nil {
		t.Fatal(err)
	}
	salted := []byte(password + "\x00")
	for i := range salted {
		salted[i] ^= salt[i]
	}
	sealed, err := rsa.EncryptOAEP(sha1.New(), rand.Reader, key.(*rsa.PublicKey), salted, nil)
	if err != nil {
		t.Fatal(err)
	}
	return sealed
}
