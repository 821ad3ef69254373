package sql_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

const (
	double     = "UPDATE account SET balance = balance * 2 WHERE id = 1"
	balanceOf1 = "SELECT balance FROM account WHERE id = 1"
)

func TestPlainReadWaitsOnlyOnceACommitIsOnTop(t *testing.T) {
	d := bank(t, "CREATE VIEW rich AS SELECT id, balance FROM account WHERE balance > 60")
	d.Doubt("t", withdraw)
	c := d.Proxy()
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
	old := d.Proxy().Do("START TRANSACTION WITH CONSISTENT SNAPSHOT")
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
	repeatable, committed := d.Proxy().Do("BEGIN"), d.Proxy().Do("SET TRANSACTION ISOLATION LEVEL READ COMMITTED", "BEGIN")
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

// An application may lock a row first, and count on its later snapshot being newer than that.
func TestLockingStatementTakesNoSnapshot(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy().Do("BEGIN", "SELECT owner FROM account WHERE id = 1 FOR UPDATE", double, "UPDATE account SET balance = balance + 1 WHERE id = 1 LIMIT 1")
	d.Proxy().Do("UPDATE account SET balance = 51 WHERE id = 2")
	c.Want("51", "SELECT balance FROM account WHERE id = 2")
}

func TestWaiterWakesAndHoldsNoLockMeanwhile(t *testing.T) {
	for _, statement := range []string{"UPDATE account SET owner = 'x' WHERE id = 1 AND balance < 95", "SELECT 'x' FROM account WHERE id = 1 AND balance < 95 FOR UPDATE"} {
		t.Run(statement, func(t *testing.T) {
			d := bank(t)
			id := d.Doubt("t", withdraw)
			c := d.Proxy().Do("BEGIN", "UPDATE account SET balance = 1 WHERE id = 3")
			connection := c.Result("SELECT CONNECTION_ID()")
			result := background(d, c, statement)
			if reason := d.AwaitWaiting(connection); !strings.Contains(reason, id) {
				t.Errorf("the reason %q does not name %s", reason, id)
			}
			d.Proxy("innodb_lock_wait_timeout=5").Want("1 affected", "UPDATE account SET balance = balance + 1 WHERE id = 1")
			d.Decide("t", true)
			if got := <-result; got != "1 affected" && got != "x" {
				t.Errorf("after the decision: %s", got)
			}
			c.Do("COMMIT").Want("91; 50; 1", "SELECT balance FROM account ORDER BY id")
		})
	}
}

func TestStatementsThatWaitedForTheBranchGoOnAfterItsTermination(t *testing.T) {
	d := bank(t)
	branch := d.Proxy().Do("XA START "+d.Xid("t"), withdraw, "XA END "+d.Xid("t"))
	statements := []string{double, "UPDATE IGNORE account SET balance = balance * 2 WHERE id = 1", "INSERT INTO account VALUES (1, '', 0) ON DUPLICATE KEY UPDATE balance = balance * 2"}
	results := make(chan string)
	for _, statement := range statements {
		c := d.Proxy()
		go func() { results <- c.Result(statement) }()
	}
	open := d.Proxy().Do("BEGIN", "UPDATE account SET balance = 7 WHERE id = 3")
	go func() { results <- open.Result(double) + open.Result("COMMIT") }()
	direct := d.Direct()
	direct.Await("4", "SELECT COUNT(*) FROM information_schema.processlist WHERE db = DATABASE() AND info LIKE '%* 2%' AND id <> CONNECTION_ID()")
	branch.Do("XA PREPARE " + d.Xid("t"))
	for range len(statements) + 1 {
		if got := <-results; !strings.HasSuffix(got, " affected") || got == "0 affected" {
			t.Errorf("a waiter got %s", got)
		}
	}
	branch.Do("XA COMMIT "+d.Xid("t")).Want("1440; 50; 7", "SELECT balance FROM account ORDER BY id")
}

func TestNoWait(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	// MySQL 5.7 has no such syntax.
	want := map[bool]string{true: "error 1205", false: "error 1064"}[d.Server.MariaDB()]
	c := d.Proxy("innodb_lock_wait_timeout=1000")
	c.Want(want, balanceOf1+" FOR UPDATE NOWAIT")
	if d.Server.MariaDB() {
		c.Want("ada", "SELECT owner FROM account WHERE id = 1 FOR UPDATE NOWAIT")
		c.Want(want, balanceOf1+" FOR UPDATE WAIT 0")
		c.Want(want, "SET STATEMENT innodb_lock_wait_timeout = 0 FOR "+balanceOf1+" FOR UPDATE")
	}
}

func warnings(c *rig.Conn) string { return c.Result("SHOW WARNINGS") }

func TestStaleReads(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy().Do("SET bst_reads = 'stale'")
	c.Want("100", balanceOf1)
	c.Want("", "SHOW WARNINGS")
	c.Do(double).Want("200", balanceOf1)
	if !strings.Contains(warnings(c), "may never have existed") {
		t.Errorf("no warning: %s", warnings(c))
	}
	c.Waits(balanceOf1 + " FOR UPDATE")
	c.Do("SET @@session.bst_reads = DEFAULT").Waits(balanceOf1)
	c.Want("error 1231", "SET bst_reads = 'maybe'")
	c.Want("error 1064", "SET bst_reads = 'stale', autocommit = 0")
}

func TestPossibleReads(t *testing.T) {
	d := bank(t)
	a, b := d.Doubt("a", withdraw), d.Doubt("b", "INSERT INTO account VALUES (0, 'bob', 5)")
	ids := strings.NewReplacer("A", a, "B", b).Replace
	c := d.Proxy()
	c.Want("", "SET bst_reads = ?", "possible")
	c.Want("2,50,TRUE", "SELECT id, balance FROM account WHERE id = ?", 2)
	c.Want("1", "SELECT 1")
	c.Want(ids("0,B; 1,")+"TRUE; 2,TRUE", "SELECT id FROM account WHERE id < ? ORDER BY id", 3)
	c.Want(ids("bob,B; bob,")+"TRUE", "SELECT owner FROM account WHERE owner = 'bob' FOR UPDATE")
	c.Want("140,"+a+" AND NOT "+b+"; 145,"+a+" AND "+b+"; 150,NOT "+a+" AND NOT "+b+"; 155,NOT "+a+" AND "+b, "SELECT SUM(balance) FROM account")
	c.Want("1 affected", "UPDATE account SET balance = 0 WHERE owner = 'bob'")
	if !strings.Contains(warnings(c), "row count depends") {
		t.Errorf("no warning: %s", warnings(c))
	}
	c.Waits("INSERT INTO account VALUES (0, '', 0)")
	d.Decide("b", true)
	c.Want("0,TRUE", "SELECT balance FROM account WHERE id = 0")
}

func TestAssume(t *testing.T) {
	for _, holds := range []bool{true, false} {
		for _, assumeCommit := range []bool{true, false} {
			t.Run("", func(t *testing.T) {
				d := bank(t)
				assumption, seen := d.Doubt("t", withdraw), "90"
				if !assumeCommit {
					assumption, seen = "NOT "+assumption, "100"
				}
				c := d.Proxy().Do("SET bst_assume = '" + assumption + "'")
				c.Want("error 1235", "XA START 'x'")
				c.Do("BEGIN").Want(seen, balanceOf1)
				c.Want(seen, balanceOf1+" FOR UPDATE")
				c.Want("1 affected", "INSERT INTO account SELECT 4, 'copy', balance FROM account WHERE id = 1")
				c.Want("1 affected", "UPDATE account SET balance = 77 WHERE id = 2")
				c.Want("77; "+seen, "SELECT balance FROM account WHERE id IN (2, 4) ORDER BY id")
				c.Do("COMMIT").Waits("SELECT balance FROM account WHERE id = 2")
				d.Decide("t", holds == assumeCommit)
				want := "2,50"
				if holds {
					want = "2,77; 4," + seen
				}
				c.Want(want, "SELECT id, balance FROM account WHERE id IN (2, 4)")
				d.AwaitClean()
			})
		}
	}
}

func TestAssumeRefusals(t *testing.T) {
	d := bank(t, "CREATE TABLE keyless (n INT)")
	id := d.Doubt("t", withdraw)
	c := d.Proxy()
	for _, text := range []string{"T99999999", "NOT", id + " AND NOT " + id, "1; DROP TABLE account"} {
		c.Want("error 1231", "SET bst_assume = '"+text+"'")
	}
	c.Do("XA START 'refusals'").Want("error 1235", "SET bst_assume = '"+id+"'")
	c.Do("XA END 'refusals'", "XA ROLLBACK 'refusals'", "SET bst_assume = '"+id+"'", "BEGIN")
	c.Want("error 1235", "INSERT INTO keyless VALUES (1)")
	c.Want("1 affected", "DELETE FROM account WHERE id = 3")
	d.Decide("t", false)
	c.Want("error 1105", balanceOf1)
	c.Do("COMMIT").Want("3", "SELECT COUNT(*) FROM account")
}

func TestOwnWriteThatLeavesTheBaseRowAloneIsNotReadFromAnOldSnapshot(t *testing.T) {
	d := bank(t)
	c := d.Proxy(impatient, "clientFoundRows=true").Do("BEGIN", "SELECT * FROM account WHERE id = 2")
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
	c := d.Proxy(impatient).Do("BEGIN")
	c.Want("150", "SELECT SUM(balance) FROM account")
	c.Want("1", "SELECT id FROM account WHERE id = 1 FOR UPDATE") // keeps the fold out
	d.Decide("t", true)
	c.Want("90", "SELECT balance FROM account WHERE id = 1 FOR UPDATE")
	if got := c.Result("SELECT SUM(balance) FROM account"); got != "150" && got != "error 1205" {
		t.Errorf("the total is %s, and 150 in every outcome", got)
	}
}

func TestAssumptionCoversItsTransactionHoweverThatStarts(t *testing.T) {
	const pay = "UPDATE ledger SET n = 1"
	for name, statements := range map[string][]string{
		"consistent snapshot": {"START TRANSACTION WITH CONSISTENT SNAPSHOT", pay, "COMMIT"},
		"explain":             {"BEGIN", "EXPLAIN " + pay, pay, "COMMIT"},
		"function":            {"SELECT pay()"},
		"procedure":           {"CALL settle()"},
		"failed statement":    {"SET autocommit = 0", "SELECT * FROM missing", pay, "COMMIT"},
	} {
		t.Run(name, func(t *testing.T) {
			d := bank(t, "CREATE TABLE ledger (id INT PRIMARY KEY, n INT)", "INSERT INTO ledger VALUES (1, 0)",
				"CREATE FUNCTION pay() RETURNS INT MODIFIES SQL DATA BEGIN "+pay+"; RETURN 1; END",
				"CREATE PROCEDURE settle() "+pay)
			c := d.Proxy(impatient).Do("SET bst_assume = '" + d.Doubt("t", withdraw) + "'")
			for _, statement := range statements {
				c.Result(statement) // a refusal will do
			}
			d.Decide("t", false)
			d.Proxy(impatient).Want("0", "SELECT n FROM ledger")
		})
	}
}
