package engine

import (
	"slices"

	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/wire"
)

// Under MariaDB's innodb_snapshot_isolation, locking a row that has changed since the snapshot gives
// error 1020 and ends the transaction. Side tables change without any client's write, so the proxy's own SQL
// runs with that check off. The client's text keeps it for the base rows, and what follows supplies it for versions.

var errSnapshotConflict = wire.Errorf(codeRecordChanged, "Record has changed since last read, in a row that was in doubt; try restarting transaction")

// detectsConflicts reports whether the transaction has read a snapshot that its locks must agree with.
func (x *run) detectsConflicts() bool {
	return x.settings.snapshotIsolation && x.txn.readSnapshot && x.repeats()
}

// foreseeConflicts comes before the heads are locked, so that a statement which must wait does so without them.
func (x *run) foreseeConflicts(chosen selection) error {
	if !x.detectsConflicts() || chosen.empty() {
		return nil
	}
	if err := x.peek(chosen); err != nil {
		return err
	}
	return x.checkForConflicts()
}

// checkForConflicts compares the heads with the snapshot's. A writer that the snapshot lacks, or has
// taken as not committed, makes the statement fail if it commits, and until its decision makes it wait.
func (x *run) checkForConflicts() error {
	if !x.detectsConflicts() {
		return nil
	}
	if err := x.reduce(); err != nil {
		return err
	}
	var undecided []condition.Txn
	for _, p := range x.parts {
		heads := slices.DeleteFunc(p.inDoubt(), x.passesOver)
		ids := make([]int64, len(heads))
		for i, h := range heads {
			ids[i] = h.id
		}
		inSnapshot, err := p.rows.states(ids, noLock)
		if err != nil {
			return err
		}
		for _, h := range heads {
			open, conflicts := x.compareWithSnapshot(h.read.state, inSnapshot[h.id].state)
			if conflicts {
				return errSnapshotConflict
			}
			undecided = append(undecided, open...)
		}
	}
	if len(undecided) > 0 {
		return obstaclef("it conflicts with the transaction's snapshot if %s commits", nameTxns(undecided))
	}
	for _, h := range x.held {
		h.view, h.alike = h.now.outcomes, nil
	}
	return nil
}

// passesOver reports whether the statement meets the head's row in no outcome, or the transaction has written it.
func (x *run) passesOver(h *held) bool {
	_, own := x.txn.written[h.head]
	version, certain := h.view.Certain()
	return own || h.level != byVersion && certain && version == absent
}

func (x *run) compareWithSnapshot(now, then state) (undecided []condition.Txn, conflicts bool) {
	var seen []condition.Txn
	if then.inDoubt() {
		seen = then.outcomes.Txns()
	}
	known := x.e.decisionsNow()
	for _, writer := range slices.Concat(now.outcomes.Txns(), seen) {
		if slices.Contains(seen, writer) && !x.txn.unseen[writer] {
			continue
		}
		switch known(writer) {
		case condition.Commit:
			return nil, true
		case condition.Undecided:
			undecided = append(undecided, writer)
		}
	}
	// Where the snapshot has no versions, the base row shows any other write.
	overwritten := then.inDoubt() && !then.settle(known).outcomes.Equal(now.settle(known).outcomes)
	return undecided, overwritten && len(undecided) == 0
}
