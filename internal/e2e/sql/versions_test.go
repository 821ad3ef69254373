package sql_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestColumnBesideAnAggregateIsNotTakenForItsAlias(t *testing.T) {
	d := bank(t, "CREATE TABLE hold (id INT PRIMARY KEY, account INT, amount INT)", "INSERT INTO hold VALUES (1, 1, 5), (2, 1, 6)")
	d.Doubt("t", withdraw)
	const available = "SELECT balance - SUM(amount) AS balance FROM account a JOIN hold h ON h.account = a.id GROUP BY a.id"
	c := d.Proxy(impatient)
	c.Waits(available + " FOR UPDATE")
	c.Do(withdraw).Waits(available)
}

func TestZeroDateIsNullInVersionsToo(t *testing.T) {
	d := schema(t, "CREATE TABLE job (id INT PRIMARY KEY, done DATE NOT NULL)", "INSERT INTO job VALUES (1, '2020-01-01')")
	d.Doubt("t", "SET sql_mode = ''", "UPDATE job SET done = '0000-00-00'")
	c := d.Proxy(impatient, "sql_mode=''")
	c.Waits("SELECT id FROM job WHERE done IS NULL FOR UPDATE")
	d.Decide("t", true)
	c.Want("1", "SELECT id FROM job WHERE done IS NULL FOR UPDATE")
}

func TestRowidMeansTheKeyInVersionsToo(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy(impatient)
	c.Waits("SELECT balance FROM account WHERE _rowid = 1 FOR UPDATE")
	c.Want("1 affected", "UPDATE account SET balance = balance + 1 WHERE _rowid = 1")
	d.Decide("t", true)
	c.Want("91", "SELECT balance FROM account WHERE id = 1")
}

func TestDefaultOfAColumnSurvivesARewrittenRead(t *testing.T) {
	d := schema(t, "CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL DEFAULT 7)", "INSERT INTO t VALUES (1, 1), (2, 2)")
	d.Doubt("t", "UPDATE t SET n = 5 WHERE id = 1")
	d.Proxy(impatient).Do("UPDATE t SET n = n + 1 WHERE id = 1").Want("7; 7", "SELECT DEFAULT(n) FROM t WHERE (SELECT n > 0)")
}

func TestExtremeOfLongValuesIsComparedWhole(t *testing.T) {
	d := schema(t, "CREATE TABLE t (id INT PRIMARY KEY, s TEXT)", "INSERT INTO t VALUES (1, CONCAT(REPEAT('x', 2000), 'b')), (2, CONCAT(REPEAT('x', 2000), 'a'))")
	d.Doubt("t", "UPDATE t SET s = CONCAT(REPEAT('x', 2000), 'c') WHERE id = 2")
	c := d.Proxy(impatient)
	c.Waits("SELECT RIGHT(MAX(s), 1) FROM t FOR UPDATE")
	d.Decide("t", true)
	c.Want("c", "SELECT RIGHT(MAX(s), 1) FROM t FOR UPDATE")
}

func TestDDLRunsOnceAWriteHasSettledTheLastKeyInDoubt(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy("innodb_lock_wait_timeout=2").Do("UPDATE account SET balance = 7 WHERE id = 1")
	c.Want("", "ALTER TABLE account ADD note INT")
}

func TestBranchThatShowsVariablesIsTerminated(t *testing.T) {
	d := bank(t)
	d.Prepare("t", withdraw, "SHOW VARIABLES WHERE Variable_name IN ('sql_mode')").Close()
	d.Proxy("innodb_lock_wait_timeout=2").Want("1 affected", withdraw)
}

func TestUnionWithValuesThatCoverEveryVersionIsAnswered(t *testing.T) {
	d := bank(t)
	rig.Need(t, d.Server, "SELECT 1 UNION VALUES (2)")
	d.Doubt("t", withdraw)
	c := d.Proxy(impatient).Do("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "BEGIN")
	want := c.Result(balanceOf1 + " UNION SELECT 90 UNION SELECT 100")
	c.Want(want, balanceOf1+" UNION VALUES (90), (100)")
}
