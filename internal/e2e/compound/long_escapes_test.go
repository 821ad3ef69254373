package compound_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// define makes objects at store, each from its kind, its name and the rest, until the test ends.
func (w *world) define(objects ...[3]string) {
	w.t.Helper()
	c := w.admin("store")
	for _, o := range objects {
		c.Do("CREATE " + strings.Join(o[:], " "))
		w.t.Cleanup(func() { c.Do("DROP " + o[0] + " IF EXISTS " + o[1]) })
	}
}

func TestNoWriteEscapesItsStep(t *testing.T) {
	w := newWorld(t)
	w.define(
		[3]string{"TABLE", "plain", "(id INT) ENGINE=MyISAM"},
		[3]string{"TABLE", "watched", "(id INT)"},
		[3]string{"TRIGGER", "copies", "AFTER INSERT ON watched FOR EACH ROW INSERT INTO plain VALUES (1)"},
		[3]string{"FUNCTION", "leak", "() RETURNS INT DETERMINISTIC BEGIN INSERT INTO plain VALUES (1); RETURN 1; END"},
		[3]string{"PROCEDURE", "unseen", "() BEGIN PREPARE s FROM 'DELETE FROM t'; EXECUTE s; END"},
	)
	const explain = "EXPLAIN SELECT * FROM (SELECT leak() LIMIT 1) x"
	c, _ := w.long("store")
	w.refused(c, codeUnsupported, "a routine", explain)
	if rig.Has(t, w.Site("store").Server, rig.SetStatement) {
		w.refused(c, codeMisplaced, "can only read", "SET STATEMENT tx_read_only = 0 FOR SELECT leak()")
	}
	c.Do("BST STEP", "SELECT * FROM plain", "EXPLAIN SELECT * FROM plain", add("t", "1", "1"))
	w.refused(c, codeUnsupported, "a routine", explain)
	w.refused(c, codeUnsupported, "server's own tables", "DELETE FROM mysql.time_zone_name")
	for _, statement := range []string{"INSERT INTO plain VALUES (1)", "INSERT INTO watched VALUES (1)", "SELECT leak()", "CALL unseen()"} {
		w.refused(c, codeUnsupported, "which has no transactions", statement)
		w.refused(c, codeUnsupported, "which has no transactions", compensateWith(statement))
	}
	w.refused(c, codeUnsupported, "cannot write a file", compensateWith("SELECT 1 INTO OUTFILE 'undone'"))
	end(c, "ROLLBACK")
	c.Want("0", "SELECT COUNT(*) FROM plain")
	w.want("store", "100; 100; 100")
}

func TestAGuestDoesNotUseTheTableThatATemporaryOneHides(t *testing.T) {
	w := newWorld(t)
	root := w.root("hq")
	for _, begin := range [][]string{{"BST BEGIN LONG", "BST STEP"}, {"BST JOIN '" + w.invoke(root, "child", "0") + "'"}} {
		c := w.at("store").Do("CREATE TEMPORARY TABLE t (id INT, n INT)").Do(begin...)
		w.refused(c, codeUnsupported, "temporary table", "DELETE FROM t")
		c.Do("ROLLBACK", "DROP TEMPORARY TABLE t")
	}
	root.Do("ROLLBACK")
}

func TestAStepEndsThoughItsStatementHasFailed(t *testing.T) {
	w := newWorld(t)
	c, _ := w.long("store")
	c.Do("BST STEP").Want("error 1062", "INSERT INTO hq.t (id, n) VALUES (1, 1)")
	w.wantStates(c.Do(compensateWith("")), "active, completed", "SHOW BST LONG")
	end(c, "COMMIT")
}

func TestACompensationRunsAsAtTheEndOfItsStep(t *testing.T) {
	w := newWorld(t)
	w.define(
		[3]string{"PROCEDURE", "answers", "() BEGIN SELECT 1; UPDATE t SET note = 'called' WHERE id = 1; SELECT 2; END"},
		[3]string{"DATABASE", "annex", ""},
		[3]string{"TABLE", "annex.t", "LIKE t"},
	)
	for _, test := range []struct{ settings, compensation, want string }{
		{"sql_safe_updates = 1, sql_select_limit = 0", "'UPDATE t SET note = ''safe'' WHERE id = 1'", "safe"},
		{"autocommit = 0", "'CALL answers()'", "called"},
		{"NAMES sjis", "'UPDATE t SET note = ''\x95\x5c'' WHERE id = 1'", "表"},
		{"sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES'", `'UPDATE "t" SET note = ''a\'' WHERE id = 1; DO 1'`, `a\`},
	} {
		c := w.at("hq").Do("USE store", "SET "+test.settings, "BST BEGIN LONG", "BST STEP", "UPDATE t SET note = NULL WHERE id = 1")
		end(c.Do("BST STEP END COMPENSATE WITH "+test.compensation), "ROLLBACK")
		w.at("store").Want(test.want, "SELECT note FROM t WHERE id = 1")
	}

	c := w.at("store").Do("USE annex")
	prepared, err := c.PrepareContext(t.Context(), "BST STEP END COMPENSATE WITH ?")
	w.must(err)
	defer prepared.Close()
	c.Do("USE store", "BST BEGIN LONG", "BST STEP", add("t", "1", "1"))
	_, err = prepared.ExecContext(t.Context(), add("t", "1", "-1"))
	w.must(err)
	c.Do("BST STEP", add("hq.t", "1", "1"))
	w.refused(c, codeUnsupported, "DATABASE()", compensateWith("UPDATE hq.t SET note = DATABASE()"))
	end(c, "ROLLBACK")
	w.wantBoth("100; 100; 100")
}

func TestDDLCannotTakeCompensationsAway(t *testing.T) {
	w := newWorld(t)
	w.define([3]string{"DATABASE", "annex", ""}, [3]string{"TABLE", "annex.t", "LIKE t"})
	c, _ := w.long("store")
	c.Do("BST STEP", "INSERT INTO annex.t (n) VALUES (1)", add("t", "1", "1"), compensateWith(add("t", "1", "-1"))).Do(step("", "hq", "1", "1")...)
	other := w.at("store")
	for _, ddl := range []string{"DROP DATABASE annex", "TRUNCATE hq._bst_steps", "RENAME TABLE hq._bst_steps TO hq.old", "DROP TABLE IF EXISTS hq.missing, hq._bst_steps"} {
		w.refused(other, 1217, "compensations of long transactions", ddl)
	}
	other.Do("ALTER TABLE annex.t ADD more INT")
	end(c, "ROLLBACK")
	w.wantBoth("100; 100; 100")
	other.Do("DROP DATABASE annex")

	// hq.* has matched it since the step.
	w.at("hq").Want("hq.t,on,0,0,", "SHOW BST TABLES")
	w.Direct(t, "hq").Want("", "SHOW TRIGGERS WHERE `Table` = '_bst_steps'")
}

func TestAnEndIsKeptThoughStatementsFollowInItsPacket(t *testing.T) {
	w := newWorld(t)
	c := w.Dial(t, "store", "store?multiStatements=true")
	rows, err := c.Rows("BST BEGIN LONG")
	w.must(err)
	c.Do(strings.Join(append(step("", "hq", "1", "1"), "COMMIT", "DO 0"), "; ")).Close()
	c = w.at("hq")
	w.wantStates(c, "committed, completed", resume(rows[0][0]))
	c.Do("DO 0")
	w.want("hq", "101; 100; 100")
}

func TestAFailingCompensationShowsNoValues(t *testing.T) {
	w := newWorld(t)
	w.define([3]string{"TRIGGER", "objects", `BEFORE UPDATE ON t FOR EACH ROW
		IF OLD.note IS NOT NULL THEN SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = 1205, MESSAGE_TEXT = OLD.note; END IF`})
	c, token := w.long("store")
	c.Do("BST STEP", "UPDATE t SET note = 'confidential' WHERE id = 1", compensateWith("UPDATE t SET note = NULL WHERE note = 'confidential'")).Close()
	w.awaitState("store", token, "suspended")
	c = w.admin("store").Do("BST ABORT '" + token[:22] + "'")
	rig.Eventually(t, "it has failed", func() bool { return len(w.report("store").Compensations) > 0 })
	if shown := w.command("store", 0, "COMPENSATION FAILS", "status") + w.Site("store").Log(); strings.Contains(shown, "confidential") {
		t.Errorf("a value shows in:\n%s", shown)
	}
	c.Do("DROP TRIGGER objects").Await("NULL", "SELECT note FROM t WHERE id = 1")
}

func TestAStepAndItsCompensationRunOnARowThatOthersHaveJustUpdated(t *testing.T) {
	w := newWorld(t)
	c, _ := w.long("store")
	c.Do("BST STEP", "SELECT n FROM hq.t WHERE id = 2")
	w.at("hq").Do(add("t", "1", "10"))
	c.Do(add("hq.t", "1", "1"), compensateWith(add("hq.t", "1", "-1")))

	// Whenever the compensation gets the row, another has committed since it began.
	server, holder := w.Direct(t, "hq"), w.at("hq").Do("BEGIN", add("t", "1", "10"))
	rolledBack := inBackground(c, "ROLLBACK")
	server.Await("1", "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE 'UPDATE hq.t SET%'")
	next := w.at("hq").Do("BEGIN")
	queued := inBackground(next, add("t", "1", "10"))
	server.Await("1", "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE 'UPDATE t SET%'")
	holder.Do("COMMIT")
	<-queued // under snapshot isolation it may fail, and the compensation must not
	w.wantResult(rolledBack, "")
	c.Want("", "SHOW WARNINGS")
	next.Do("ROLLBACK")
	w.want("hq", "120; 100; 100")
}
