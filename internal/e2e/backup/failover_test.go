//go:build backup

package backup_test

import (
	"os"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestFailover(t *testing.T) {
	for _, format := range []string{"ROW", "MIXED"} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			p := newPair(t, format)
			t.Run("with transactions terminated", func(t *testing.T) {
				p.link(t)
				saga(t, p.primary).tell(t, p.primary)
				p.failOver(t)
				carryOn(t, p.replica, outcome{"b", "c"})
			})
			t.Run("after their folds", func(t *testing.T) {
				p.renew(t)
				saga(t, p.primary).tell(t, p.primary)
				carryOn(t, p.primary, outcome{"a", "b"})
				p.failOver(t)
			})
			t.Run("with a prepared branch and no ledger", func(t *testing.T) {
				failOverPrepared(t, p)
				d := p.replica.serve(t, short)
				d.AwaitState(top.name, "prepared", "no record of its writes")
				d.Proxy().Waits("UPDATE account SET balance = 0 WHERE id = 2")
				d.Proxy().Waits("UPDATE account SET balance = 0 WHERE id = 1")
				short.then(top).conclude(t, p.replica, outcome{"under", "top"})
			})
			t.Run("with a prepared branch and the ledger", func(t *testing.T) {
				failOverPrepared(t, p)
				if err := os.Rename(p.primary.LedgerDir(), p.replica.LedgerDir()); err != nil {
					t.Fatal(err)
				}
				d := p.replica.serve(t, short)
				d.AwaitState(top.name, "terminated", "")
				more := act{"", []string{"UPDATE account SET balance = balance * 5 WHERE id <= 2"}}
				play(d, more)
				short.then(top, more).conclude(t, p.replica, outcome{"top"})
			})
		})
	}
}

func failOverPrepared(t *testing.T, p pair) {
	t.Helper()
	p.renew(t)
	short.tell(t, p.primary)
	p.primary.Args = append(p.primary.Args, "--grace", "1h")
	p.primary.serve(t, short).Prepare(top.name, top.statements...).Close()
	p.primary.Args = append(p.primary.Args, "--grace", "10ms")
	p.failOver(t)
}

func TestReplicaSettings(t *testing.T) {
	t.Parallel()
	p := newPair(t, "ROW")
	t.Run("a filter that leaves out _bst", func(t *testing.T) {
		filter := func(variable, statement string) {
			if rig.Has(t, p.replica.Server, "DO @@replicate_wild_do_table") {
				statement = variable
			}
			p.replica.root(t).Do(statement)
		}
		filter("SET GLOBAL replicate_wild_do_table = 'bank.%'", "CHANGE REPLICATION FILTER REPLICATE_WILD_DO_TABLE = ('bank.%')")
		p.link(t)
		short.tell(t, p.primary)
		p.catchUp(t)
		p.replica.administer(t, promotion...)
		p.replica.refuses(t, "restore the schema _bst")
		filter("SET GLOBAL replicate_wild_do_table = ''", "CHANGE REPLICATION FILTER REPLICATE_WILD_DO_TABLE = ()")
	})
	t.Run("a branch that is not logged", func(t *testing.T) {
		p.renew(t)
		d := short.tell(t, p.primary)
		owner := d.Admin().Do("SELECT 1", "SET sql_log_bin = 0", "XA START "+d.Xid(top.name))
		owner.Do(top.statements...).Do("XA END "+d.Xid(top.name), "XA PREPARE "+d.Xid(top.name))
		d.AwaitState(top.name, "prepared", "sql_log_bin")
		owner.Do("XA ROLLBACK " + d.Xid(top.name))
		p.failOver(t)
		p.replica.Start(t)
		short.conclude(t, p.replica, outcome{"under"})
	})
	if !rig.Has(t, p.replica.Server, "DO @@slave_run_triggers_for_rbr") {
		return
	}
	t.Run("triggers that may run", func(t *testing.T) {
		p.renew(t)
		p.replica.root(t).Do("SET GLOBAL slave_run_triggers_for_rbr = YES")
		short.then(top).tell(t, p.primary)
		short.then(top).conclude(t, p.primary, outcome{"under", "top"})
		p.failOver(t)
	})
	t.Run("triggers that must run stop replication", func(t *testing.T) {
		p.renew(t)
		replica := p.replica.root(t).Do("SET GLOBAL slave_run_triggers_for_rbr = ENFORCE", "SET GLOBAL slave_transaction_retries = 0", "STOP SLAVE", "START SLAVE")
		short.tell(t, p.primary)
		rig.Eventually(t, "replication fails", func() bool { return strings.Contains(replica.Result("SHOW SLAVE STATUS"), "The row is in doubt") })
	})
}
