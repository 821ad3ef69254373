package compound_test

import (
	"slices"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed/cluster"
)

// long begins one.
func (w *world) long(site string) (c *rig.Conn, token string) {
	w.t.Helper()
	c = w.at(site)
	rows, err := c.Rows("BST BEGIN LONG")
	w.must(err)
	return c, rows[0][0]
}

func compensateWith(sql string) string {
	return "BST STEP END COMPENSATE WITH '" + strings.ReplaceAll(sql, "'", "''") + "'"
}

// step adds to a row, and can take that back.
func step(kind, site, id, amount string) []string {
	return []string{"BST STEP " + kind, add(site+".t", id, amount), compensateWith(add(site+".t", id, "-"+amount))}
}

// wantStates checks those of the transaction and its steps.
func (w *world) wantStates(c *rig.Conn, want, statement string) {
	w.t.Helper()
	rows, err := c.Rows(statement)
	w.must(err)
	var states []string
	for _, row := range rows {
		states = append(states, row[2])
	}
	if got := strings.Join(states, ", "); got != want {
		w.t.Errorf("%s\n got: %s\nwant: %s", statement, got, want)
	}
}

func resume(token string) string { return "BST RESUME '" + token + "'" }

// end also sends a statement more, which tells the proxy that the answer has arrived.
func end(c *rig.Conn, statement string) { c.Do(statement, "DO 0") }

func (w *world) awaitState(site, token, state string) {
	w.t.Helper()
	rig.Eventually(w.t, "it is "+state, func() bool {
		for _, t := range w.report(site).Long {
			if strings.HasPrefix(token, t.ID) {
				return t.State == state
			}
		}
		return false
	})
}

func TestStepsCommitAtOnceAndAreCompensatedInReverse(t *testing.T) {
	w := newWorld(t)
	c, _ := w.long("store")
	c.Do(step("", "store", "1", "1")...).Do(step("NONVITAL", "hq", "1", "2")...)
	w.want("store", "101; 100; 100")
	w.want("hq", "102; 100; 100")
	c.Want("102", "SELECT n FROM hq.t WHERE id = 1")
	end(c, "COMMIT")

	// Either order but the reverse would leave another value.
	c, _ = w.long("hq")
	c.Do(step("", "hq", "2", "10")...)
	c.Do("BST STEP", "UPDATE t SET n = n * 3 WHERE id = 2", "SAVEPOINT s", "DELETE FROM t", "ROLLBACK TO s", "INSERT INTO t (n) VALUES (7)")
	c.Want("", "BST STEP END COMPENSATE WITH ?", "UPDATE t SET n = n DIV 3, note = 'it''s é; \\\\' WHERE id = 2; DELETE FROM t WHERE id = LAST_INSERT_ID();")
	c.Do("BST STEP", "SELECT * FROM store.t", "BST STEP END", "BST STEP", "BST STEP END")
	w.want("hq", "102; 330; 100; 7")
	w.wantStates(c, "active, completed, completed, completed, completed", "SHOW BST LONG")
	c.Do("ROLLBACK").Want("0", "SELECT @@warning_count")
	w.want("hq", "102; 100; 100")
	w.want("store", "101; 100; 100")
	c.Want(`it's é; \`, "SELECT note FROM t WHERE id = 2")
}

func TestWhatALongTransactionRefuses(t *testing.T) {
	w := newWorld(t)
	w.define([3]string{"TABLE", "plain", "(id INT PRIMARY KEY) ENGINE=MyISAM"}, [3]string{"FUNCTION", "bump", "() RETURNS INT DETERMINISTIC BEGIN UPDATE t SET n = 0; RETURN 1; END"})
	c := w.at("store")
	for _, statement := range []string{"BST STEP", "BST STEP END", "BST TOGGLE", "BST DISCONNECT", "SHOW BST LONG"} {
		w.refused(c, codeMisplaced, "this connection is in none", statement)
	}
	w.refused(c, 1064, "BST STEP END COMPENSATE WITH 'sql'", "BST STEP END COMPENSATE 'x'")
	w.refused(c, codeBadToken, "not one that", "BST RESUME 'x'")
	w.refused(c.Do("BEGIN", add("t", "1", "1")), codeMisplaced, "under way", "BST BEGIN LONG")
	c.Do("ROLLBACK", "BST BEGIN LONG")
	for statement, because := range map[string]string{
		add("t", "1", "1"): "can only read", "BEGIN": "would commit", "TRUNCATE t": "would commit", "DROP TABLE hq.t": "would commit",
		"LOCK TABLES t WRITE": "", "BST BEGIN": "under way", "BST BEGIN LONG": "under way", "XA START 'x'": "",
		"SELECT bump()": "", "SELECT @x := bump()": "", "COMMIT AND CHAIN": "plain COMMIT",
	} {
		if _, err := c.Rows(statement); err == nil || !strings.Contains(err.Error(), because) {
			t.Errorf("%s: got %v, want an error with %q", statement, err, because)
		}
	}
	c.Do("BST STEP")
	w.refused(c, codeMisplaced, "nothing to compensate", compensateWith("DELETE FROM t"))
	c.Do(add("t", "1", "1"))
	w.refused(c, codeUnsupported, "A step works at one site", add("hq.t", "1", "1"))
	for _, statement := range []string{"BST STEP", "COMMIT", "BST TOGGLE", "BST DISCONNECT"} {
		w.refused(c, codeMisplaced, "in a step", statement)
	}
	w.refused(c, codeBadToken, "has written", "BST STEP END")
	for sql, code := range map[string]int{
		"UPDATE t SET": 1064, "DELETE FROM missing": 1146, "DELETE FROM hq.t": codeUnsupported, "DROP TABLE t": codeUnsupported, "DO 1; COMMIT": codeUnsupported,
		"DELETE FROM t WHERE id = @x": codeUnsupported, "DELETE FROM t WHERE id = ?": codeUnsupported, "DELETE FROM plain": codeUnsupported,
		"DO '" + strings.Repeat("x", 1<<20) + "'": 1104,
	} {
		if _, err := c.Rows(compensateWith(sql)); rig.Code(err) != code {
			t.Errorf("%.40s: got %v, want error %d", sql, err, code)
		}
	}
	c.Do(compensateWith(add("t", "1", "-1")), "BST TOGGLE")
	w.refused(c, codeMisplaced, "only non-vital", "BST STEP")
	end(c, "COMMIT")
	w.want("store", "101; 100; 100")
}

func TestOnlyAVitalStepTakesItsTransactionWithIt(t *testing.T) {
	w := worldWith(t, "", func(s *cluster.Settings) {
		s.Constraints = []map[string]string{{"name": "most", "table": s.Cluster.Site + ".t", "check": "n < 200", "deferrable": "true", "initially": "deferred"}}
	})
	c, _ := w.long("store")
	c.Do(step("", "store", "1", "1")...).Do("BST STEP NONVITAL", add("hq.t", "1", "1"), "ROLLBACK")
	c.Do("BST STEP NONVITAL", add("hq.t", "1", "100"))
	// The check is deferred, so its failure leaves the step open.
	if _, err := c.Rows(compensateWith("")); err == nil || !strings.Contains(err.Error(), "most") {
		t.Errorf("the deferred check gives %v", err)
	}
	c.Do(add("hq.t", "1", "-99"), compensateWith(add("hq.t", "1", "-1")))
	w.wantStates(c, "active, completed, rolled back, completed", "SHOW BST LONG")

	// It is the lighter of the two, and so the deadlock's victim.
	other := w.at("store").Do("BEGIN", add("t", "3", "1"), "INSERT INTO t (n) VALUES (1), (1), (1), (1)")
	c.Do("BST STEP", add("t", "2", "1"))
	blocked := inBackground(other, add("t", "2", "1"))
	w.refused(c, codeRolledBack, "aborted with its vital step 4", add("t", "3", "1"))
	w.wantResult(blocked, "1 affected")
	other.Do("ROLLBACK")
	w.refused(c, codeMisplaced, "in none", "SHOW BST LONG")
	w.want("store", "100; 100; 100")
	w.want("hq", "100; 100; 100")
}

// cross gives two transactions that come in one order at store, and in the other at hq.
func (w *world) cross(lastKind string) (first, second *rig.Conn, token string) {
	first, token = w.long("store")
	second, _ = w.long("hq")
	first.Do(step("", "store", "1", "1")...)
	second.Do(step("", "hq", "1", "10")...).Do(step(lastKind, "store", "1", "10")...)
	first.Do(step("", "hq", "1", "1")...)
	return first, second, token
}

func (w *world) wantBoth(want string) {
	w.t.Helper()
	w.want("store", want)
	w.want("hq", want)
}

func TestACycleCannotCommit(t *testing.T) {
	w := newWorld(t)
	first, second, _ := w.cross("")
	results := []<-chan string{inBackground(first, "COMMIT"), inBackground(second, "COMMIT")}
	got := []string{<-results[0], <-results[1]}
	first.Do("DO 0")
	second.Do("DO 0")
	switch {
	case slices.Equal(got, []string{"", "error 1213"}):
		w.wantBoth("101; 100; 100")
	case slices.Equal(got, []string{"error 1213", ""}):
		w.wantBoth("110; 100; 100")
	default:
		t.Errorf("the commits give %q", got)
	}
}

func TestANonVitalStepGivesWay(t *testing.T) {
	w := newWorld(t)
	first, second, _ := w.cross("NONVITAL")
	end(first, "COMMIT")
	if warnings := second.Do("COMMIT").Result("SHOW WARNINGS"); !strings.Contains(warnings, "without its non-vital steps [2]") {
		t.Errorf("the warnings are %q", warnings)
	}
	w.want("store", "101; 100; 100")
	w.want("hq", "111; 100; 100")
}

func TestAToggleHoldsUntilItsClientIsLost(t *testing.T) {
	w := newWorld(t)
	first, second, token := w.cross("")
	first.Do("BST TOGGLE", "BST DISCONNECT")
	w.awaitState("store", token, "disconnected")
	w.refused(first, codeBadToken, "not suspended", "BST ABORT '"+token[:22]+"'")
	w.refused(second, codeRolledBack, "one order", "COMMIT")
	w.wantStates(second, "active, completed, completed", resume(token))
	end(second, "COMMIT")
	w.wantBoth("101; 100; 100")
	w.refused(first, codeBadToken, "no site has", resume(token))

	first, second, token = w.cross("")
	first.Do("BST TOGGLE").Close()
	w.awaitState("store", token, "suspended")
	end(second, "COMMIT")
	w.wantStates(second, "aborted, compensated, compensated", resume(token))
	second.Do("DO 0")
	w.wantBoth("111; 100; 100")
}

func TestADisconnectedTransactionIsSuspendedInTime(t *testing.T) {
	w := worldWith(t, "", func(s *cluster.Settings) { s.Cluster.SuspendAfter = "200ms" })
	c, token := w.long("store")
	c.Do(step("", "hq", "1", "1")...).Do("BST DISCONNECT")
	w.awaitState("store", token, "suspended")
	w.refused(w.at("hq"), codeBadToken, "does not own it", "BST ABORT '"+token[:22]+"'")
	c.Do("BST ABORT '" + token[:22] + "'")
	w.at("hq").Await("100", "SELECT n FROM t WHERE id = 1")
}

func TestResumeTakesOverFromALiveConnection(t *testing.T) {
	w := newWorld(t)
	old, token := w.long("store")
	old.Do(step("", "store", "1", "1")...).Do("BST STEP", add("hq.t", "1", "5"))
	c := w.at("hq")
	w.wantStates(c, "active, completed, rolled back", resume(token))
	w.refused(c, codeMisplaced, "vital step 2 was cut off", "COMMIT")
	c.Do(step("", "hq", "1", "1")...) // the old connection's lock is gone
	w.refused(old, codeMisplaced, "another connection has resumed it", compensateWith(""))
	c.Do("COMMIT").Close()

	// Nothing has shown that the answer to COMMIT arrived, so it is kept.
	w.wantStates(old, "committed, completed, rolled back, completed", resume(token))
	old.Do("DO 0")
	w.wantBoth("101; 100; 100")
}

func TestAStepAndItsCompensationRunOnRowsInDoubt(t *testing.T) {
	w := newWorld(t)
	for _, c := range []struct{ decision, want string }{{"ROLLBACK", "100"}, {"COMMIT", "200"}} {
		xa := w.at("store").Do("XA START 'x'", "UPDATE t SET n = n * 2 WHERE id = 1", "XA END 'x'", "XA PREPARE 'x'")
		long, _ := w.long("hq")
		long.Do(step("", "store", "1", "7")...).Do("ROLLBACK").Want("0", "SELECT @@warning_count")
		xa.Do("XA " + c.decision + " 'x'")
		w.want("store", c.want+"; 100; 100")
	}
}
