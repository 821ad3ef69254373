package sql_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

const uncertainRead = balanceOf1 + " FOR UPDATE"

func TestAStatementsTimeLimitEndsItsWait(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy("innodb_lock_wait_timeout=3600")
	if d.Has(rig.SetStatement) {
		c.Want("error 1969", "SET STATEMENT max_statement_time = 0.3 FOR "+uncertainRead)
		c.Do("SET max_statement_time = 0.3").Want("error 1969", "DELETE FROM account WHERE balance = 90")
		return
	}
	c.Want("error 3024", "SELECT /*+ MAX_EXECUTION_TIME(300) */ balance FROM account FOR UPDATE")
	c.Do("SET max_execution_time = 300").Want("error 3024", uncertainRead)
	c.Waits("DELETE FROM account WHERE balance = 90") // that limit is for SELECT alone
}

func TestNoWaitOnAHeldKeyGetsTheServersError(t *testing.T) {
	d := bank(t)
	rig.Need(t, d.Server, rig.NoWait)
	d.Doubt("t", withdraw)
	d.Proxy().Do("BEGIN", "UPDATE account SET owner = '' WHERE id < 3")
	clauses := []string{"FOR UPDATE", "LOCK IN SHARE MODE"}
	if d.Has(rig.LockOf) {
		clauses[1] = "FOR SHARE"
	}
	c := d.Proxy("innodb_lock_wait_timeout=3600")
	for _, clause := range clauses {
		c.Want(d.Direct().Result("SELECT id FROM account WHERE id = 2 "+clause+" NOWAIT"), "SELECT id FROM account WHERE id = 1 "+clause+" NOWAIT")
	}
}

func TestServerDefaults(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, "--innodb-rollback-on-timeout=ON", "--autocommit=OFF").Start(t)
	account := func(t *testing.T) *rig.Schema {
		d := site.Schema(t, "CREATE TABLE account (id INT PRIMARY KEY, balance INT)", "INSERT INTO account VALUES (1, 100), (2, 50)", "COMMIT")
		d.Doubt("t", withdraw)
		return d
	}
	const all, credit = "SELECT balance FROM account ORDER BY id", "UPDATE account SET balance = 60 WHERE id = 2"
	decide := func(d *rig.Schema) *rig.Conn { return d.Proxy("autocommit=1").Do("XA COMMIT " + d.Xid("t")) }

	t.Run("without autocommit, ROLLBACK undoes the first statement", func(t *testing.T) {
		d := account(t)
		c := d.Proxy().Do("UPDATE account SET balance = balance * 2", "ROLLBACK", "UPDATE account SET balance = balance + 1", "COMMIT")
		c.Do("SET autocommit = 1", "UPDATE account SET balance = balance + 1", "ROLLBACK")
		decide(d).Want("92; 52", all)
	})
	t.Run("a timeout rolls the transaction back", func(t *testing.T) {
		d := account(t)
		c := d.Proxy(impatient).Do("BEGIN", credit)
		c.Want("error 1205", uncertainRead)
		c.Do("BEGIN", "COMMIT")
		decide(d).Want("90; 50", all)
	})
	t.Run("and a branch", func(t *testing.T) {
		d := account(t)
		xid := d.Xid("u")
		c := d.Proxy(impatient).Do("XA START "+xid, credit)
		c.Want("error 1205", uncertainRead)
		c.Want("error 1399", credit)
		c.Do("XA END "+xid).Want("error 1613", "XA COMMIT "+xid+" ONE PHASE")
		decide(d).Want("90; 50", all)
	})
}
