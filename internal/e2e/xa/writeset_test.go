package xa_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestUnprovedBranchStaysPrepared(t *testing.T) {
	t.Parallel()
	const (
		plain  = "CREATE TABLE plain (n INT)" // it has no primary key
		insert = "INSERT INTO plain VALUES (7)"
	)
	site := newSite(t).Start(t) // dynamic SQL would wait for other tests' keys in doubt
	for name, c := range map[string]struct {
		setup, work []string
		reason      string
	}{
		"table without BST": {[]string{plain}, []string{insert}, "plain, which has no BST"},
		"no transactions":   {[]string{"CREATE TABLE plain (n INT PRIMARY KEY) ENGINE=MyISAM"}, []string{insert}, "plain, which has no BST"},
		"temporary table":   {[]string{plain}, []string{"CREATE TEMPORARY TABLE t (n INT PRIMARY KEY)", "INSERT INTO t VALUES (7)", insert}, "it "},
		"view":              {[]string{plain, "CREATE VIEW v AS SELECT * FROM plain"}, []string{"INSERT INTO v VALUES (7)"}, "plain, which has no BST"},
		"procedure":         {[]string{plain, "CREATE PROCEDURE p() " + insert}, []string{"CALL p()"}, "plain, which has no BST"},
		"function":          {[]string{plain, "CREATE FUNCTION f() RETURNS INT BEGIN " + insert + "; RETURN 1; END"}, []string{"SELECT f()"}, "plain, which has no BST"},
		"function in SET":   {[]string{plain, "CREATE FUNCTION f() RETURNS INT BEGIN " + insert + "; RETURN 1; END"}, []string{"SET @a = f()"}, "plain, which has no BST"},
		"function in a view": {
			[]string{plain, "CREATE FUNCTION f() RETURNS INT BEGIN " + insert + "; RETURN 1; END", "CREATE VIEW v AS SELECT f()"},
			[]string{"SELECT * FROM v"}, "plain, which has no BST",
		},
		"dynamic procedure": {[]string{plain, "CREATE PROCEDURE p() BEGIN PREPARE s FROM @q; EXECUTE s; END"}, []string{"SET @q = '" + insert + "'", "CALL p()"}, "cannot see"},
		"EXECUTE":           {[]string{plain}, []string{"PREPARE s FROM '" + insert + "'", "EXECUTE s"}, "plain, which has no BST"},
		"cascade": {
			[]string{"CREATE TABLE plain (n INT, FOREIGN KEY (n) REFERENCES account (id) ON UPDATE CASCADE)", "INSERT INTO plain VALUES (3)"},
			[]string{"UPDATE account SET id = 7 WHERE id = 3"}, "plain, which has no BST",
		},
		"join": {
			[]string{plain, "INSERT INTO plain VALUES (3)"},
			[]string{"UPDATE account JOIN plain ON id = n SET n = 7"}, "plain, which has no BST",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := bank(t, site, c.setup...)
			owner, x := d.Proxy(), d.Xid("x")
			if name == "temporary table" && d.Has(rig.DetachOnPrepare) { // under which a branch cannot use one
				owner = d.Admin().Do(stayAttached)
			}
			owner.Do("XA START "+x).Do(c.work...).Do(withdraw, "XA END "+x, "XA PREPARE "+x).Close()
			d.AwaitState("x", "prepared", c.reason)
			d.Proxy().Waits(double)
			d.Decide("x", true)
			d.Proxy().Want("90,7", "SELECT balance, n FROM account, plain WHERE id = 1")
		})
	}
}

func TestCascadeAddedUnderABranchIsNoticed(t *testing.T) {
	t.Parallel()
	site := newSite(t).Start(t)
	d := bank(t, site)
	x := d.Xid("x")
	c := d.Proxy().Do("XA START " + x)
	d.Direct().Do("CREATE TABLE plain (n INT, FOREIGN KEY (n) REFERENCES account (id) ON DELETE CASCADE)", "INSERT INTO plain VALUES (3)")
	c.Do("DELETE FROM account WHERE id = 3", "XA END "+x, "XA PREPARE "+x)
	d.AwaitState("x", "prepared", "plain, which has no BST")
	site.Start(t)
	d.AwaitState("x", "prepared", "plain, which has no BST")
	d.Decide("x", true)
	d.Proxy().Want("", "SELECT * FROM plain")
}

func TestBranchBegunOnTheServerStaysPrepared(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	c, x := observe(t, d.Server.Addr(), d.Name, asText), d.Xid("x")
	c.do("XA START "+x, withdraw, "XA END "+x, "XA PREPARE "+x)
	hangUp(d, c)
	d.AwaitState("x", "prepared", "no record")
	d.Proxy().Waits(double)
	d.Decide("x", true)
	d.Proxy().Want("90", balance)
}

func TestLimits(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Env = []string{"BSTPROXY_BST_MAX_ROWS=2", "BSTPROXY_BST_MAX_VERSIONS=3"}
	d := bank(t, site.Start(t))
	c := d.Proxy()

	d.Prepare("rows", "UPDATE account SET balance = balance + 1").Close()
	d.AwaitState("rows", "prepared", "bst.max_rows")
	c.Waits(double)
	d.Decide("rows", false)

	d.Doubt("a", withdraw, withdraw, withdraw, "UPDATE account SET balance = 0 WHERE id = 2")
	d.Doubt("b", withdraw, withdraw, withdraw)
	d.Prepare("c", "UPDATE account SET balance = balance - 1 WHERE id = 1").Close()
	d.AwaitState("c", "prepared", "bst.max_versions")
	c.Waits(double)
	d.Decide("a", true)
	d.Decide("b", false)
	d.AwaitState("c", "terminated", "")
	c.Want("1 affected", double)
	d.Decide("c", true)
	c.Want("1,138; 2,0; 3,100", accounts)
	d.AwaitClean()
}

func TestUndoneWritesAreNotTheBranchs(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	x := d.Xid("x")
	c := d.Proxy().Do("XA START "+x, withdraw, "SAVEPOINT s", "DELETE FROM account WHERE id = 2", double, "INSERT INTO account VALUES (4, 4)", "ROLLBACK TO s")
	c.Want("error 1062", "INSERT INTO account VALUES (5, 5), (3, 3)")
	c.Do("INSERT INTO account VALUES (6, 6)", "XA END "+x, "XA PREPARE "+x)
	d.AwaitState("x", "terminated", "")
	other := d.Proxy()
	other.Want("2,100; 3,100", "SELECT * FROM account WHERE id IN (2, 3, 4, 5) FOR UPDATE")

	// Again, now on a key in doubt.
	y := d.Xid("y")
	other.Do("XA START "+y, "SAVEPOINT s", double, "ROLLBACK TO s", "UPDATE account SET balance = balance + 1 WHERE id = 1", "SAVEPOINT s", double, "ROLLBACK TO s")
	other.Want("error 1048", "UPDATE account SET balance = NULL WHERE id = 1")
	other.Do("XA END "+y, "XA PREPARE "+y)
	d.AwaitState("y", "terminated", "")
	other.Do("XA COMMIT " + y)
	c.Do("XA COMMIT "+x).Want("1,91; 2,100; 3,100; 6,6", accounts)
	d.AwaitClean()
}

func TestOthersUncommittedWritesAreNotTheBranchs(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	x, y := d.Xid("x"), d.Xid("y")
	c := d.Proxy().Do("XA START "+x, withdraw, "SAVEPOINT s", "INSERT INTO account VALUES (9, 9)", "ROLLBACK TO s")
	direct := d.Direct().Do("BEGIN", "UPDATE account SET balance = 0 WHERE id = 2")
	local := d.Proxy().Do("BEGIN", "DELETE FROM account WHERE id = 3")
	branch := d.Proxy().Do("XA START "+y, "INSERT INTO account VALUES (0, 0)")
	c.Do("XA END "+x, "XA PREPARE "+x)
	d.AwaitState("x", "terminated", "")
	direct.Do("ROLLBACK")
	local.Do("ROLLBACK")
	branch.Do("XA END "+y, "XA ROLLBACK "+y)
	c.Do("XA COMMIT "+x).Want("1,90; 2,100; 3,100", accounts)
}
