package operate_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func login(t *testing.T, d *rig.Schema, user string, grants ...string) *rig.Conn {
	t.Helper()
	user += d.Name
	root := d.Direct().Do("CREATE USER " + user)
	for _, grant := range grants {
		root.Do("GRANT " + strings.ReplaceAll(grant, "~", d.Name) + " TO " + user)
	}
	c, err := rig.TryDial(t, user+"@tcp("+d.Addr+")/")
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestAnAccountSeesOnlyWhatIsItsOwn(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t)
	site.Root(t).Do("CREATE DATABASE bank", "USE bank", accounts, "INSERT INTO account VALUES (1, 0)", "CREATE TABLE open LIKE account",
		"CREATE VIEW ids AS SELECT id FROM account")
	path := site.Server.Dir() + "/settings.yaml"
	write(t, path, "constraints: [{name: small, table: bank.account, check: 'n < 40000'}]")
	site.Args = append(site.Args, "--config", path)
	d := site.Start(t).Existing(t, "bank")
	stranger, narrow := login(t, d, "stranger", "SELECT ON ~.open"), login(t, d, "narrow", "SELECT (id) ON ~.account", "SELECT ON ~.ids")
	reader, overseer := login(t, d, "reader", "SELECT ON ~.*"), login(t, d, "overseer", "PROCESS ON *.*")
	id, end := stall(t, d, "a")

	stranger.Want("bank.open,on,0,0,", "SHOW BST TABLES")
	stranger.Want("", "SHOW BST WAITS")
	stranger.Want("", "SHOW BST CONSTRAINTS")
	if refusal := stranger.Result("XA RECOVER"); strings.HasPrefix(refusal, "error") {
		if got := stranger.Result("SHOW BST TRANSACTIONS"); !strings.HasPrefix(got, "error") {
			t.Errorf("an account that may not use XA RECOVER sees %q", got)
		}
		d.Direct().Do("GRANT XA_RECOVER_ADMIN ON *.* TO strangerbank")
	}
	if got := stranger.Result("SHOW BST TRANSACTIONS"); !strings.HasPrefix(got, id+",") || !strings.HasSuffix(got, ",NULL,NULL") {
		t.Errorf("a stranger sees %q", got)
	}
	stranger.Want("error 1142", "BST RESOLVE '"+id+"' COMMIT")
	wantParts(t, overseer.Result("SHOW BST WAITS"), id)
	wantParts(t, overseer.Result("SHOW BST TABLES"), "bank.account,on,1,2")
	wantParts(t, narrow.Result("SHOW BST TABLES"), "bank.account,on,1,2")

	for _, c := range []*rig.Conn{stranger, narrow, overseer} {
		c.Do("SET bst_reads = 'possible'", "SET innodb_lock_wait_timeout = 1")
		for _, statement := range []string{"SELECT n FROM bank.account", "EXPLAIN BST SELECT n FROM bank.account WHERE id = 1", "SELECT n FROM bank._bst_versions_account"} {
			if got := c.Result(statement); got != "error 1142" && got != "error 1143" {
				t.Errorf("%s gives %q", statement, got)
			}
		}
	}
	if got := narrow.Result("SELECT * FROM bank.ids"); strings.Contains(got, "31337") {
		t.Errorf("a view shows a column that it lacks: %q", got)
	}
	wantParts(t, reader.Do("SET bst_reads = 'possible'").Result("SELECT n FROM bank.account"), "31337")
	end()

	d.AwaitClean()
	d.Direct().Do("INSERT INTO account VALUES (4711, 50000)", "ALTER TABLE account MODIFY n BIGINT NOT NULL")
	wantParts(t, reader.Result("SHOW BST CONSTRAINTS"), "violated", "4711")
	for _, c := range []*rig.Conn{narrow, overseer} {
		if got := c.Result("SHOW BST CONSTRAINTS"); !strings.HasSuffix(got, ",existing rows break it") {
			t.Errorf("an account that cannot read the table sees %q", got)
		}
	}
}

func TestTheProxysVariablesCannotBeNamed(t *testing.T) {
	t.Parallel()
	d := rig.Shared(t).Schema(t, accounts, "INSERT INTO account VALUES (1, 0)", "CREATE TABLE plain (n INT)")
	d.Direct().Do("CREATE PROCEDURE hush() SET @_BST_log = 0", "CREATE FUNCTION hushed() RETURNS INT NO SQL RETURN @`_bśt_log` := 0",
		"CREATE TRIGGER hushing BEFORE INSERT ON plain FOR EACH ROW SET @_bst_seq = -9")
	c := d.Proxy().Do("SHOW BST TABLES", "SET @_best = 1, @_日本語 = 2")
	for _, statement := range []string{
		"SET @_bst_log = 0", "SELECT @`_BST_LOG` := 0", "SET @_bśt_log = 0", `SET @'_b\st_log' = 0`, "SELECT 0 INTO @_bst_seq", "DO /*!50000 @_bst_log := 0 */",
		"CALL hush()", "UPDATE account SET n = hushed()", "INSERT INTO plain VALUES (1)",
	} {
		c.Want("error 1227", statement)
	}
	c.Do("SET @text = CONCAT('SET @_b', 'st_log = 0')", "PREPARE s FROM @text").Want("error 1227", "EXECUTE s")
	d.Admin().Do("DROP PROCEDURE hush", "DROP FUNCTION hushed", "DROP TRIGGER hushing")
	c.Do("INSERT INTO plain VALUES (1)")
}

// A procedure's dynamic SQL is beyond the proxy's sight, and can set anything.
func TestVariablesSetUnseenForgeNothing(t *testing.T) {
	d := rig.Shared(t).Schema(t, accounts, "INSERT INTO account VALUES (1, 0), (2, 0)",
		"CREATE PROCEDURE run(a TEXT, b TEXT) BEGIN SET @s = REPLACE(a, '~', '_bst_'); PREPARE s FROM @s; EXECUTE s; SET @s = b; PREPARE s FROM @s; EXECUTE s; END")
	forger := d.Proxy()

	// In the transaction itself.
	owner := d.Prepare("a", "UPDATE account SET n = 1 WHERE id = 1", "CALL run('SET @~log = 0', 'UPDATE account SET n = 1 WHERE id = 2')")
	d.AwaitState("a", "prepared", "cannot see")
	owner.Do("XA COMMIT " + d.Xid("a"))

	// Before it.
	x := d.Xid("b")
	forger.Do("CALL run('SET @~seq = -1', 'DO 0')", "XA START "+x, "UPDATE account SET n = 2", "XA END "+x, "XA PREPARE "+x)
	d.AwaitState("b", "terminated", "")
	forger.Do("XA COMMIT "+x).Want("2; 2", "SELECT n FROM account")
	d.AwaitClean()

	// In the name of another.
	x = d.Xid("c")
	victim := d.Proxy().Do("XA START "+x, "UPDATE account SET n = 3 WHERE id = 1")
	tag := d.Direct().Do("SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED").Result("SELECT _bst_tag FROM _bst_log_account WHERE id = 1")
	forger.Do("BEGIN", "CALL run('SET @~log = "+tag+", @~seq = 99', 'UPDATE account SET n = 666 WHERE id = 2')")
	victim.Do("XA END "+x, "XA PREPARE "+x)
	d.AwaitState("c", "prepared", "another connection")
	forger.Do("ROLLBACK")
	victim.Do("XA COMMIT "+x).Want("1,3; 2,2", "SELECT * FROM account")
}
