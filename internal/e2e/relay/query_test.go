package relay_test

import (
	"fmt"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
)

func TestQueries(t *testing.T) {
	sameAnywhere(t, func(c *visit) {
		c.query("SELECT * FROM t").gives("1,10,a; 2,20,NULL; 3,30,ç")
		c.query("SELECT '', NULL, 1.50, 1e3, x'ff', DATE '2020-02-29'").hasRows(1)
		c.query("SELECT * FROM t WHERE id = 9").hasRows(0)
		c.do("INSERT INTO t (id, v) VALUES (4, 40), (5, 50)", "UPDATE t SET v = 40 WHERE id > 3", "REPLACE INTO t VALUES (5, 0, '')",
			"INSERT INTO t (id, v) VALUES (1, 1) ON DUPLICATE KEY UPDATE v = v + 1", "DELETE FROM t WHERE id = 4;", "/* nothing */",
			"SET autocommit = 0", "SELECT * FROM t FOR UPDATE", "SAVEPOINT p", "DELETE FROM t", "ROLLBACK TO p", "COMMIT", "SET autocommit = 1",
			"START TRANSACTION READ ONLY", "SELECT COUNT(*) FROM t", "ROLLBACK", "SET NAMES latin1", "SELECT s FROM t",
			"SET sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES'", `SELECT "s", '\' FROM t`, "SHOW COLUMNS FROM t")
		c.query("INSERT INTO t (id, v) VALUES (1, 1)").fails(1062)
		c.query("SELECT * FROM missing").fails(1146)
		c.query("SELEC 1").fails(1064)
		c.query("SELECT 'open").fails(1064)
		c.query("").fails(1065)
		c.query("SELECT id, (SELECT id FROM t b WHERE b.id <= a.id) FROM t a").fails(1242) // after the first row
	})
}

func TestMultiStatements(t *testing.T) {
	same(t, func(c *visit) {
		c.query("SELECT 1; UPDATE t SET v = 0 WHERE id = 1; SELECT v FROM t WHERE id = 1").gives("1; 0")
		c.query("SELECT ';'; SELECT `id` /* ; */ FROM t WHERE id = 2 -- ;\n; SELECT 3;  ").gives(";; 2; 3")
		c.query("DELETE FROM t WHERE id = 3; INSERT INTO t (id, v) VALUES (1, 1); DELETE FROM t").fails(1062)
		c.query("SELECT id FROM t").gives("1; 2")
		c.query("SELECT 1; SELEC 2").fails(1064)
		c.query("SELECT 1; SELEC 2; SELECT 3").fails(1064).reworded() // the message quotes up to the end of the packet
		c.do("SELECT 1; -- done", "SELECT 1; /* done */", "SELECT 1; # done\n", "SELECT 1;;", "SELECT 1 /*!50000 + 1 */; /*!50000 SELECT 2 */;",
			"BEGIN; UPDATE t SET v = 1; COMMIT; SELECT 1", "SELECT 1; CALL two_results(1); SELECT 2")
		c.query(`SET sql_mode = 'NO_BACKSLASH_ESCAPES'; SELECT '\'; SELECT 2; SET sql_mode = DEFAULT`).gives(`\; 2`)
		c.query("SELECT 1; CREATE PROCEDURE p() BEGIN SELECT 2; IF 1 THEN SELECT 3; END IF; END; CALL p(); DROP PROCEDURE p; SELECT 4").gives("1; 2; 3; 4")
	})
}

func TestMultiStatementsOff(t *testing.T) {
	off := []mode{modes[0], modes[1]}
	for i := range off {
		off[i].account.without = mysql.CLIENT_MULTI_STATEMENTS
	}
	sameIn(t, off, func(c *visit) {
		const two = "DELETE FROM t WHERE id = 1; SELECT COUNT(*) FROM t"
		c.query(two).fails(1064)
		c.query("SELECT COUNT(*) FROM t;").gives("3")
		c.command(mysql.COM_SET_OPTION, "\x00\x00").succeeds()
		c.query(two).gives("2")
		c.command(mysql.COM_SET_OPTION, "\x07\x00").fails(1047)
		c.command(mysql.COM_RESET_CONNECTION, "").succeeds()
		c.query(two).gives("2")
		c.command(mysql.COM_SET_OPTION, "\x01\x00").succeeds()
		c.query(two).fails(1064)
	})
}

func TestMultiResults(t *testing.T) {
	sameAnywhere(t, func(c *visit) {
		c.query("CALL two_results(2)").gives("1; 2; NULL,20")
		c.query("CALL fails_late()").fails(1062)
		c.query("CALL walks()").gives("0; 1") // its cursor shows in the flags
		walks := c.prepare("CALL walks()")
		walks.execute().hasRows(2)
		walks.cursor = mysql.CURSOR_TYPE_READ_ONLY
		walks.execute().hasRows(2)
		c.prepare("CALL two_results(?)").execute("3").hasRows(4)
		c.prepare("CALL outputs(?, ?, ?)").execute("1", null, "tag").hasRows(1)
		c.prepare("CALL fails_late()").execute().fails(1062)
	})
}

func TestEachResultArrivesAsItEnds(t *testing.T) {
	same(t, func(c *visit) {
		c.do("CREATE PROCEDURE pauses() BEGIN SELECT 1; DO GET_LOCK('pause', 600), RELEASE_LOCK('pause'); END")
		for _, sql := range []string{"CALL pauses()", "SELECT 1; DO GET_LOCK('pause', 600), RELEASE_LOCK('pause')"} {
			holder := c.another()
			holder.query("SELECT GET_LOCK('pause', 600)").gives("1")
			r := c.start(sql).readResult().gives("1")
			holder.do("DO RELEASE_LOCK('pause')")
			r.readResults().succeeds()
		}
		c.do("DROP PROCEDURE pauses")
	})
}

func TestDeadlockEndsTheTransaction(t *testing.T) {
	same(t, func(c *visit) {
		// The server picks the lighter transaction as the victim.
		heavy := c.another()
		heavy.do("BEGIN", "UPDATE t SET v = 0 WHERE id = 2", "UPDATE t SET v = 0 WHERE id = 3", "INSERT INTO t (id, v) VALUES (4, 0), (5, 0), (6, 0)")
		c.do("BEGIN")
		c.query("UPDATE t SET v = 1 WHERE id = 1").inTransaction(true)
		blocked := heavy.start("UPDATE t SET v = 0 WHERE id = 1")
		awaitInServer(c.t, c.site, heavy, "UPDATE")
		c.query("UPDATE t SET v = 1 WHERE id = 2").fails(1213)
		blocked.readResults().succeeds()
		show := "SHOW DATABASES" // like the other, it clears the count of warnings that MySQL puts in its answer to a ping
		if c.addr == c.site.Addr {
			show = "SHOW BST WAITS" // a reply that the proxy makes itself
		}
		c.query(show).inTransaction(false)
		c.replies = c.replies[:len(c.replies)-1]
		c.command(mysql.COM_PING, "").inTransaction(false)
		heavy.do("COMMIT")
		c.query("UPDATE t SET v = 2 WHERE id = 2").inTransaction(false)
	})
}

// awaitInServer waits until the server runs a statement of c's that starts with the given text.
func awaitInServer(t *testing.T, site *rig.Site, c *client, start string) {
	t.Helper()
	watcher := site.Root(t)
	defer watcher.Close()
	watcher.Await("1", fmt.Sprintf("SELECT COUNT(*) FROM information_schema.processlist WHERE id = %d AND info LIKE '%s%%'", c.id, start))
}
