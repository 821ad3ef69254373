package tables_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestDDLWaitsForDoubts(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		ddl     string // $o is another schema
		table   string // one that has BST afterwards
		want    string // its balance of account 1
		objects string // the side tables and triggers that are left in the schema
	}{
		{"ALTER TABLE account ADD note TEXT FIRST, MODIFY balance BIGINT", "account", "180", "3,3"},
		{"ALTER TABLE account ADD n INT NOT NULL DEFAULT 0, DROP PRIMARY KEY, ADD PRIMARY KEY (n, id)", "account", "180", "3,3"},
		{"CREATE INDEX i ON account (balance)", "account", "180", "3,3"},
		{"RENAME TABLE account TO moved", "moved", "180", "3,3"},
		{"ALTER TABLE account RENAME moved", "moved", "180", "3,3"},
		{"RENAME TABLE account TO $o.moved", "$o.moved", "180", "0,0"},
		{"ALTER TABLE account RENAME TO $o.moved", "$o.moved", "180", "0,0"},
		{"TRUNCATE account", "account", "", "3,3"},
		{"CREATE TABLE copy (PRIMARY KEY (id)) SELECT * FROM account", "copy", "180", "6,6"},
		{"DROP TABLE account", "", "", "0,0"},
		{"DROP TABLE _bst_versions_account", "account", "180", "3,3"},
		{"DROP TRIGGER _bst_update_account", "account", "180", "3,3"},
		{"ALTER TABLE account ENGINE=MyISAM", "", "", "0,0"},
		{"CREATE TRIGGER t BEFORE UPDATE ON account FOR EACH ROW SET NEW.balance = 0", "", "", "0,0"},
		{"DROP DATABASE $s", "", "", "0,0"},
	} {
		t.Run(c.ddl, func(t *testing.T) {
			t.Parallel()
			d := inDoubt(bank(t, rig.Shared(t)))
			spell := strings.NewReplacer("$s", d.Name).Replace
			if strings.Contains(c.ddl, "$o") {
				spell = strings.NewReplacer("$o", d.Schema(t).Name).Replace
			}
			conn := d.Proxy()
			if strings.Contains(c.ddl, "TRIGGER") {
				conn = d.Admin()
			}
			done := runUntilItWaits(t, d, conn, spell(c.ddl))
			d.Decide("x", true)
			if got := <-done; got != "" {
				t.Fatal(got)
			}
			conn.Await(c.objects, sideObjects)
			if c.table != "" {
				conn.Want(c.want, "SELECT balance FROM "+spell(c.table)+" WHERE id = 1")
				wantBST(d, spell(c.table))
			}
		})
	}
}

// runUntilItWaits returns once SHOW BST WAITS lists the statement. The channel gets its result.
func runUntilItWaits(t *testing.T, d *rig.Schema, c *rig.Conn, statement string) <-chan string {
	t.Helper()
	id, done, watcher := c.Result("SELECT CONNECTION_ID()"), make(chan string, 1), d.Proxy()
	defer watcher.Close()
	go func() { done <- c.Result(statement) }()
	rig.Eventually(t, "the statement waits", func() bool {
		if len(done) > 0 {
			t.Fatalf("it did not wait: %q", <-done)
		}
		return strings.Contains("; "+watcher.Result("SHOW BST WAITS"), "; "+id+",")
	})
	return done
}

func TestSwappedTablesKeepBST(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t), "CREATE TABLE other (id INT PRIMARY KEY, balance BIGINT)")
	d.Proxy().Do("RENAME TABLE account TO spare, other TO account, spare TO other")
	wantBST(d, "account")
	wantBST(d, "other")
	d.Proxy().Want("6,6", sideObjects)
}

func TestDDLThatNeedNotWait(t *testing.T) {
	t.Parallel()
	d := inDoubt(bank(t, rig.Shared(t)))
	c := d.Proxy("innodb_lock_wait_timeout=0")
	c.Do("CREATE TABLE other (id INT PRIMARY KEY, balance INT)", "CREATE VIEW v AS SELECT * FROM account", "CREATE PROCEDURE p() "+double, "DROP VIEW v")
	wantBST(d, "other")
}

// Words such as EVENT and USER are not reserved, and must not make a statement look harmless.
func TestDDLInDisguiseWaits(t *testing.T) {
	t.Parallel()
	d := rig.Shared(t).Schema(t)
	c := d.Proxy()
	c.Do("CREATE TABLE user (id INT PRIMARY KEY, n INT)", "INSERT INTO user VALUES (1, 1)")
	d.Doubt("y", "DELETE FROM user")
	c.Waits("TRUNCATE user")
	c.Waits("CREATE DEFINER = event@localhost TRIGGER t BEFORE INSERT ON user FOR EACH ROW SET NEW.n = 0")
	c.Waits("TRUNCATE " + d.Name + ".user")
}

func TestRefusedRenameLeavesBST(t *testing.T) {
	t.Parallel()
	d, other := bank(t, rig.Shared(t)), rig.Shared(t).Schema(t)
	d.Proxy().Do("CREATE TABLE a (n INT)", "CREATE TABLE b (n INT)").Want("error 1050", "RENAME TABLE account TO "+other.Name+".moved, a TO b")
	wantBST(d, "account")
}
