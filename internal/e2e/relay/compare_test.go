package relay_test

import (
	"bytes"
	"slices"
	"sync"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// The rig gives BST to the first schema and not to the second.
const withBST, withoutBST = "bank", "plain"

var definitions = []string{
	"CREATE TABLE t (id INT PRIMARY KEY, v INT NOT NULL, s VARCHAR(20) DEFAULT 'none')",
	"CREATE TABLE big (id INT PRIMARY KEY, b LONGBLOB)",
	"CREATE PROCEDURE two_results(n INT) BEGIN SELECT id FROM t WHERE id <= n; SELECT s, v FROM t WHERE id = n; END",
	"CREATE PROCEDURE outputs(n INT, OUT total INT, INOUT tag TEXT) BEGIN SELECT SUM(v) + n INTO total FROM t; SET tag = CONCAT(tag, '!'); END",
	"CREATE PROCEDURE fails_late() BEGIN SELECT 1; INSERT INTO t (id, v) VALUES (1, 0); END",
	"CREATE PROCEDURE bump() BEGIN UPDATE t SET v = v + 1; DO CAST('x' AS SIGNED); UPDATE t SET v = v + 1 WHERE id < 3; END",
	"CREATE PROCEDURE walks() BEGIN DECLARE n INT; DECLARE c CURSOR FOR SELECT id FROM t; OPEN c; SELECT 0; FETCH c INTO n; SELECT n; CLOSE c; END",
}

var define sync.Once

// sharedSite has the same tables in both schemas, and the user ann.
func sharedSite(t *testing.T) *rig.Site {
	t.Helper()
	site := rig.Shared(t)
	define.Do(func() {
		c := rig.DialAs(t, testbed.Root, site.Addr, "")
		defer c.Close()
		c.Do("CREATE USER ann@'%' IDENTIFIED BY 'secret'")
		for _, schema := range []string{withBST, withoutBST} {
			c.Do("CREATE DATABASE "+schema, "USE "+schema, "GRANT ALL ON "+schema+".* TO ann@'%'").Do(definitions...)
		}
		c.Want("bank.big,on,0,0,; bank.t,on,0,0,", "SHOW BST TABLES")
	})
	return site
}

func refill(t *testing.T, addr, schema string) {
	t.Helper()
	rig.Dial(t, addr, schema).Do("BEGIN", "DELETE FROM t", "DELETE FROM big",
		"INSERT INTO t VALUES (1, 10, 'a'), (2, 20, NULL), (3, 30, 'ç')", "COMMIT").Close()
}

// visit is one run of a script, on the server or on the proxy.
type visit struct {
	*client
	site    *rig.Site
	addr    string
	account account
}

type mode struct {
	name    string
	account account
}

var modes = []mode{
	{"BST, EOF packets", account{schema: withBST}},
	{"no BST, OK packets", account{schema: withoutBST, with: mysql.CLIENT_DEPRECATE_EOF}},
	{"BST, OK packets, tracking", account{schema: withBST, with: mysql.CLIENT_DEPRECATE_EOF | mysql.CLIENT_SESSION_TRACK | mysql.CLIENT_FOUND_ROWS}},
	{"no BST, EOF packets", account{schema: withoutBST}},
}

// same checks that a script gets the same bytes from the proxy as from the server, in every mode.
func same(t *testing.T, script func(c *visit)) {
	t.Helper()
	sameIn(t, modes, script)
}

func sameIn(t *testing.T, modes []mode, script func(c *visit)) {
	t.Helper()
	site := sharedSite(t)
	for _, m := range modes {
		t.Run(m.name, func(t *testing.T) {
			run := func(addr string) []*reply {
				refill(t, site.Addr, m.account.schema)
				c := connect(t, addr, m.account)
				defer c.Close()
				script(&visit{c, site, addr, m.account})
				return c.replies
			}
			direct := run(site.Server.Addr())
			if t.Failed() {
				t.Fatal("the script is wrong about the server itself")
			}
			compare(t, direct, run(site.Addr))
		})
	}
}

func compare(t *testing.T, direct, proxied []*reply) {
	t.Helper()
	if len(direct) != len(proxied) {
		t.Fatalf("%d replies from the server, %d from the proxy", len(direct), len(proxied))
	}
	for i, want := range direct {
		got := proxied[i].packets
		if slices.EqualFunc(got, want.packets, bytes.Equal) {
			continue
		}
		at := 0
		for at < min(len(got), len(want.packets))-1 && bytes.Equal(got[at], want.packets[at]) {
			at++
		}
		t.Errorf("reply %d, to %s, packet %d\n proxy: %.250q\nserver: %.250q", i, want.to, at, got[at], want.packets[at])
	}
}

// another connects a second client to the same address.
func (c *visit) another() *client { return connect(c.t, c.addr, c.account) }

// knowsCommand asks the server itself, with an argument that it will refuse.
func knowsCommand(t *testing.T, command byte, argument string) bool {
	t.Helper()
	c := connect(t, sharedSite(t).Server.Addr(), account{schema: withoutBST})
	defer c.Close()
	return errorCode(c.command(command, argument).last()) != mysql.ER_UNKNOWN_COM_ERROR
}
