package rules_test

import (
	"fmt"
	"strings"
	"testing"

	native "github.com/go-mysql-org/go-mysql/client"
	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

const (
	overbooks = "INSERT INTO booking (flight, seats) VALUES (1, 181)"
	overdraws = "INSERT INTO entry VALUES (1, 'a', -5)"
)

// define makes routines behind the proxy's back, and has it notice them once.
func define(d *rig.Schema, definitions ...string) *rig.Conn {
	d.Direct().Do(definitions...).Close()
	return d.Proxy("multiStatements=true").Do("SHOW BST CONSTRAINTS")
}

func TestAProcedureCannotCommitUnchecked(t *testing.T) {
	d := bank(t)
	commits := []string{
		"ANALYZE TABLE other", "FLUSH TABLES", "DROP DATABASE IF EXISTS nothing", "DROP USER IF EXISTS nobody", "DROP /* old */ TABLE IF EXISTS nothing",
		"START -- anew\n TRANSACTION", "CREATE UNIQUE INDEX twice ON other (nothing)", "REVOKE SELECT ON bank.* FROM nobody", "ROLLBACK NO RELEASE; " + overbooks,
	}
	definitions := []string{"CREATE PROCEDURE harmless() BEGIN /* check table, create user */ -- and the caller must commit\n CREATE TEMPORARY TABLE scratch (a INT); DROP TEMPORARY TABLE scratch;" +
		" INSERT INTO booking (flight, seats) VALUES (2, 1); END"}
	for i, commit := range commits {
		definitions = append(definitions, fmt.Sprintf("CREATE PROCEDURE writes%d() BEGIN %s; %s; END", i, overbooks, commit), fmt.Sprintf("CREATE PROCEDURE ends%d() BEGIN %s; END", i, commit))
	}
	c := define(d, definitions...).Do("CALL harmless()")
	for i := range commits {
		fails(t, c, fmt.Sprintf("CALL writes%d()", i), "cannot check constraints")
		fails(t, c.Do("BEGIN", overdraws), fmt.Sprintf("CALL ends%d()", i), "`solvent`")
		c.Do("ROLLBACK")
	}
	fails(t, c.Do("BEGIN", overdraws), "CREATE PROCEDURE made() BEGIN DO 1; END", "`solvent`")
	if d.Has(rig.CompoundStatement) {
		fails(t, c, "BEGIN NOT ATOMIC "+overbooks+"; SET autocommit = 0; SET autocommit = 1; END", "cannot check constraints")
		fails(t, c.Do("BEGIN", overdraws), "BEGIN NOT ATOMIC DO 1; END; BEGIN", "`solvent`")
	}
	c.Do("ROLLBACK").Want("1,0", "SELECT SUM(seats), (SELECT COUNT(*) FROM entry) FROM booking")
}

// After a deadlock, its handler and what follows would run in autocommit.
func TestAProcedureCannotOutliveADeadlock(t *testing.T) {
	handling := func(name, condition string) string {
		return "CREATE PROCEDURE " + name + "() BEGIN DECLARE CONTINUE HANDLER FOR " + condition + " SET @caught = 1; INSERT INTO booking (flight, seats) VALUES (2, 1); END"
	}
	c := define(bank(t), handling("by_number", "1062, 1213"), handling("by_state", "SQLSTATE '40001'"), handling("duplicates", "1062"))
	fails(t, c, "CALL by_number()", "cannot check constraints")
	fails(t, c, "CALL by_state()", "cannot check constraints")
	c.Do("CALL duplicates()", "XA START 'x'", "CALL by_number()", "XA END 'x'", "XA COMMIT 'x' ONE PHASE").Want("2", "SELECT SUM(seats) FROM booking")
}

func TestARefreshChecksBeforeItCommits(t *testing.T) {
	d := bank(t)
	c, err := native.Connect(d.Addr, testbed.App.User, testbed.App.Password, "bank")
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	for _, statement := range []string{"BEGIN", overdraws} {
		if _, err := c.Execute(statement); err != nil {
			t.Fatal(err)
		}
	}
	const status = 16
	c.ResetSequence()
	if err := c.WritePacket([]byte{0, 0, 0, 0, mysql.COM_REFRESH, status}); err != nil {
		t.Fatal(err)
	}
	if _, err := c.ReadOKPacket(); err == nil || !strings.Contains(err.Error(), "`solvent`") {
		t.Errorf("the refresh got %v", err)
	}
	d.Direct().Want("", "SELECT * FROM entry")
}

func TestABranchCannotEndUnchecked(t *testing.T) {
	d := bank(t)
	const end = "XA END 'inner'; XA COMMIT 'inner' ONE PHASE"
	c := define(d, "CREATE PROCEDURE finishes() BEGIN "+end+"; END", "CREATE PROCEDURE books_and_finishes() BEGIN "+overbooks+"; "+end+"; END")
	fails(t, c.Do("XA START 'inner'"), "CALL books_and_finishes()", "cannot check constraints")
	fails(t, c.Do(overdraws), "CALL finishes()", "`solvent`")
	c.Close()
	// The proxy cannot read the second, and ends the connection to roll it back.
	for xid, want := range map[string]string{"X'00ff', b'1', 0x10": "`solvent`", "'a', 'b', 1e1": "1105"} {
		c = d.Proxy()
		fails(t, c.Do("XA START "+xid, overdraws), "XA END "+xid, want)
		c.Result("XA COMMIT " + xid + " ONE PHASE")
		c.Close()
	}
	d.Direct().Want("0,0", "SELECT COUNT(*), (SELECT COUNT(*) FROM entry) FROM booking")
}

func TestAProcedureMayMoveTheTransaction(t *testing.T) {
	c := define(bank(t), "CREATE PROCEDURE midway() BEGIN "+overbooks+"; SAVEPOINT over_booked; UPDATE booking SET seats = 1; END",
		"CREATE PROCEDURE back() ROLLBACK TO s", "CREATE PROCEDURE anew() BEGIN COMMIT; START TRANSACTION; END", "CREATE PROCEDURE afresh() BEGIN ROLLBACK; START TRANSACTION; END")
	fails(t, c.Do("BEGIN", "CALL midway()", "ROLLBACK TO over_booked"), "COMMIT", "`capacity`")
	c.Do("DELETE FROM booking", "INSERT INTO booking VALUES (1, 7, 180, '')")
	const lower = "UPDATE booking SET seats = 100 WHERE id = 1"
	for _, undo := range []string{"CALL back()", "CALL afresh()"} {
		fails(t, c.Do("BEGIN", "SAVEPOINT s", lower, undo), "INSERT INTO booking VALUES (2, 7, 80, '')", "`capacity`")
		c.Do("ROLLBACK")
	}
	fails(t, c.Do("BEGIN", lower, "CALL anew()"), "INSERT INTO booking VALUES (2, 7, 81, '')", "`capacity`")
	c.Do("INSERT INTO booking VALUES (2, 7, 40, '')", "CALL anew()", "INSERT INTO booking VALUES (3, 7, 40, '')", "COMMIT")
}

func TestAFunctionThatFailsLeavesNothingUnchecked(t *testing.T) {
	c := define(bank(t), "CREATE FUNCTION stumbles() RETURNS INT DETERMINISTIC BEGIN "+overbooks+"; SIGNAL SQLSTATE '45000'; RETURN 1; END")
	for _, statement := range []string{"SET @x = stumbles()", "DO stumbles()", "SELECT stumbles()", "SELECT stumbles() INTO @x", "INSERT INTO other VALUES (stumbles())"} {
		for _, begin := range []string{"DO 0", "BEGIN"} {
			c.Do(begin).Result(statement)
			c.Do("COMMIT").Want("0 affected", "DELETE FROM booking -- after "+begin+"; "+statement)
		}
	}
}

func TestNothingEmptiesAReferencedTable(t *testing.T) {
	d := bank(t)
	c := define(d, "CREATE PROCEDURE empties() TRUNCATE TABLE department", "CREATE TABLE report (id INT PRIMARY KEY)",
		"CREATE PROCEDURE reports() BEGIN TRUNCATE report; INSERT INTO report SELECT id FROM department; END")
	c.Do("BEGIN", "SET CONSTRAINTS ALL DEFERRED", "INSERT INTO employee VALUES (1, 1)", "INSERT INTO department VALUES (1, 1)", "COMMIT")
	fails(t, c, "CALL empties()", "1701", "`emp_fk`")
	if d.Has(rig.CompoundStatement) {
		fails(t, c, "BEGIN NOT ATOMIC TRUNCATE bank.department; END", "1701")
	}
	if d.Has(replaceTable) {
		fails(t, c, "CREATE OR REPLACE TABLE department (id INT PRIMARY KEY, manager INT NOT NULL)", "1701")
		c.Do("CREATE OR REPLACE TABLE report (id INT PRIMARY KEY) SELECT id FROM department")
	}
	c.Do("DROP TABLE IF EXISTS elsewhere.department").Want("1,1", "SELECT * FROM department")
	c.Do("DROP TABLE report", "CREATE TABLE report (id INT)", "CALL reports()", "DROP TABLE report")
}

// The proxy may or may not have noticed the new program by the time that it runs.
func TestAProgramMadeBehindTheProxyIsNotTakenForChecked(t *testing.T) {
	d := bank(t)
	direct, c := d.Direct().Do("CREATE TABLE fires (id INT)"), d.Proxy().Do("SHOW BST CONSTRAINTS")
	for definition, statement := range map[string]string{
		"CREATE TRIGGER unseen AFTER INSERT ON fires FOR EACH ROW " + overbooks:                     "INSERT INTO fires VALUES (1)",
		"CREATE FUNCTION unseen() RETURNS INT DETERMINISTIC BEGIN " + overbooks + "; RETURN 1; END": "SELECT unseen()",
	} {
		c.Do("INSERT INTO booking (flight, seats) VALUES (2, 1)")
		direct.Do(definition)
		if _, err := c.Rows(statement); err == nil || !strings.Contains(strings.ToLower(err.Error()), "constraint") {
			t.Errorf("%s got %v", statement, err)
		}
	}
	c.Do("DROP TABLE fires").Want("0", "SELECT COUNT(*) FROM booking WHERE flight = 1")
}

func TestNoSettingSkipsACheck(t *testing.T) {
	d := bank(t)
	for _, setting := range []string{
		"SET foreign_key_checks = 0, unique_checks = 0", "SET sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH'", "SET NAMES latin1", "SET character_set_results = utf16",
		"SET completion_type = 'CHAIN'", "SET sql_select_limit = 0, sql_safe_updates = 1", "SET @`_BST_log` = NULL", "SET @'_bst_seq' = -9",
		"PREPARE s FROM 'SET @_bst_seq = -9'; EXECUTE s", "SET @q = CONCAT('SET @_', 'bst_log = 0'); PREPARE s FROM @q; EXECUTE s", "CREATE TEMPORARY TABLE other (a INT)",
	} {
		c := d.Proxy("multiStatements=true").Do("BEGIN", "INSERT INTO booking (flight, seats) VALUES (2, 1)")
		c.Result(setting) // some are refused
		fails(t, c, "DO 1; "+overbooks+"; COMMIT", "`capacity`")
		fails(t, c, overdraws+"; COMMIT", "`solvent`")
		c.Close()
	}
	c := d.Proxy()
	if d.Has(rig.Returning) {
		fails(t, c, overbooks+" RETURNING id", "`capacity`")
	}
	if d.Has(rig.SetStatement) {
		fails(t, c, "SET STATEMENT foreign_key_checks = 0 FOR "+overbooks, "`capacity`")
		fails(t, c.Do("BEGIN", overdraws), "SET STATEMENT max_statement_time = 9 FOR COMMIT", "`solvent`")
	}
	c.Do("CREATE TEMPORARY TABLE booking (flight INT, seats INT)", overbooks)
	d.Direct().Want("0,0", "SELECT COUNT(*), (SELECT COUNT(*) FROM entry) FROM booking")
}

func TestACheckedStatementSeesThePreviousOne(t *testing.T) {
	c := bank(t).Proxy()
	for _, begin := range []string{"DO 0", "BEGIN"} {
		c.Do(begin, "DELETE FROM other", "INSERT INTO other VALUES (1), (2)", "INSERT INTO booking (flight, seats) VALUES (1, ROW_COUNT())", "COMMIT")
	}
	c.Want("2; 2", "SELECT seats FROM booking")
}

func TestAnAccountNeedsOnlyWhatTheDocsSay(t *testing.T) {
	d := bank(t)
	direct := d.Direct().Do("CREATE USER clerk@'127.0.0.1'", "GRANT INSERT ON bank.booking TO clerk@'127.0.0.1'")
	dial := func() *rig.Conn {
		c, err := rig.TryDial(t, "clerk@tcp("+d.Addr+")/bank")
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	const books = "INSERT INTO booking (flight, seats) VALUES (1, 100)"
	fails(t, dial(), books, "needs SELECT and UPDATE")
	direct.Do("GRANT SELECT, UPDATE ON bank.* TO clerk@'127.0.0.1'")
	fails(t, dial().Do(books), books, "`capacity`")
	direct.Do("DROP USER clerk@'127.0.0.1'")
}

func TestASureViolationDoesNotWait(t *testing.T) {
	d := bank(t)
	c := d.Proxy("innodb_lock_wait_timeout=1").Do("INSERT INTO booking VALUES (1, 7, 100, '')")
	id := d.Doubt("a", "UPDATE booking SET seats = 10 WHERE id = 1", "INSERT INTO booking VALUES (2, 8, 100, '')")
	fails(t, c, "UPDATE booking SET seats = seats - 50 WHERE id = 1", "1205")
	c.Do("INSERT INTO booking VALUES (3, 7, 1, '')")
	fails(t, c, "UPDATE booking SET seats = IF(id = 1, seats - 50, 230) WHERE id IN (1, 3)", "`capacity`") // and perhaps positive, which comes first

	fails(t, c.Do("SET bst_assume = '"+id+"'", "BEGIN"), "INSERT INTO booking VALUES (4, 8, 81, '')", "`capacity`")
	c.Do("INSERT INTO booking VALUES (4, 7, 169, '')", "COMMIT")
	c.Waits("INSERT INTO booking VALUES (5, 7, 1, '')")
	c.Do("SET bst_reads = 'possible'").Waits("INSERT INTO booking VALUES (5, 7, 1, '')")
	c.Do("SET bst_reads = 'stale'").Waits("INSERT INTO booking VALUES (5, 7, 1, '')")
	d.Decide("a", true)
	c.Do("SET bst_reads = 'certain'").Want("180", "SELECT SUM(seats) FROM booking WHERE flight = 7")
}
