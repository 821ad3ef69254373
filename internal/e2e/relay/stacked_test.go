package relay_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
)

// stackedVisit is a visit to rows that a transaction has changed. On the proxy that transaction is
// terminated, and commits when the script says. On the server it has committed before the script starts.
type stackedVisit struct {
	*visit
	doubt *rig.Schema // nil on the server
}

var bstModes = []mode{modes[0], modes[2]}

// sameOnRowsInDoubt is `same` with the row 1 of big, and the column v of the rows 1 and 2 of t, in doubt.
func sameOnRowsInDoubt(t *testing.T, modes []mode, script func(c stackedVisit)) {
	t.Helper()
	changes := []string{"UPDATE t SET v = v + 1 WHERE id < 3", "UPDATE big SET b = 'new'"}
	sameIn(t, modes, func(c *visit) {
		d := c.site.Existing(c.t, withBST)
		setup := d.Proxy().Do("INSERT INTO big VALUES (1, 'old')")
		if c.addr != c.site.Addr {
			setup.Do(changes...)
			script(stackedVisit{c, nil})
			return
		}
		d.Doubt("under", changes...)
		defer d.AwaitClean()                                // the next run on the server reads the base table
		defer setup.Result("XA ROLLBACK " + d.Xid("under")) // if the script has failed
		script(stackedVisit{c, d})
	})
}

func (c stackedVisit) decide() {
	c.t.Helper()
	if c.doubt != nil {
		c.doubt.Decide("under", true)
	}
}

// decideOnceWaiting runs a command that the proxy must hold until the decision.
func (c stackedVisit) decideOnceWaiting(command func() *reply) *reply {
	c.t.Helper()
	decided := make(chan struct{})
	go func() {
		defer close(decided)
		if c.doubt != nil {
			c.doubt.AwaitWaiting(fmt.Sprint(c.id))
		}
		c.decide()
	}()
	defer func() { <-decided }()
	return command()
}

// unrecorded runs the part of a script that has no counterpart on the server.
func (c stackedVisit) unrecorded(part func()) {
	if c.doubt != nil {
		n := len(c.replies)
		part()
		c.replies = c.replies[:n]
	}
}

func TestResultsOfRowsInDoubtInEitherEOFMode(t *testing.T) {
	sameOnRowsInDoubt(t, bstModes, func(c stackedVisit) {
		c.do("UPDATE t SET v = v * 2")
		for _, read := range []struct {
			query string
			rows  int
		}{
			{"SELECT id, s FROM t WHERE v > ?", 3},
			{"SELECT id, s FROM t WHERE v < ?", 0},
			{"SELECT id, s FROM t WHERE v > ? ORDER BY v LIMIT 2", 2},
			{"SELECT id FROM t WHERE v > (SELECT MIN(v) + ? FROM t AS u)", 2},
		} {
			c.query(strings.Replace(read.query, "?", "5", 1)).hasRows(read.rows)
			st := c.prepare(read.query)
			st.execute("5").hasRows(read.rows)
		}
		c.query("SELECT s FROM t WHERE v > 5 FOR UPDATE").gives("a; NULL; ç")
		c.unrecorded(func() { // the proxy may decline a cursor, as the server does for some statements
			st := c.prepare("SELECT s FROM t WHERE v > ?")
			st.cursor = mysql.CURSOR_TYPE_READ_ONLY
			if r := st.execute("5").hasRows(3); r.status()&mysql.SERVER_STATUS_CURSOR_EXISTS != 0 {
				c.t.Error("the rows came at once, but a cursor is announced")
			}
		})
		c.decideOnceWaiting(func() *reply { return c.query("SELECT v FROM t") }).gives("22; 42; 60")
	})
}

func TestPreparedCallOnRowsInDoubt(t *testing.T) {
	sameOnRowsInDoubt(t, bstModes, func(c stackedVisit) {
		call := c.prepare("CALL two_results(?)")
		c.do("UPDATE t SET v = v * 2 WHERE id = 2")
		c.decideOnceWaiting(func() *reply { return call.execute("2") }).hasRows(3)
	})
}

func TestLargeParameterOnARowInDoubt(t *testing.T) {
	value := strings.Repeat("0123456789'\\\x00\xff?;", 17*megabyte/16)
	sameOnRowsInDoubt(t, bstModes[:1], func(c stackedVisit) {
		c.do("SET NAMES binary")
		c.prepare("UPDATE big SET b = CONCAT(b, ?) WHERE id = 1").execute(value).succeeds()
		long := c.prepare("SELECT SUBSTRING(b, 4) AS tail FROM big WHERE SUBSTRING(b, 4) = ?")
		long.sendLong(0, value)
		long.execute("").hasRows(1)
		c.decide()
		c.query("SELECT b FROM big").gives("new" + value)
	})
}

func TestCollationAbove255OnRowsInDoubt(t *testing.T) {
	id, _ := nopadCollation(t)
	sameOnRowsInDoubt(t, bstModes, func(c stackedVisit) {
		c.changeUser(account{schema: withBST, collation: id}).succeeds()
		// The two strings are equal in the default collation.
		c.prepare("UPDATE t SET v = v + IF(? = 'ž ', 1000, 100), s = ? WHERE id = 1").execute("ž", "ž").succeeds()
		c.query("SELECT s, 'a' = 'a ' AS padded FROM t WHERE id = 1 AND v < 1000").gives("ž,0")
		c.decide()
		c.query("SELECT v FROM t WHERE id = 1").gives("111")
	})
}

func TestLoadDataLocalOnRowsInDoubt(t *testing.T) {
	load := "LOAD DATA LOCAL INFILE '" + decoy(t) + "' REPLACE INTO TABLE t"
	sameOnRowsInDoubt(t, bstModes, func(c stackedVisit) {
		c.file = []string{"1\t5\tfrom the client\n"}
		c.decideOnceWaiting(func() *reply { return c.query(load) }).succeeds()
		c.query("SELECT * FROM t").gives("1,5,from the client; 2,21,NULL; 3,30,ç")
	})
}

func TestPreparedCommitOfAStackedWrite(t *testing.T) {
	sameOnRowsInDoubt(t, bstModes, func(c stackedVisit) {
		double := c.prepare("UPDATE t SET v = v * 2 WHERE id = ?")
		c.do("BEGIN")
		double.execute("1").inTransaction(true)
		c.prepare("COMMIT").execute().inTransaction(false)
		c.unrecorded(func() { c.doubt.Proxy().Waits("SELECT v FROM t WHERE id = 1") })
		c.do("BEGIN")
		double.execute("2").inTransaction(true)
		c.prepare("ROLLBACK").execute().inTransaction(false)
		c.decide()
		c.another().query("SELECT v FROM t FOR UPDATE").gives("22; 21; 30")
	})
}

func TestMultiStatementsOnRowsInDoubt(t *testing.T) {
	sameOnRowsInDoubt(t, bstModes, func(c stackedVisit) {
		c.query("UPDATE t SET v = v * 2; SELECT s FROM t WHERE v < 25; BEGIN; DELETE FROM t WHERE id = 2; ROLLBACK; SELECT id FROM t WHERE v > 25").gives("a; 2; 3")
		c.unrecorded(func() {
			c.query("SET innodb_lock_wait_timeout = 0; SELECT v FROM t; DELETE FROM t").fails(1205)
			c.do("SET innodb_lock_wait_timeout = DEFAULT")
		})
		r := c.start("SELECT s FROM t WHERE v < 25; SELECT v FROM t; SELECT 7").readResult().gives("a")
		c.decideOnceWaiting(r.readResults).gives("a; 22; 42; 60; 7")
	})
}

func TestDeadlockOnRowsInDoubt(t *testing.T) {
	sameOnRowsInDoubt(t, bstModes, func(c stackedVisit) {
		// The server picks the lighter transaction as the victim.
		heavy := c.another()
		heavy.do("BEGIN", "UPDATE t SET v = v + 100 WHERE id = 2")
		for id := range 50 {
			heavy.do(fmt.Sprintf("INSERT INTO t (id, v) VALUES (%d, 0)", 10+id))
		}
		c.do("BEGIN")
		c.query("UPDATE t SET v = v + 5000 WHERE id = 1").inTransaction(true)
		blocked := heavy.start("UPDATE t SET v = v + 100 WHERE id = 1")
		awaitRowLock(c.t, c.site, heavy)
		c.query("UPDATE t SET v = v + 5000 WHERE id = 2").fails(1213)
		blocked.readResults().succeeds()
		heavy.do("COMMIT")

		// A proxy that took the transaction for open would leave this write uncommitted, or in parts.
		c.query("UPDATE t SET v = v * 2 WHERE id = 1").inTransaction(false)
		c.do("ROLLBACK")
		c.decide()
		heavy.query("SELECT v FROM t WHERE id < 3 FOR UPDATE").gives("222; 121")
	})
}

// awaitRowLock waits until c is blocked in the server, whatever the proxy has made of its statement.
func awaitRowLock(t *testing.T, site *rig.Site, c *client) {
	t.Helper()
	watcher := site.Root(t)
	defer watcher.Close()
	// information_schema.innodb_trx is not refreshed while it is polled.
	waiting := regexp.MustCompile(fmt.Sprintf(`LOCK WAIT .*\n\w+ thread id %d,`, c.id))
	rig.Eventually(t, "it waits for a row", func() bool { return waiting.MatchString(watcher.Result("SHOW ENGINE INNODB STATUS")) })
}
