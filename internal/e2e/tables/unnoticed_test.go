package tables_test

import (
	"fmt"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// The counters rise when DDL starts, so only the process list shows that a catalog was read before its end.
func TestDDLThatEndsAfterALookIsNoticed(t *testing.T) {
	t.Parallel()
	const ddl = "RENAME TABLE seen TO unseen, through TO seen"
	site := newSite(t, "--event-scheduler=ON").Start(t)
	for name, statement := range map[string]string{
		"after a long comment": fmt.Sprintf("/* %s */ %s", strings.Repeat("-", 70_000), ddl),
		"in an event":          "CREATE EVENT e ON SCHEDULE AT NOW() DO " + ddl,
	} {
		t.Run(name, func(t *testing.T) {
			d := inDoubt(bank(t, site, "CREATE VIEW seen AS SELECT 1 id, 0 balance", "CREATE VIEW through AS SELECT * FROM account"))
			conn, watcher, changer := d.Proxy("innodb_lock_wait_timeout=0"), d.Direct(), d.Direct()
			holder, done := d.Direct().Do("BEGIN", "SELECT * FROM seen"), make(chan string, 1)
			go func() { done <- changer.Result(statement) }()
			watcher.Await("1", "SELECT COUNT(*) FROM information_schema.processlist WHERE state LIKE '%metadata lock' AND db = DATABASE()")
			conn.Do("SHOW BST TABLES") // which reads the catalog
			holder.Do("COMMIT")
			if got := <-done; got != "" {
				t.Fatal(got)
			}
			watcher.Await("200", "SELECT balance FROM seen WHERE id = 1")
			conn.Do("SHOW BST TABLES").Want("error 1205", "SELECT balance FROM seen WHERE id = 1")
		})
	}
}

func TestAStatementThatQueuesBehindDDLIsPlannedAfterIt(t *testing.T) {
	t.Parallel()
	const queued = "SELECT COUNT(*) FROM information_schema.processlist WHERE state LIKE '%metadata lock' AND db = DATABASE()"
	const trigger = "CREATE TRIGGER note BEFORE INSERT ON orders FOR EACH ROW SET NEW.n = (SELECT balance FROM account WHERE id = 1)"
	site := newSite(t).Start(t)
	for name, c := range map[string]struct{ ddl, held, statement string }{
		"view":                    {"CREATE OR REPLACE VIEW seen AS SELECT * FROM account", "SELECT * FROM seen", "SELECT balance FROM seen WHERE id = 1"},
		"trigger behind a reader": {trigger, "SELECT * FROM orders", "INSERT INTO orders VALUES (1)"},
		"trigger behind a writer": {trigger, "DELETE FROM orders", "INSERT INTO orders VALUES (1)"},
	} {
		t.Run(name, func(t *testing.T) {
			d := inDoubt(bank(t, site, "CREATE VIEW seen AS SELECT 1 id, 0 balance", "CREATE TABLE orders (n INT)"))
			conn, watcher, changer := d.Proxy("innodb_lock_wait_timeout=0"), d.Direct(), d.Direct()
			holder, changed, answer := d.Proxy().Do("BEGIN", c.held), make(chan string, 1), make(chan string, 1)
			go func() { changed <- changer.Result(c.ddl) }()
			watcher.Await("1", queued)
			conn.Do("SHOW BST TABLES") // which reads the catalog
			go func() { answer <- conn.Result(c.statement) }()
			watcher.Await("2", queued)
			holder.Do(c.held, "COMMIT") // the DDL is waiting for it, so it must not wait for the DDL
			if got := <-changed + <-answer; got != "error 1205" {
				t.Errorf("it gave %q, which depends on a transaction in doubt", got)
			}
		})
	}
}

// MySQL 9 cannot show such a statement in information_schema.processlist, and then shows none.
func TestAnotherStatementWithAFourByteCharacterHoldsNothingUp(t *testing.T) {
	t.Parallel()
	site := newSite(t).Start(t)
	holder, waiter, done := site.Root(t).Do("DO GET_LOCK('fish', 0)"), site.Root(t), make(chan string, 1)
	go func() { done <- waiter.Result("DO GET_LOCK('fish', 600), '🐟'") }()
	rig.Eventually(t, "it runs", func() bool { return strings.Contains(holder.Result("SHOW PROCESSLIST"), "User lock") })
	wantBST(bank(t, site.Start(t)), "account")
	holder.Close()
	<-done
}
