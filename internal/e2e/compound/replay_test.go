package compound_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed/cluster"
)

// defineAtHQ runs DDL. The undoing comes after the test's later connections have ended.
func (w *world) defineAtHQ(undo []string, statements ...string) {
	w.t.Helper()
	c := w.admin("hq")
	w.t.Cleanup(func() { c.Do(undo...) })
	c.Do(statements...)
}

// run is a subtest on the tables as they are.
func (w *world) run(name string, test func(w *world)) {
	w.t.Run(name, func(t *testing.T) { test(&world{w.Cluster, t}) })
}

const (
	versionedTables rig.Feature = "CREATE TABLE t (id INT) WITH SYSTEM VERSIONING"
	generatedClocks rig.Feature = "CREATE TABLE t (id INT, clock DATETIME AS (NOW()))"
)

func (w *world) need(f rig.Feature) { rig.Need(w.t, w.Site("hq").Server, f) }

// awaitAdjourning returns once the finished children at hq have adjourned, if they can: a later one has.
func (w *world) awaitAdjourning(root *rig.Conn) {
	w.t.Helper()
	const lock = "SELECT id FROM t WHERE id = 3 FOR UPDATE"
	w.child(root, "later", "hq", lock)
	w.at("hq").Do(lock).Close()
}

// commitsAsWritten checks that a child commits the rows that it had at BST DONE, whether by keeping its locks or by a replay.
func (w *world) commitsAsWritten(root, child *rig.Conn, rows string, meanwhile ...string) {
	w.t.Helper()
	server := w.Direct(w.t, "hq").Do("SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED")
	written, err := server.Rows(rows)
	if w.must(err); len(written) == 0 {
		w.t.Fatal("the child has written nothing")
	}
	want := server.Result(rows)
	child.Do("BST DONE")
	w.awaitAdjourning(root)
	server.Do(meanwhile...)
	root.Do("COMMIT")
	server.Want(want, rows)
}

func (w *world) workCommitsAsWritten(rows string, work ...string) {
	w.t.Helper()
	root := w.root("store")
	w.commitsAsWritten(root, w.join("hq", w.invoke(root, "a", "0")).Do(work...), rows)
}

const (
	keyed   = " (id INT AUTO_INCREMENT PRIMARY KEY, k INT UNIQUE, n INT)"
	rowsOfT = "SELECT * FROM t"
)

func TestReplayKeepsTheIDsOfOddInserts(t *testing.T) {
	w := newWorld(t)
	w.defineAtHQ([]string{"DROP TABLE u"}, "CREATE TABLE u"+keyed, "INSERT INTO u (k) VALUES (1), (2)")
	w.workCommitsAsWritten("SELECT * FROM u",
		"INSERT INTO u (id, k) VALUES (NULL, 3), (100, 4), (NULL, 5), (50, 6), (0, 7)",
		"INSERT IGNORE INTO u (k) VALUES (1), (8), (2), (9)",
		"INSERT INTO u (k) VALUES (1), (10), (2), (11) ON DUPLICATE KEY UPDATE n = 1",
		"REPLACE INTO u (k) VALUES (1), (12), (12)",
		"SAVEPOINT s", "INSERT INTO u (k) VALUES (13)", "ROLLBACK TO s", "INSERT INTO u (n) VALUES (LAST_INSERT_ID())")
}

func TestReplayKeepsLongData(t *testing.T) {
	w := newWorld(t)
	root := w.root("store")
	child := w.Dial(t, "hq", "hq?maxAllowedPacket=2048").Do("BST JOIN '" + w.invoke(root, "a", "0") + "'")
	for i, fill := range []string{"a", "b"} {
		child.Want("1 affected", "UPDATE t SET note = SHA2(?, 256) WHERE id = ?", strings.Repeat(fill, 3000), i+1)
	}
	w.commitsAsWritten(root, child, rowsOfT)
}

func TestReplayKeepsIDsThatTheReplyDoesNotShow(t *testing.T) {
	w := newWorld(t)
	w.defineAtHQ([]string{"DROP TABLE u, v, audit"}, "CREATE TABLE u"+keyed, "CREATE TABLE v"+keyed, "CREATE TABLE audit"+keyed,
		"CREATE TRIGGER inserted BEFORE INSERT ON u FOR EACH ROW INSERT INTO audit (n) VALUES (NEW.k)",
		"CREATE TRIGGER updated AFTER UPDATE ON u FOR EACH ROW INSERT INTO audit (n) VALUES (NEW.k)")
	w.at("hq").Do("INSERT INTO u (k) VALUES (1)")
	w.run("a trigger takes the pin", func(w *world) {
		w.workCommitsAsWritten("SELECT * FROM u", "INSERT INTO u (k) VALUES (2)")
	})
	w.run("a trigger's id is read", func(w *world) {
		w.workCommitsAsWritten("SELECT * FROM audit", "UPDATE u SET n = 1", "SELECT id FROM audit")
	})
	w.run("RETURNING generates the previous id", func(w *world) {
		w.need(rig.Returning)
		w.workCommitsAsWritten("SELECT * FROM v", "SELECT LAST_INSERT_ID(1)", "INSERT INTO v (k) VALUES (1) RETURNING k", "SELECT LAST_INSERT_ID()")
	})
	w.run("the server's increment changes", func(w *world) {
		server := w.Direct(w.t, "hq")
		defer server.Do("SET GLOBAL auto_increment_increment = 1")
		root := w.root("store")
		child := w.join("hq", w.invoke(root, "a", "0")).Do("INSERT INTO v (id) VALUES (100)", "INSERT INTO v (n) VALUES (1), (2), (3)")
		w.commitsAsWritten(root, child, "SELECT * FROM v", "SET GLOBAL auto_increment_increment = 2")
	})
}

func TestReplayKeepsTheValuesOfSequences(t *testing.T) {
	w := newWorld(t)
	w.need(rig.Sequences)
	w.defineAtHQ([]string{"DROP TABLE u", "DROP SEQUENCE q"}, "CREATE SEQUENCE q", "CREATE TABLE u (id INT PRIMARY KEY DEFAULT NEXTVAL(q))")
	w.run("drawn earlier", func(w *world) {
		w.workCommitsAsWritten(rowsOfT, "SELECT NEXTVAL(q)", "UPDATE t SET n = 0, note = LASTVAL(q) WHERE id = 1")
	})
	w.run("drawn by a default", func(w *world) {
		w.workCommitsAsWritten("SELECT * FROM u", "INSERT INTO u () VALUES ()", "SELECT LASTVAL(q)")
	})
}

func TestReplayShowsTheClientsLockTimeout(t *testing.T) {
	newWorld(t).workCommitsAsWritten(rowsOfT, "UPDATE t SET n = @@innodb_lock_wait_timeout WHERE id = 1")
}

func TestReplayOfAStatementPreparedUnderOtherSettings(t *testing.T) {
	// The child of one site has it prepared where it will run, and that of the other on its own connection.
	for _, site := range sites {
		t.Run(site, func(t *testing.T) {
			w := newWorld(t)
			root := w.root("store")
			child := w.join(site, w.invoke(root, "a", "0")).Do("SET sql_mode = 'PIPES_AS_CONCAT'")
			statement, err := child.PrepareContext(t.Context(), "UPDATE hq.t SET note = n || 2 WHERE id = ?")
			w.must(err)
			defer statement.Close()
			child.Do("SET sql_mode = DEFAULT")
			_, err = statement.ExecContext(t.Context(), 1)
			w.must(err)
			w.commitsAsWritten(root, child, rowsOfT)
			root.Want("1002", "SELECT note FROM hq.t WHERE id = 1")
		})
	}
}

func TestReplayHasTheWritesOfANewFunction(t *testing.T) {
	w := newWorld(t)
	server := w.Direct(t, "hq")
	t.Cleanup(func() { server.Do("DROP FUNCTION IF EXISTS pay") })
	root := w.root("store")
	child := w.join("hq", w.invoke(root, "a", "0")).Do(add("t", "1", "-1"))
	server.Do("CREATE FUNCTION pay() RETURNS INT DETERMINISTIC BEGIN " + add("t", "2", "1") + "; RETURN 1; END")
	w.commitsAsWritten(root, child.Do("SELECT pay()"), rowsOfT)
}

func TestReplayWritesNothingThatItCannotUndo(t *testing.T) {
	w := newWorld(t)
	w.defineAtHQ([]string{"DROP TABLE u"}, "CREATE TABLE u (id INT PRIMARY KEY)")
	root, other := w.root("store"), w.at("hq")
	w.child(root, "a", "hq", "INSERT INTO u VALUES (1)", "SELECT n FROM t WHERE id = 1 FOR UPDATE")
	other.Do("ALTER TABLE u ENGINE = MyISAM", add("t", "1", "1"))
	w.refused(root, codeRepeat, `"a"`, "COMMIT")
	root.Do("ROLLBACK")
	other.Want("", "SELECT * FROM u")
}

func TestReplayKeepsTheHistoryOfAVersionedTable(t *testing.T) {
	w := newWorld(t)
	w.need(versionedTables)
	w.defineAtHQ([]string{"DROP TABLE u"}, "CREATE TABLE u (id INT PRIMARY KEY, n INT) WITH SYSTEM VERSIONING", "INSERT INTO u VALUES (1, 0)")
	root, other := w.root("store"), w.at("hq")
	w.child(root, "a", "hq", add("u", "1", "1"))
	w.awaitAdjourning(root)
	want := "0; 10; 11"
	if other.Do("SET innodb_lock_wait_timeout = 0").Result(add("u", "1", "10")) == "error 1205" {
		want = "0; 1" // it has kept its locks
	}
	root.Do("COMMIT")
	other.Want(want, "SELECT n FROM u FOR SYSTEM_TIME ALL ORDER BY row_start")
}

func TestReplayLeavesOutAStatementThatMetASibling(t *testing.T) {
	w := newWorld(t)
	root := w.root("hq").Do(add("t", "1", "1"))
	child := w.join("hq", w.invoke(root, "a", "0"))
	w.refused(child, codeUnsupported, "another part of", add("t", "1", "2"))
	child.Do(add("t", "2", "2"), "BST DONE")
	w.awaitAdjourning(root)
	root.Do("COMMIT")
	w.want("hq", "101; 102; 100")
}

func TestReplayOfTheRootsOwnWork(t *testing.T) {
	w := worldWith(t, "", func(s *cluster.Settings) { s.Cluster.Adjourn = "all" })
	w.run("its clock runs again afterwards", func(w *world) {
		w.need(generatedClocks)
		w.defineAtHQ([]string{"DROP TABLE u"}, "CREATE TABLE u (id INT PRIMARY KEY, clock DATETIME(6) AS (NOW(6)))", "INSERT INTO u (id) VALUES (1)")
		c := w.at("store").Do("BEGIN", add("hq.t", "2", "1"), "COMMIT")
		c.Want("1", "SELECT clock >= ? FROM hq.u", w.at("hq").Result("SELECT NOW(6)"))
	})
	w.run("a conflict with a child is not an error to retry", func(w *world) {
		root := w.root("store").Do(add("hq.t", "1", "1"))
		w.awaitAdjourning(root)
		child := w.join("hq", w.invoke(root, "b", "0"))
		if child.Result(add("t", "1", "1")) != "error 1235" { // as it is if the root keeps its locks
			child.Do("BST DONE")
			w.refused(root, codeUnsupported, "another part of", "COMMIT")
		}
	})
}
