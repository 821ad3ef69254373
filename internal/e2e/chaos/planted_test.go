package chaos_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"bstproxy/internal/e2e/chaos/history"
	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
	"bstproxy/internal/testbed/cluster"
)

// wantFlaws runs until the flaws seem to be there, and requires them of the final verdict.
func (r *run) wantFlaws(ready func() error, flaws ...history.Flaw) {
	r.t.Helper()
	r.awaitFor(5*patience, "the planted fault strikes", ready)
	verdict := r.finish()
	for _, flaw := range flaws {
		if !verdict.Has(flaw) {
			r.t.Errorf("the checker has found no %s, only %.2000v", flaw, fmt.Sprint(verdict.Anomalies))
		}
	}
}

func TestARelayThatTurnsACommitAroundIsCaught(t *testing.T) {
	r := stage(t, cluster.CLCP, rig.Seed(t), 0, "store", "hq")
	var turned atomic.Int64
	r.Site("hq").ToServer.Tap(func() testbed.Filter {
		return func(packet []byte) []byte {
			// Only a cluster's xids are in hex, and only one that has written at both sites commits in two phases.
			header, xid, found := bytes.Cut(packet, []byte("XA COMMIT X'"))
			if !found || int(packet[0])+4 != len(packet) || bytes.HasSuffix(xid, []byte("ONE PHASE")) {
				return packet
			}
			turned.Add(1)
			// The header may end in an empty list of query attributes.
			return slices.Concat([]byte{packet[0] + 2}, header[1:], []byte("XA ROLLBACK X'"), xid)
		}
	})
	r.start()
	r.wantFlaws(func() error {
		// A few, since the client of one may not have heard of its commit.
		if turned.Load() < 5 {
			return errors.New("too few decisions have been turned")
		}
		return nil
	}, history.Split, history.Lost)
}

func TestRunningBelowSerializableIsCaught(t *testing.T) {
	r := stage(t, presumedAbort, rig.Seed(t), 0, "store", "hq")
	r.isolation = "READ COMMITTED"
	r.start()
	r.wantFlaws(func() error {
		if !r.forecast().Has(history.Cycle) {
			return errors.New("there is no cycle")
		}
		return nil
	}, history.Cycle)
}

func TestAnIdleRunAndWhatIsLeftInDoubtAreCaught(t *testing.T) {
	r := stage(t, presumedAbort, 0, 0, "store", "hq")
	t.Cleanup(r.close)
	r.aides.Go(r.beat)
	r.must(r.Restart(t.Context()))
	if err := r.shortfall(r.finish()); err == nil || !containsAll(err, "terminations", "stacked appends", "cluster commits") {
		t.Errorf("a run without clients falls short by: %v", err)
	}
	for xid, c := range map[string]*rig.Conn{"1": r.Dial(t, "store", "store"), "2": r.Direct(t, "store")} {
		c.Do("XA START '"+xid+"'", "UPDATE list SET items = ',1' WHERE id = "+xid, "XA END '"+xid+"'", "XA PREPARE '"+xid+"'").Close()
	}
	r.await("both are noticed", func() error {
		if left := errors.Join(r.leftovers()...); left == nil || !containsAll(left, "has in doubt", "has prepared branches", "_bst_versions_list") {
			return fmt.Errorf("it finds: %w", left)
		}
		return nil
	})
	r.Dial(t, "store", "store").Do("XA COMMIT '1'", "XA ROLLBACK '2'")
	if verdict := r.finish(); !verdict.Has(history.Stray) {
		t.Errorf("a write by no client gives %v", verdict.Anomalies)
	}
}

func containsAll(err error, texts ...string) bool {
	for _, text := range texts {
		if !strings.Contains(err.Error(), text) {
			return false
		}
	}
	return true
}
