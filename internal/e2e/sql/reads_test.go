package sql_test

import (
	"fmt"
	"strings"
	"testing"
)

const (
	double     = "UPDATE account SET balance = balance * 2 WHERE id = 1"
	balanceOf1 = "SELECT balance FROM account WHERE id = 1"
)

func TestPlainReadWaitsOnlyOnceACommitIsOnTop(t *testing.T) {
	d := bank(t, "CREATE VIEW rich AS SELECT id, balance FROM account WHERE balance > 60")
	d.Doubt("t", withdraw)
	c := withoutConflictCheck(d)
	c.Want("100", balanceOf1)
	c.Want("1,100", "SELECT * FROM rich")
	c.Want("", "SELECT balance INTO @b FROM account WHERE id = 1")
	c.Want("100", "SELECT @b")
	c.Waits(balanceOf1 + " FOR UPDATE")
	c.Waits(balanceOf1 + " LOCK IN SHARE MODE")
	c.Waits("SET @b = (" + balanceOf1 + ")")
	c.Do("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "BEGIN")
	c.Waits(balanceOf1)
	c.Do("COMMIT", "BEGIN")
	c.Want("100", balanceOf1)
	c.Do(double)
	c.Waits(balanceOf1)
	d.Proxy().Want("100", balanceOf1)
	c.Do("COMMIT")
	c.Waits(balanceOf1)
	c.Waits("SELECT * FROM rich")
	c.Want("1", "SELECT id FROM rich")
	c.Want("ada", "SELECT owner FROM account WHERE id = 1 AND balance > 150")
	c.Want("50", "SELECT balance FROM account WHERE id = 2")
}

func TestStackedCommitCoversWhatIsUnderIt(t *testing.T) {
	d := bank(t)
	d.Doubt("under", withdraw)
	d.Doubt("top", double)
	d.Proxy().Want("100", balanceOf1)
	d.Decide("top", true)
	d.Proxy().Waits(balanceOf1)
	d.Decide("under", true)
	d.Proxy().Want("180", balanceOf1)
}

// The base row of the old snapshot is 200, which never existed.
func TestOldSnapshotNeverShowsAValueThatNeverExisted(t *testing.T) {
	d := bank(t, "CREATE VIEW everyone AS SELECT * FROM account", "CREATE PROCEDURE report() "+balanceOf1)
	d.Doubt("t", withdraw)
	d.Proxy().Do(double)
	old := withoutConflictCheck(d).Do("START TRANSACTION WITH CONSISTENT SNAPSHOT")
	d.Decide("t", true)
	d.Direct().Await("180", balanceOf1)
	old.Want("180", balanceOf1)
	old.Want("230", "SELECT SUM(balance) FROM account")
	old.Want("1,ada,180; 2,bob,50; 3,cy,0", "SELECT * FROM account WHERE id < ? ORDER BY id", 9)
	old.Waits("SELECT balance FROM everyone WHERE id = 1")
	old.Waits("CALL report()")
	old.Do("UPDATE account SET balance = balance + 1 WHERE id = 1")
	old.Want("181", balanceOf1)
	old.Do("COMMIT")
	d.AwaitClean()
}

func TestReadsRepeatAcrossADecision(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw, "UPDATE account SET balance = balance + 10 WHERE id = 2")
	repeatable, committed := withoutConflictCheck(d).Do("BEGIN"), d.Proxy().Do("SET TRANSACTION ISOLATION LEVEL READ COMMITTED", "BEGIN")
	repeatable.Want("100", balanceOf1)
	committed.Want("100", balanceOf1)
	d.Decide("t", true)
	repeatable.Want("100; 50; 0", "SELECT balance FROM account ORDER BY id")
	repeatable.Want("90", balanceOf1+" FOR UPDATE")
	committed.Want("90; 60; 0", "SELECT balance FROM account ORDER BY id")
	repeatable.Do("COMMIT AND CHAIN").Want("90; 60; 0", "SELECT balance FROM account ORDER BY id")
}

func TestSnapshotThatReadAroundACommitCannotAlsoSeeIt(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw, "UPDATE account SET balance = balance + 10 WHERE id = 2")
	d.Proxy().Do(double)
	c := d.Proxy().Do("BEGIN")
	c.Want("50", "SELECT balance FROM account WHERE id = 2")
	d.Decide("t", true)
	c.Want("error 1205", balanceOf1)
	c.Do("ROLLBACK").Want("180", balanceOf1)
}

func TestDecisionIsUsableBeforeItIsFolded(t *testing.T) {
	d := schema(t, "CREATE TABLE account (id INT PRIMARY KEY, balance INT, size ENUM('small', 'big'))", "INSERT INTO account VALUES (1, 100, 'big'), (2, 5, 'small')")
	d.Doubt("t", withdraw, "INSERT INTO account VALUES (3, 7, 'big')", "DELETE FROM account WHERE id = 2")
	holder := d.Proxy().Do("BEGIN", "SELECT COUNT(*) FROM account FOR UPDATE")
	d.Decide("t", true)
	d.Direct().Want("100", balanceOf1)
	c := d.Proxy()
	c.Want("1,90,big; 3,7,big", "SELECT * FROM account")
	c.Want("1,90,2", "SELECT id, balance, size + 0 FROM account WHERE id = ?", 1)
	c.Want("", "SELECT * FROM account WHERE id = 2")
	c.Want("97", "SELECT SUM(l.balance) FROM account l LEFT JOIN account r ON r.id = l.id + 2")
	holder.Want("90", balanceOf1+" FOR UPDATE")
	holder.Want("1 affected", double)
	holder.Want("1 affected", "INSERT INTO account VALUES (2, 1, 'small')")
	holder.Do("COMMIT")
	d.Direct().Await("1,180; 2,1; 3,7", "SELECT id, balance FROM account")
	d.AwaitClean()
}

// The fold locks table by table. If it waited for the last, a deadlock's victim would be the client, which holds less.
func TestAFoldMakesNoClientADeadlocksVictim(t *testing.T) {
	var setup, writes []string
	for _, table := range strings.Fields("a b c d e f g h") {
		setup = append(setup, "CREATE TABLE "+table+" (id INT PRIMARY KEY, n INT)", "INSERT INTO "+table+" VALUES (1, 1)")
		writes = append(writes, "UPDATE "+table+" SET n = 2 WHERE id = 1")
	}
	d := schema(t, setup...)
	d.Doubt("t", writes...)
	holder := d.Proxy().Do("BEGIN", "SELECT id FROM h WHERE id = 1 FOR UPDATE")
	d.Decide("t", true)
	holder.Want("1 affected", "UPDATE a SET n = n + 1 WHERE id = 1")
	holder.Do("COMMIT")
	d.Direct().Await("3,2", "SELECT a.n, h.n FROM a, h")
}

// An application may lock a row first, and count on its later snapshot being newer than that.
func TestLockingStatementTakesNoSnapshot(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy().Do("BEGIN", "SELECT owner FROM account WHERE id = 1 FOR UPDATE", double, "UPDATE account SET balance = balance + 1 WHERE id = 1 LIMIT 1")
	d.Proxy().Do("UPDATE account SET balance = 51 WHERE id = 2")
	c.Want("51", "SELECT balance FROM account WHERE id = 2")
}

func TestOwnWriteThatLeavesTheBaseRowAloneIsNotReadFromAnOldSnapshot(t *testing.T) {
	d := bank(t)
	c := withoutConflictCheck(d, impatient, "clientFoundRows=true").Do("BEGIN", "SELECT * FROM account WHERE id = 2")
	d.Proxy().Do("UPDATE account SET balance = 70 WHERE id = 1")
	d.Doubt("t", withdraw)
	c.Want("1 affected", "UPDATE account SET balance = 70 WHERE id = 1")
	d.Decide("t", true)
	// The update changed 60 to 70, so the transaction must see it.
	if got := c.Result("SELECT balance FROM account WHERE id = 1"); got != "70" && got != "error 1205" {
		t.Errorf("it reads %s after writing 70", got)
	}
}

func TestLockingReadDoesNotBringHalfACommitIntoTheSnapshot(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw, "UPDATE account SET balance = balance + 10 WHERE id = 2")
	c := withoutConflictCheck(d, impatient).Do("BEGIN")
	c.Want("150", "SELECT SUM(balance) FROM account")
	c.Want("1", "SELECT id FROM account WHERE id = 1 FOR UPDATE") // keeps the fold out
	d.Decide("t", true)
	c.Want("90", "SELECT balance FROM account WHERE id = 1 FOR UPDATE")
	if got := c.Result("SELECT SUM(balance) FROM account"); got != "150" && got != "error 1205" {
		t.Errorf("the total is %s, and 150 in every outcome", got)
	}
}

func TestPlainReadIntoAVariableDoesNotWaitAtReadCommitted(t *testing.T) {
	for _, reads := range []string{"certain", "stale"} {
		t.Run(reads, func(t *testing.T) {
			d := bank(t)
			d.Doubt("t", withdraw)
			c := d.Proxy(impatient).Do("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED", "SET bst_reads = '"+reads+"'", "BEGIN")
			c.Want("100", "SELECT @n := balance FROM account WHERE id = 1")
		})
	}
}

func TestReadUncommittedSeesOpenWritesBesideAKeyInDoubt(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	d.Proxy().Do("BEGIN", "UPDATE account SET balance = 1 WHERE id = 2")
	d.Proxy().Do("SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED").Want("2", "SELECT id FROM account WHERE balance = 1")
}

func TestIsolationOfTheNextTransactionOutlastsStatementsThatBeginNone(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy().Do("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE")
	c.Want("error 1146", "SELECT * FROM missing")
	c.Want("error 1054", "SELECT missing FROM account WHERE id = 2")
	c.Do("BEGIN", "SELECT * FROM account WHERE id = 2")
	d.Direct().Waits("UPDATE account SET balance = 0 WHERE id = 2") // so the backend still has the level
	c.Waits(balanceOf1)
}

// Its base rows would otherwise be newer than the heads that it has judged them by.
func TestSerializableReadInAutocommitKeepsToItsSnapshot(t *testing.T) {
	d := bank(t)
	d.Doubt("under", withdraw)
	// The read must put another version in place of this row, as long as the fold cannot.
	d.Doubt("decided", "UPDATE account SET balance = 51 WHERE id = 2")
	holder := d.Direct().Do("BEGIN", "SELECT 1 FROM account WHERE id = 2 LOCK IN SHARE MODE")
	d.Decide("decided", true)
	writer := d.Proxy().Do("BEGIN", double)
	d.Proxy("innodb_lock_wait_timeout=1").Do("SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE").
		Want("1,100; 2,51", "SELECT id, balance FROM account WHERE id BETWEEN 1 AND 2")
	writer.Do("ROLLBACK")
	holder.Do("ROLLBACK")
}

func TestADirtyReadShowsARowOnceWhileItIsFolded(t *testing.T) {
	d := schema(t, "CREATE TABLE t (id INT PRIMARY KEY)", "INSERT INTO t VALUES (0)")
	c := d.Proxy().Do("SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED")
	for id := 1; id <= 30; id++ {
		name := fmt.Sprint("t", id)
		d.Doubt(name, fmt.Sprintf("INSERT INTO t VALUES (%d)", id))
		decided := make(chan struct{})
		go func() {
			defer close(decided)
			d.Decide(name, true)
		}()
		for reading := true; reading; {
			c.Want("0", "SELECT COUNT(*) - COUNT(DISTINCT id) FROM t")
			select {
			case <-decided:
				reading = false
			default:
			}
		}
	}
}
