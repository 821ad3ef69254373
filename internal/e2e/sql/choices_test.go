package sql_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestNoWait(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	holder := d.Direct().Do("BEGIN", "SELECT * FROM account WHERE id = 2 FOR UPDATE")
	want := d.Direct().Result("SELECT * FROM account WHERE id = 2 FOR UPDATE NOWAIT") // 1205, 3572, or a syntax error
	holder.Do("ROLLBACK")
	c := d.Proxy("innodb_lock_wait_timeout=1000")
	c.Want(want, balanceOf1+" FOR UPDATE NOWAIT")
	if d.Has(rig.NoWait) {
		c.Want("ada", "SELECT owner FROM account WHERE id = 1 FOR UPDATE NOWAIT")
	}
	if d.Has(rig.SetStatement) {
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
	c.Want("error 1105", "COMMIT")
	c.Want("3", "SELECT COUNT(*) FROM account")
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

func TestAssumedCommitStaysVisibleOnceItComesTrue(t *testing.T) {
	d := bank(t)
	id := d.Doubt("t", withdraw)
	d.Doubt("other", "UPDATE account SET balance = 51 WHERE id = 2")
	const balances = "SELECT balance FROM account WHERE id < 3 ORDER BY id"
	c := d.Proxy(impatient).Do("SET bst_assume = '"+id+"'", "BEGIN")
	c.Want("90; 50", balances)
	d.Decide("t", true)
	c.Want("90; 50", balances)
}

func TestRollbackEndsAFalseAssumptionWithoutAutocommit(t *testing.T) {
	d := bank(t)
	id := d.Doubt("t", withdraw)
	c := d.Proxy(impatient).Do("SET autocommit = 0", "SET bst_assume = '"+id+"'")
	d.Decide("t", false)
	c.Want("error 1105", withdraw)
	c.Do("ROLLBACK").Want("1 affected", withdraw)
}

func TestCommitFailsIfItsAssumptionHasTurnedOutFalse(t *testing.T) {
	d := bank(t)
	id := d.Doubt("t", withdraw)
	c := d.Proxy(impatient).Do("SET bst_assume = '"+id+"'", "BEGIN", "UPDATE account SET balance = 1 WHERE id = 3")
	d.Decide("t", false)
	c.Want("error 1105", "COMMIT")
}

func TestLockingReadIntoAVariableRunsInTheOneAssumedOutcome(t *testing.T) {
	d := bank(t)
	id := d.Doubt("t", withdraw)
	d.Proxy(impatient).Do("SET bst_assume = '"+id+"'").Want("90", "SELECT @n := balance FROM account WHERE id = 1 FOR UPDATE")
}
