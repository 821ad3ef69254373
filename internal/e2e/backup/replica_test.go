package backup_test

import (
	"fmt"
	"testing"
)

func TestAReplicaIsLeftAloneUntilItIsPromoted(t *testing.T) {
	t.Parallel()
	p := newPair(t, "ROW")
	p.link(t)
	saga(t, p.primary).tell(t, p.primary)
	p.catchUp(t)
	replica := p.replica.root(t)
	refused := func(why string) {
		t.Helper()
		p.replica.refuses(t, why)
		for _, command := range [][]string{{"doctor"}, {"uninstall", "--yes"}} {
			out, err := p.replica.command(t, command...)
			if wantPart(t, fmt.Sprint(out, err), why); err == nil {
				t.Errorf("%s succeeds", command[0])
			}
		}
	}
	refused("is a replica")
	replica.Do("SET GLOBAL read_only = 0")
	refused("is a replica")
	p.replica.administer(t, "STOP SLAVE")
	refused("is a replica")
	p.replica.administer(t, "START SLAVE")
	p.failOver(t)
	replica.Do("SET GLOBAL read_only = 1")
	refused("read_only")
	replica.Do("SET GLOBAL read_only = 0")
	carryOn(t, p.replica, outcome{"a", "c"})
}

// In a switchover, what the old primary records after it is made read-only may never reach the new one.
func TestADemotedPrimaryTakesNoDecision(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	d := short.tell(t, h)
	// It writes first, since read_only also holds for the triggers, which run under the proxy's account.
	x := d.Xid(top.name)
	branch := d.Admin().Do("XA START " + x).Do(top.statements...).Do("XA END " + x)
	root := h.root(t).Do("SET GLOBAL read_only = 1")
	d.Admin().Want("error 1399", "XA COMMIT "+d.Xid("under"))
	branch.Do("XA PREPARE " + x).Close() // root may
	d.AwaitState(top.name, "prepared", "read_only")
	root.Do("SET GLOBAL read_only = 0")
	d.AwaitState(top.name, "terminated", "")

	// It is never started, so its source is never called.
	h.administer(t, "CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = "+root.Result("SELECT @@port"))
	h.awaitLog(t, 0, "is a replica")
	h.administer(t, "RESET SLAVE ALL")
	h.awaitLog(t, 0, "msg=recovered")
	short.then(top).conclude(t, h, outcome{"under"})
}
