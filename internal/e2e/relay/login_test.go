package relay_test

import (
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
)

func TestLogin(t *testing.T) {
	site := sharedSite(t)
	for name, test := range map[string]struct {
		account       account
		code, packets int
	}{
		"right password":        {account{user: "ann", password: "secret", schema: withBST}, 0, 1},
		"wrong password":        {account{user: "ann", password: "guess"}, 1045, 1},
		"no password":           {account{user: "ann"}, 1045, 1},
		"switch":                {account{user: "ann", password: "secret", plugin: "other"}, 0, 2},
		"switch, wrong":         {account{user: "ann", password: "guess", plugin: "other"}, 1045, 2},
		"switch, empty answer":  {account{user: "root", plugin: "other"}, 0, 2},
		"schema of other users": {account{user: "ann", password: "secret", schema: "mysql"}, 1044, 1},
	} {
		t.Run(name, func(t *testing.T) {
			run := func(addr string) []*reply {
				c := greet(t, addr)
				if r := c.logIn(test.account).fails(test.code); len(r.packets) != test.packets {
					t.Errorf("the login took %q", r.packets)
				}
				if test.code != 0 {
					c.lastWords()
					return c.replies
				}
				c.query(fmt.Sprint("SELECT CONNECTION_ID() = ", c.id, " AS same")).gives("1")
				c.do("SELECT CURRENT_USER(), DATABASE()")
				return c.replies
			}
			compare(t, run(site.Server.Addr()), run(site.Addr))
		})
	}
}

func TestLoginWithAnotherPlugin(t *testing.T) {
	site := sharedSite(t)
	root := site.Root(t)
	if !rig.Has(t, site.Server, hasPlugin(mysql.AUTH_SHA256_PASSWORD)) {
		root.Do("INSTALL SONAME 'auth_ed25519'", "CREATE USER bob@'%' IDENTIFIED VIA ed25519 USING PASSWORD('secret')")
	} else {
		rig.Need(t, site.Server, publicKeys)
		root.Do("CREATE USER bob@'%' IDENTIFIED WITH sha256_password BY 'secret'") // the client fetches a public key
	}
	defer root.Do("DROP USER bob@'%'")
	c, err := rig.TryDial(t, "bob:secret@tcp("+site.Addr+")/")
	if err != nil {
		t.Fatal(err)
	}
	c.Want("bob@%", "SELECT CURRENT_USER()")
	if _, err := rig.TryDial(t, "bob:guess@tcp("+site.Addr+")/"); rig.Code(err) != 1045 {
		t.Errorf("a wrong password gave %v", err)
	}
}

func TestChangeUser(t *testing.T) {
	same(t, func(c *visit) {
		st := c.prepare("SELECT 1")
		c.do("SET @kept = 1, sql_mode = 'ANSI_QUOTES'", "BEGIN", "DELETE FROM t")
		c.changeUser(account{user: "ann", password: "secret", schema: c.account.schema, collation: 8}).inTransaction(false)
		c.query(`SELECT CURRENT_USER(), @kept, @@character_set_client, ";", COUNT(*) FROM t`).gives("ann@%,NULL,latin1,;,3")
		st.execute().fails(1243).reworded()
		c.changeUser(account{plugin: "other"}).succeeds()
		c.query("SELECT DATABASE()").gives("NULL")
	})
}

func TestChangeUserWithWrongPassword(t *testing.T) {
	sameIn(t, modes[:1], func(c *visit) {
		c.do("BEGIN", "DELETE FROM t")
		c.changeUser(account{user: "ann", password: "guess"}).fails(1045)
		if c.site.Server.MariaDB() {
			c.query("SELECT COUNT(*) FROM bank.t").gives("3").inTransaction(false)
		} else {
			c.lastWords()
		}
	})
}

// nopadCollation returns one whose number takes two bytes.
func nopadCollation(t *testing.T) (id uint16, name string) {
	t.Helper()
	rows, err := sharedSite(t).Root(t).Rows("SELECT id, collation_name FROM information_schema.collations" +
		" WHERE collation_name IN ('utf8mb4_general_nopad_ci', 'utf8mb4_0900_as_ci')")
	if err != nil {
		t.Fatal(err)
	}
	if len(rows) == 0 {
		t.Skip("the server has no collation above 255")
	}
	if _, err := fmt.Sscan(rows[0][0], &id); err != nil || id <= 255 {
		t.Fatalf("%v has no number above 255: %v", rows[0], err)
	}
	return id, rows[0][1]
}

func TestCollationAbove255(t *testing.T) {
	id, name := nopadCollation(t)
	same(t, func(c *visit) {
		c.changeUser(account{schema: c.account.schema, collation: id}).succeeds()
		c.query("SELECT @@collation_connection, 'a' = 'a ', s FROM t WHERE id = 3").gives(name + ",0,ç")
		c.do("SET NAMES utf8mb4 COLLATE utf8mb4_croatian_ci")
		c.prepare("SELECT ?, s FROM t").execute("ž").hasRows(3)
	})
}

func TestCommands(t *testing.T) {
	same(t, func(c *visit) {
		c.command(mysql.COM_PING, "").succeeds()
		if errorCode(c.command(mysql.COM_FIELD_LIST, "missing\x00").last()) != mysql.ER_UNKNOWN_COM_ERROR { // MySQL 9 has dropped it
			c.command(mysql.COM_FIELD_LIST, "missing\x00").fails(1146)
			c.send(mysql.COM_FIELD_LIST, []byte("t\x00"))
			c.newReply("field list").readRows().hasRows(3)
		}
		c.send(mysql.COM_STATISTICS, nil)
		wantPrefix(t, string(c.read()), "Uptime: ")
		c.command(mysql.COM_INIT_DB, "missing").fails(1049)
		c.command(mysql.COM_INIT_DB, "mysql").succeeds()
		c.query("SELECT * FROM t").fails(1146)
		c.command(mysql.COM_INIT_DB, c.account.schema).succeeds()
		c.command(0x60, "").fails(1047).reworded()

		st := c.prepare("SELECT 1")
		c.do("SET @kept = 1", "BEGIN", "DELETE FROM t")
		c.command(mysql.COM_RESET_CONNECTION, "").inTransaction(false)
		c.query("SELECT @kept, COUNT(*) FROM t").gives("NULL,3")
		st.execute().fails(1243).reworded()
		c.send(mysql.COM_QUIT, nil)
		if words := c.lastWords(); words != "" {
			t.Errorf("quitting gave %s", words)
		}
	})
}

// A statement must meet the rows in doubt of the schema that the connection now has.
func TestSchemaFollowsCommands(t *testing.T) {
	d := stuckAccount(t)
	for name, enter := range map[string]func(*client){
		"init db":     func(c *client) { c.command(mysql.COM_INIT_DB, d.Name).succeeds() },
		"change user": func(c *client) { c.changeUser(account{schema: d.Name}).succeeds() },
		"reset":       func(c *client) { c.do("USE " + d.Name); c.command(mysql.COM_RESET_CONNECTION, "").succeeds() },
	} {
		t.Run(name, func(t *testing.T) {
			c := connect(t, d.Addr, account{schema: withoutBST})
			c.do("SELECT * FROM t")
			enter(c)
			c.do("SET innodb_lock_wait_timeout = 0")
			c.query(uncertainRead).fails(1205)
		})
	}
}

func TestStockClient(t *testing.T) {
	site := sharedSite(t)
	program, found := site.Server.Client()
	if !found {
		t.Skip("the server came without a client")
	}
	run := func(addr string) string {
		refill(t, site.Addr, withBST)
		host, port, _ := net.SplitHostPort(addr)
		cmd := exec.CommandContext(t.Context(), program, "--no-defaults", "--protocol=tcp", "-h", host, "-P", port, "-uann", "-psecret",
			"--compress", "--force", "--table", "--column-type-info", "--show-warnings", withoutBST)
		cmd.Stdin = strings.NewReader("use bank\nSELECT *, JSON_OBJECT('v', v) FROM t; UPDATE IGNORE t SET v = NULL; CALL two_results(2); SELECT nothing;")
		out, _ := cmd.CombinedOutput() // the last statement fails
		return string(out)
	}
	direct, proxied := run(site.Server.Addr()), run(site.Addr)
	if proxied != direct || !strings.Contains(direct, "ERROR 1054") {
		t.Errorf("from the server:\n%s\nfrom the proxy:\n%s", direct, proxied)
	}
}
