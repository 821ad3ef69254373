package tables_test

import (
	"fmt"
	"strings"
	"testing"

	"bstproxy/internal/catalog"
	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// hideBehindRename starts a RENAME that locks an object, whose name must sort before "zz", and then waits.
// It leaves all names as they were. The function that is returned lets it finish.
func hideBehindRename(t *testing.T, d *rig.Schema, object string) (finish func()) {
	t.Helper()
	holder, renamer, done := d.Direct().Do("BEGIN", "SELECT * FROM zz"), d.Direct(), make(chan string, 1)
	go func() {
		done <- renamer.Result(fmt.Sprintf("RENAME TABLE %s TO away, away TO %[1]s, zz TO zzz, zzz TO zz", object))
	}()
	d.Direct().Await("1", "SELECT COUNT(*) FROM information_schema.processlist WHERE state LIKE '%metadata lock' AND info LIKE 'RENAME%'")
	return func() {
		holder.Do("COMMIT")
		if got := <-done; got != "" {
			t.Fatal(got)
		}
	}
}

// The server shows a view that DDL has locked as a table, and such a table without its triggers.
func TestWhatDDLKeepsLockedStillReachesKeysInDoubt(t *testing.T) {
	t.Parallel()
	const (
		view    = "CREATE OR REPLACE VIEW seen AS SELECT * FROM account"
		trigger = "CREATE TRIGGER note BEFORE INSERT ON orders FOR EACH ROW SET NEW.n = (SELECT balance FROM account WHERE id = 1)"
		// With ROW_COUNT() the proxy cannot let the DDL pass first, and has only the catalog to go by.
		read  = "SELECT balance, ROW_COUNT() FROM seen WHERE id = 1"
		write = "INSERT INTO orders VALUES (ROW_COUNT())"
	)
	site := newSite(t, "--max-error-count=0").Start(t) // only a warning tells of the lock
	for name, c := range map[string]struct {
		object, ddl, statement string
		known                  bool // the proxy has seen the DDL before the lock
	}{
		"known view":    {"seen", view, read, true},
		"known trigger": {"orders", trigger, write, true},
		"changed view":  {"seen", view, read, false},
		"new trigger":   {"orders", trigger, write, false},
	} {
		t.Run(name, func(t *testing.T) {
			d := inDoubt(bank(t, site, "CREATE TABLE zz (n INT)", "CREATE VIEW seen AS SELECT 1 id, 0 balance", "CREATE TABLE orders (n INT)"))
			conn := d.Proxy("innodb_lock_wait_timeout=0")
			if d.Direct().Do(c.ddl); c.known {
				conn.Do("SHOW BST TABLES").Want("error 1205", c.statement)
			}

			finish, answer := hideBehindRename(t, d, c.object), make(chan string, 1)
			d.Proxy().Do("SHOW BST TABLES") // which reads the catalog
			go func() { answer <- conn.Result(c.statement) }()
			watcher := d.Direct()
			rig.Eventually(t, "the statement has been planned", func() bool {
				return len(answer) > 0 || watcher.Result("SELECT COUNT(*) FROM information_schema.processlist WHERE state LIKE '%metadata lock' AND db = DATABASE()") == "2"
			})
			finish()
			if got := <-answer; got != "error 1205" {
				t.Errorf("it gave %q, which depends on a transaction in doubt", got)
			}
		})
	}
}

func TestAProxyDoesNotStartOnACatalogThatDDLHides(t *testing.T) {
	t.Parallel()
	site := newSite(t).Start(t)
	d := bank(t, site, "CREATE TABLE zz (n INT)", "CREATE VIEW seen AS SELECT * FROM account")
	site.KillProxy()
	finish := hideBehindRename(t, d, "seen")
	err := site.TryStart()
	finish()
	switch {
	case err == nil && d.Has(dataDictionary): // which hides nothing
	case err != nil && strings.Contains(err.Error(), "DDL on the backend keeps a table locked"):
		site.Start(t)
	default:
		t.Fatalf("the start gave %v", err)
	}
	inDoubt(d).Proxy().Waits("SELECT balance FROM seen WHERE id = 1")
}

// While ALTER swaps a table's files, a scan of information_schema can miss the table or its triggers.
func TestRebuildsOfATableLeaveItsSideObjectsAlone(t *testing.T) {
	t.Parallel()
	d := bank(t, newSite(t).Start(t))
	direct, watcher := d.Direct(), d.Proxy()
	const drops = "SHOW GLOBAL STATUS WHERE variable_name IN ('Com_drop_table', 'Com_drop_trigger', 'Com_create_trigger')"
	before, done := direct.Result(drops), make(chan string, 1)
	go func() {
		got := ""
		for i := 0; i < 300 && got == ""; i++ {
			got = direct.Result("ALTER TABLE account FORCE, ALGORITHM = COPY")
		}
		done <- got
	}()
	for len(done) == 0 {
		watcher.Do("SHOW BST TABLES")
	}
	if got := <-done; got != "" {
		t.Fatal(got)
	}
	direct.Want(before, drops)
	if strings.Contains(d.Log(), "cannot have BST") {
		t.Error("the table was taken for unfit")
	}
	wantBST(d, "account")
}

// ALTER hides a table from a scan by renaming it for a moment. Here that moment is made to fall on each scan in turn.
func TestAFirstCatalogHasATableThatOneScanMisses(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	dial := func() *rig.Conn { return rig.Dial(t, site.Server.Addr(), "") }
	ddl, reader := dial().Do("CREATE DATABASE bank", "USE bank", createAccount), dial()
	for missed := 1; missed <= 2; missed++ {
		scans := 0
		cat, err := catalog.Load(func(sql string) (rows []wire.Row, err error) {
			if strings.Contains(sql, "information_schema.tables") {
				if scans++; scans == missed {
					ddl.Do("RENAME TABLE account TO away")
					defer ddl.Do("RENAME TABLE away TO account")
				}
			}
			texts, err := reader.Rows(sql)
			for _, text := range texts {
				row := make(wire.Row, len(text))
				for i, value := range text {
					row[i] = []byte(value)
				}
				rows = append(rows, row)
			}
			return rows, err
		}, false, nil)
		if err != nil || cat.Find(rewriter.Name{Schema: "bank", Name: "account"}) == nil {
			t.Errorf("when scan %d misses the table, the catalog lacks it: %v", missed, err)
		}
	}
}

// After a failed install a table is left alone for some seconds, but not if its DDL has just come through the proxy.
func TestDDLEndsThePauseAfterAFailedInstall(t *testing.T) {
	t.Parallel()
	d := bank(t, newSite(t).Start(t))
	holder := d.Direct().Do("HANDLER _bst_log_account OPEN")
	conn := d.Proxy().Do("ALTER TABLE account ADD note INT")
	awaitTable(t, d, "account", "off", "wait")
	holder.Do("HANDLER _bst_log_account CLOSE")
	conn.Do("ALTER TABLE account ADD remark INT")
	wantBST(d, "account")
}
