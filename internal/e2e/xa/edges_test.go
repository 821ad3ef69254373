package xa_test

import (
	"fmt"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// The servers keep a prepared branch tied to a connection that was reset: a decision
// then reports success, does nothing, and leaves the locks until the server restarts.
func TestResetWithinGraceKeepsTheBranch(t *testing.T) {
	for _, grace := range []string{"1h", "300ms"} {
		t.Run(grace, func(t *testing.T) {
			site := newSite(t)
			site.Args = append(site.Args, "--grace", grace)
			d := bank(t, site.Start(t))
			c, x := observe(t, d.Addr, d.Name, asText), d.Xid("x")
			c.do("XA START "+x, withdraw, "XA END "+x, "XA PREPARE "+x)
			c.command(resets[0])
			if grace != "1h" {
				d.AwaitState("x", "terminated", "")
			}
			d.Decide("x", true)
			d.Proxy("innodb_lock_wait_timeout=1").Want("90", balance+" FOR UPDATE")
			d.Proxy().Want("", "XA RECOVER")
		})
	}
}

func TestResetKeepsABranchThatWasPreparedUnseen(t *testing.T) {
	t.Parallel()
	d := bank(t, newSite(t).Start(t))
	x := d.Xid("x")
	work := []string{"XA START " + x, withdraw, "XA END " + x}
	d.Proxy().Do("CREATE PROCEDURE vote() BEGIN " + strings.Join(work, "; ") + "; XA PREPARE " + x + "; END")
	for i, statements := range [][]string{{"CALL vote()"}, append(work, "XA PREPARE "+x+", '', 1e0")} {
		c := observe(t, d.Addr, d.Name, asText)
		c.do(statements...)
		c.command(resets[0])
		d.Decide("x", true)
		d.Direct().Want(fmt.Sprint(90-10*i), balance)
	}
}

func TestFunctionInShow(t *testing.T) {
	d := bank(t, rig.Shared(t), "CREATE TABLE plain (n INT)",
		"CREATE FUNCTION f() RETURNS INT BEGIN INSERT INTO plain VALUES (7); RETURN 1; END",
		"CREATE FUNCTION g() RETURNS INT RETURN ("+balance+")")
	d.Prepare("x", withdraw, "SHOW VARIABLES WHERE IF(variable_name = 'port', f(), 0)").Close()
	d.AwaitState("x", "prepared", "plain, which has no BST")
	d.Decide("x", true)
	d.Doubt("y", withdraw)
	d.Proxy().Do(double).Waits("SHOW VARIABLES WHERE g() = 180")
}

func TestSetStatementUpdateNeedNotWait(t *testing.T) {
	d := bank(t, rig.Shared(t))
	rig.Need(t, d.Server, rig.SetStatement)
	d.Doubt("x", withdraw)
	d.Proxy("innodb_lock_wait_timeout=1").Want("", "SET STATEMENT sql_mode = '' FOR "+double)
}

// MySQL leaves a gap lock for each row that the rollback takes out of the key log.
func TestUndoneWriteDoesNotBlockOtherBranches(t *testing.T) {
	d := bank(t, rig.Shared(t))
	d.Proxy().Do("XA START "+d.Xid("x"), withdraw, "SAVEPOINT s", withdraw, "ROLLBACK TO s")
	d.Proxy("innodb_lock_wait_timeout=1").Do("XA START "+d.Xid("y")).Want("1 affected", "UPDATE account SET balance = 0 WHERE id = 2")
}

func TestBranchWithLocksButNoWritesLeftStopsBlocking(t *testing.T) {
	for name, statements := range map[string][]string{
		"undone":    {balance + " FOR UPDATE", "SAVEPOINT s", withdraw, "ROLLBACK TO s"},
		"unchanged": {"UPDATE account SET balance = balance WHERE id = 1"},
	} {
		t.Run(name, func(t *testing.T) {
			d := bank(t, rig.Shared(t))
			x := d.Xid("x")
			d.Proxy("clientFoundRows=true").Do("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "XA START "+x).Do(statements...).Do("XA END "+x, "XA PREPARE "+x).Close()
			d.Proxy("innodb_lock_wait_timeout=10").Want("1 affected", double)
		})
	}
}
