package tables_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/rewriter"
)

func TestTablesMadeLater(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	wantBST(d, "account")
	direct := d.Direct()
	for i := range 5 {
		c, table := d.Proxy().Do("XA START "+d.Xid("warm"), "XA END "+d.Xid("warm"), "XA ROLLBACK "+d.Xid("warm")), fmt.Sprint("t", i)
		direct.Do("CREATE TABLE " + table + " LIKE account")
		c.Do("XA START "+d.Xid("x"), "INSERT INTO "+table+" VALUES (1, 1)", "XA END "+d.Xid("x"), "XA PREPARE "+d.Xid("x"))
		d.AwaitState("x", "terminated", "")
		c.Do("XA COMMIT "+d.Xid("x")).Want("1,1", "SELECT * FROM "+table)
	}
}

func TestOddNames(t *testing.T) {
	t.Parallel()
	d := rig.Shared(t).Schema(t)
	long := strings.Repeat("n", 63)
	for _, name := range []string{
		long + "a", long + "b", "select", "a`b", "it's", `back\slash`, "a.b c", "100%", "123", "Mixed", "mixed", "счёт", strings.Repeat("表", 48), "a;b -- c", "?",
	} {
		d.Proxy().Do("CREATE TABLE " + rewriter.Quote(name) + " (id INT PRIMARY KEY, balance INT, " + rewriter.Quote(name) + " INT UNIQUE)").Close()
		wantBST(d, rewriter.Quote(name))
		if !strings.EqualFold(name, "mixed") {
			d.Proxy().Do("DROP TABLE " + rewriter.Quote(name)).Close()
		}
	}
}

var unfit = []struct{ table, create, reason string }{
	{"heap", "CREATE TABLE heap (n INT)", "no primary key"},
	{"isam", "CREATE TABLE isam (n INT PRIMARY KEY) ENGINE=MyISAM", "not InnoDB"},
	{"prefixed", "CREATE TABLE prefixed (s TEXT, PRIMARY KEY (s(5)))", "prefix"},
	{"fired", "CREATE TRIGGER t BEFORE INSERT ON fired FOR EACH ROW SET NEW.n = 1", "triggers"},
}

func TestStart(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	direct := site.Root(t).Do("CREATE DATABASE bank", "USE bank", createAccount, fillAccount, "CREATE TABLE fired (n INT PRIMARY KEY)", "CREATE VIEW v AS SELECT 1")
	usual := site.Args
	refused := func(reason string, args ...string) {
		t.Helper()
		site.Args = args
		if err := site.TryStart(); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("with %q the start should fail with %q: %v", args, reason, err)
		}
	}
	for _, u := range unfit {
		direct.Do(u.create)
		refused(u.reason, "--tables", "bank."+u.table)
	}
	refused("view", "--tables", "bank.v")
	refused("does not exist", "--tables", "bank.missing")
	refused("bst.grase", "--config", writeFile(t, site, "config.yaml", "bst:\n  grase: 1s\n"))

	definition := direct.Result("SHOW CREATE TABLE account")
	site.Args = usual
	c := rig.Dial(t, site.Start(t).Addr, "bank")
	c.Want(definition, "SHOW CREATE TABLE account")
	status := c.Result("SHOW BST TABLES")
	for _, u := range unfit {
		if !hasLine(status, "; ", "bank."+u.table+",off", u.reason) || !hasLine(site.Log(), "\n", "WARN", "bank."+u.table, u.reason) {
			t.Errorf("%s should be skipped with a warning about %q: %s", u.table, u.reason, status)
		}
	}
	c.Do("XA START 'x'", withdraw, "XA END 'x'", "XA PREPARE 'x'")
	rig.Dial(t, site.Addr, "bank").Do(double)
	c.Do("XA COMMIT 'x'").Want("1,180; 2,100", "SELECT * FROM account")

	site.KillProxy()
	direct.Do("UPDATE _bst.meta SET format = format + 1")
	before := direct.Result("SELECT * FROM _bst.meta")
	refused("newer", usual...)
	direct.Want(before, "SELECT * FROM _bst.meta")
}

func hasLine(text, separator string, parts ...string) bool {
	for line := range strings.SplitSeq(text, separator) {
		if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
			return true
		}
	}
	return false
}

func writeFile(t *testing.T, site *rig.Site, name, text string) string {
	t.Helper()
	path := filepath.Join(site.Server.Dir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTableTakenOutOfTheConfigDrains(t *testing.T) {
	t.Parallel()
	site := newSite(t).Start(t)
	d := inDoubt(bank(t, site))
	site.Args = []string{"--grace", "10ms", "--tables", "bank.*"}
	site.Start(t)
	awaitTable(t, d, "account", "draining", "")
	c := d.Proxy()
	c.Waits(balance)
	c.Want("1 affected", double)
	d.Prepare("y", "UPDATE account SET balance = 1 WHERE id = 2").Close()
	d.AwaitState("y", "prepared", "switched on or off")
	d.Decide("y", true)
	d.Decide("x", true)
	d.Direct().Await("0,0", sideObjects)
	c.Want("1,360; 2,1", "SELECT * FROM account")
}

func TestBinaryLog(t *testing.T) {
	t.Parallel()
	site := newSite(t, "--log-bin=log", "--binlog-format=ROW")
	direct := site.Root(t)
	for _, format := range []string{"ROW", "MIXED"} {
		direct.Do("SET GLOBAL binlog_format = " + format)
		d := inDoubt(bank(t, site.Start(t)))
		d.Doubt("y", withdraw, "INSERT INTO account VALUES (3, 3)", "DELETE FROM account WHERE id = 2")
		site.Start(t)
		d.Decide("y", true)
		d.Decide("x", true)
		d.Proxy().Do("ALTER TABLE account ADD note TEXT").Want("1,170,NULL; 3,3,NULL", "SELECT * FROM account")
		wantBST(d, "account")
		d.AwaitClean()
	}
	direct.Do("SET GLOBAL binlog_format = STATEMENT")
	if err := site.TryStart(); err == nil || !strings.Contains(err.Error(), "binlog_format") {
		t.Errorf("the start should fail on the log's format: %v", err)
	}
}
