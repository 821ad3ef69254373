package rules_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
)

var levels = []string{"READ UNCOMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"}

func book(id, flight, seats int) string {
	return fmt.Sprintf("INSERT INTO booking (id, flight, seats) VALUES (%d, %d, %d)", id, flight, seats)
}

func violated(result string) bool {
	return result == "error 4025" || result == "error 3819" || result == "error 1451" || result == "error 1452"
}

// later runs a statement in the background.
func later(c *rig.Conn, statement string) <-chan string {
	done := make(chan string, 1)
	go func() { done <- c.Result(statement) }()
	return done
}

func awaitQueued(direct *rig.Conn, n int) {
	direct.Await(fmt.Sprint(n), "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE '%SELECT CAST(uses%' AND id <> CONNECTION_ID()")
}

// withPlainTable gives the test plain.t, which has no BST. A branch that writes it stays prepared.
func withPlainTable(t *testing.T, d *rig.Schema) {
	c := d.Proxy().Do("CREATE DATABASE plain", "CREATE TABLE plain.t (id INT PRIMARY KEY)")
	t.Cleanup(func() { c.Do("DROP DATABASE plain") })
}

func TestWritersOfOneGroupFillItWithoutDeadlocks(t *testing.T) {
	d := bank(t)
	d.Proxy().Do(book(1, 7, 140))
	var booked atomic.Int64
	var clients sync.WaitGroup
	for i := range 8 {
		c := d.Proxy().Do("SET SESSION TRANSACTION ISOLATION LEVEL "+levels[i%4], fmt.Sprint("SET autocommit = ", i/4))
		clients.Go(func() {
			for n := range 20 {
				switch got := c.Result("INSERT INTO booking (flight, seats) VALUES (7, 1)"); {
				case got == "1 affected":
					booked.Add(1)
				case !violated(got):
					t.Errorf("an insert got %s", got)
				}
				if n%2 == 1 {
					c.Want("", "COMMIT")
				}
			}
		})
	}
	if clients.Wait(); booked.Load() != 40 {
		t.Errorf("%d of the 40 free seats were booked", booked.Load())
	}
	d.Direct().Want("180", "SELECT SUM(seats) FROM booking")
}

func TestARefusedPrepareKeepsTheGroups(t *testing.T) {
	d := bank(t)
	xid := d.Xid("x")
	c := d.Proxy().Do("XA START "+xid, book(1, 7, 100), book(2, 8, 100))
	c.Want("error 1399", "XA PREPARE "+xid)
	c.Do(book(3, 8, 1))
	d.Proxy().Waits(book(4, 7, 100))
	c.Do("XA END "+xid, "XA COMMIT "+xid+" ONE PHASE")
	d.Direct().Want("100", "SELECT SUM(seats) FROM booking WHERE flight = 7")
}

func TestAGroupIsClaimedAgainAfterAProcedureHasLetGo(t *testing.T) {
	for _, body := range []string{"ROLLBACK TO s", "ROLLBACK AND CHAIN", "BEGIN COMMIT; START TRANSACTION; END"} {
		t.Run(body, func(t *testing.T) {
			d := bank(t)
			c := d.Proxy().Do("DROP PROCEDURE IF EXISTS lets_go", "CREATE PROCEDURE lets_go() "+body)
			c.Do("BEGIN", "SAVEPOINT s", book(1, 7, 50), "CALL lets_go()", book(2, 7, 100))
			d.Proxy().Waits(book(3, 7, 100))
			c.Do("ROLLBACK")
		})
	}
}

func TestAProcedureCannotWriteForAQueryAfterLettingGo(t *testing.T) {
	d := bank(t)
	c := d.Proxy().Do("INSERT INTO shift VALUES (1, 1, 0, 8)", "CREATE PROCEDURE marks() SAVEPOINT s",
		"CREATE PROCEDURE unmarks() BEGIN ROLLBACK TO s; DELETE FROM shift; END", "CREATE PROCEDURE both_marks() BEGIN CALL marks(); CALL unmarks(); END")
	for _, savepoint := range []string{"SAVEPOINT s", "CALL marks()"} {
		fails(t, c.Do("BEGIN", savepoint), "CALL unmarks()", "`no_overlap`", "savepoint")
		c.Do("ROLLBACK")
	}
	c.Do("BEGIN", "CALL both_marks()", "COMMIT").Want("", "SELECT * FROM shift")
}

// A transaction whose first write is undone loses all its locks, and those who were queued for it go on.
func TestAnUndoneWriterStartsAtTheBackOfTheQueue(t *testing.T) {
	d := bank(t)
	direct, first, second, third := d.Direct(), d.Proxy(), d.Proxy(), d.Proxy()
	first.Do("BEGIN", "SAVEPOINT s", book(1, 7, 1))
	secondDone := later(second.Do("BEGIN"), book(2, 7, 1))
	awaitQueued(direct, 1)
	thirdDone := later(third, book(3, 7, 1))
	awaitQueued(direct, 2)
	first.Do("ROLLBACK TO s")
	got := <-secondDone
	first.Do("SET innodb_lock_wait_timeout = 1").Want("1 affected", book(4, 8, 1)) // nobody has that group
	firstDone := later(first.Do("SET innodb_lock_wait_timeout = DEFAULT"), book(5, 7, 1))
	direct.Await("2", "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE '%\\_bst\\_claims%' AND id <> CONNECTION_ID()")
	second.Do("COMMIT")
	if got += ", " + <-thirdDone + ", " + <-firstDone; got != "1 affected, 1 affected, 1 affected" {
		t.Errorf("the three inserts got %s", got)
	}
	first.Do("COMMIT")
}

func TestAViolationIsASerializableRead(t *testing.T) {
	d := bank(t)
	c := d.Proxy().Do(book(1, 7, 180), "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "BEGIN")
	fails(t, c, book(2, 7, 1), "`capacity`")
	d.Proxy().Waits("DELETE FROM booking WHERE id = 1")
	c.Do("COMMIT")
}

// useEverySlot returns once each slot has served another transaction, which shows that none is lost or locked. It needs booking 999.
func useEverySlot(t *testing.T, d *rig.Schema, but int) {
	t.Helper()
	direct, c := d.Direct(), d.Proxy("innodb_lock_wait_timeout=1")
	direct.Do("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED", "CREATE TEMPORARY TABLE earlier (PRIMARY KEY (slot)) SELECT * FROM _bst_claims")
	rig.Eventually(t, "every slot has been used again", func() bool {
		for range 32 {
			c.Do("UPDATE booking SET seats = 3 - seats WHERE id = 999")
		}
		return direct.Result("SELECT COUNT(*) FROM _bst_claims JOIN earlier USING (slot, uses)") == fmt.Sprint(but)
	})
}

func TestAPreparedBranchKeepsASlotThatItHasOnlyLocked(t *testing.T) {
	d := bank(t)
	withPlainTable(t, d)
	xid := d.Xid("x")
	c := d.Proxy().Do(book(999, 999, 1), "XA START "+xid, "INSERT INTO plain.t VALUES (1)")
	fails(t, c, book(1, 7, 181), "`capacity`")
	c.Do("XA END "+xid, "XA PREPARE "+xid)
	defer c.Do("XA ROLLBACK " + xid)
	time.Sleep(500 * time.Millisecond) // for a sweep
	useEverySlot(t, d, 1)
}

// The server goes on rolling back after it has hung up, and a query must not count on the rows that it has yet to restore.
func TestAQueryWaitsForTheRollbackOfAKilledWriter(t *testing.T) {
	d := bank(t)
	withPlainTable(t, d)
	const digits = "(SELECT 0 n UNION SELECT 1 UNION SELECT 2 UNION SELECT 3 UNION SELECT 4 UNION SELECT 5 UNION SELECT 6 UNION SELECT 7)"
	next, c := d.Proxy(), d.Proxy().Do("INSERT INTO shift VALUES (1, 1, 0, 8)", "CREATE PROCEDURE dies() KILL CONNECTION_ID()", "BEGIN", "DELETE FROM shift WHERE id = 1",
		fmt.Sprintf("INSERT INTO plain.t SELECT CONCAT(a.n, b.n, c.n, d.n, e.n) FROM %[1]s a, %[1]s b, %[1]s c, %[1]s d, %[1]s e", digits))
	if got := c.Result("CALL dies()"); got == "" {
		t.Fatal("the connection has survived")
	}
	fails(t, next, "INSERT INTO shift VALUES (2, 1, 4, 9)", "`no_overlap`")
}

func TestAnInterruptedStatementLeavesNoTransactionOpen(t *testing.T) {
	d := bank(t)
	c, killer, direct := d.Proxy(), d.Direct(), d.Direct()
	var victim atomic.Pointer[string]
	var done atomic.Bool
	var killing sync.WaitGroup
	defer func() { done.Store(true); killing.Wait(); c.Close() }()
	killing.Go(func() {
		for ; !done.Load(); time.Sleep(300 * time.Microsecond) {
			if id := victim.Load(); id != nil {
				killer.Result("KILL QUERY " + *id)
			}
		}
	})
	for id, start := 1, time.Now(); time.Since(start) < 2*time.Second; id++ {
		if victim.Load() == nil {
			victim.Store(new(c.Result("SELECT CONNECTION_ID()")))
		}
		switch _, err := c.Rows(book(id, id, 1)); {
		case err != nil && rig.Code(err) != 1317: // the proxy hangs up if it cannot clean up either
			victim.Store(nil)
			c.Close()
			c = d.Proxy()
		case err == nil && direct.Result(fmt.Sprint("SELECT seats FROM booking WHERE id = ", id)) != "1":
			t.Fatalf("booking %d was acknowledged, and is not committed", id)
		case err != nil && c.Result("SET TRANSACTION READ WRITE") == "error 1568":
			t.Fatalf("booking %d has left a transaction open", id)
		}
	}
}

// The check's own connection queues behind the ALTER, which waits for the transaction.
func TestACheckDoesNotKeepAnAlterWaiting(t *testing.T) {
	d := bank(t)
	c := d.Proxy().Do("BEGIN", book(1, 7, 1))
	altered := later(d.Direct(), "ALTER TABLE booking COMMENT 'altered'")
	d.Direct().Await("1", "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE 'ALTER%' AND state LIKE '%metadata lock'")
	start := time.Now()
	if fails(t, c, book(2, 7, 1), "1205", "waits for this transaction"); time.Since(start) > 25*time.Second {
		t.Error("it has waited for its timeout")
	}
	if c.Do("COMMIT"); <-altered != "" {
		t.Error("the ALTER has failed")
	}
	c.Do(book(2, 7, 1)).Want("1; 2", "SELECT id FROM booking")
}

// twoOrigins has two transactions commit at once from different sites, each owing checks of one group at both.
func twoOrigins(t *testing.T, c *rig.Cluster) {
	write := func(origin string, id int) *rig.Conn {
		return c.Dial(t, origin, "").Do("SET innodb_lock_wait_timeout = 20", "BEGIN",
			fmt.Sprintf("INSERT INTO store.t VALUES (%d, 1)", id), fmt.Sprintf("INSERT INTO hq.t VALUES (%d, 1)", id))
	}
	ahead := write("hq", 1).Do("SET CONSTRAINTS ALL IMMEDIATE")
	fromStore, fromHQ := later(write("store", 2), "COMMIT"), later(write("hq", 3), "COMMIT")
	store, hq := c.Direct(t, "store"), c.Direct(t, "hq")
	rig.Eventually(t, "both are queued", func() bool {
		const queued = "SELECT 1 FROM information_schema.processlist WHERE info LIKE '%SELECT CAST(uses%' AND id <> CONNECTION_ID()"
		return strings.Count(store.Result(queued)+hq.Result(queued), "1") == 2
	})
	ahead.Do("COMMIT")
	if got := <-fromStore + <-fromHQ; got != "" {
		t.Errorf("the commits got %s", got)
	}
	store.Want("3", "SELECT SUM(n) FROM t")
	hq.Want("3", "SELECT SUM(n) FROM t")
}
