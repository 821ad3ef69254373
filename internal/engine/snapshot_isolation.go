package engine

import (
	"maps"
	"slices"

	"bstproxy/internal/ledger/condition"
)

// Under MariaDB's innodb_snapshot_isolation, locking a row that has changed since the snapshot gives
// error 1020 and ends the transaction. Side tables change without any client's write, so the proxy's own SQL
// runs with that check off. The client's text keeps it for the base rows, and what follows supplies it for versions.

// detectsConflicts reports whether the transaction has read a snapshot that its locks must agree with.
func (x *run) detectsConflicts() bool {
	return x.settings.snapshotIsolation && x.txn.readSnapshot && x.repeats()
}

// awaitUnseenWriters comes before the heads are locked. A transaction that the snapshot has taken as not committed
// makes the statement fail if it commits. So the statement waits for the fold, after which the base row tells.
func (x *run) awaitUnseenWriters(chosen selection) error {
	if !x.detectsConflicts() || chosen.empty() {
		return nil
	}
	if err := x.peek(chosen); err != nil {
		return err
	}
	if err := x.reduce(); err != nil {
		return err
	}
	var unseen []condition.Txn
	for _, p := range x.parts {
		heads := x.metFirstTime(p)
		inSnapshot, err := p.rows.states(slices.Sorted(maps.Keys(heads)), noLock)
		if err != nil {
			return err
		}
		for id, h := range heads {
			then := inSnapshot[id]
			for _, writer := range h.read.outcomes.Txns() {
				if x.txn.unseen[writer] || !then.inDoubt() || !slices.Contains(then.outcomes.Txns(), writer) {
					unseen = append(unseen, writer)
				}
			}
		}
	}
	if len(unseen) > 0 {
		return obstaclef("it conflicts with the transaction's snapshot if %s commits", nameTxns(unseen))
	}
	return nil
}

// metFirstTime returns, by id, the heads in doubt whose rows the statement meets in some outcome, but for those that the transaction has written.
func (x *run) metFirstTime(p *part) map[int64]*held {
	heads := map[int64]*held{}
	for _, h := range p.inDoubt() {
		_, own := x.txn.written[h.head]
		version, certain := h.view.Certain()
		if !own && (h.level == byVersion || !certain || version != absent) {
			heads[h.id] = h
		}
	}
	return heads
}

// checkForConflicts has the server fail the transaction if another has written one of the locked heads since the snapshot.
func (x *run) checkForConflicts() error {
	if !x.detectsConflicts() {
		return nil
	}
	if err := x.reduce(); err != nil {
		return err
	}
	for _, p := range x.parts {
		for batch := range batches(slices.Sorted(maps.Keys(x.metFirstTime(p)))) {
			_, end, err := x.queryAsClient("SELECT _bst_stamp FROM " + p.Layout.Keys.SQL() + byPrimary + " WHERE _bst_key IN (" + batch + ") LIMIT " + noLimit + shareLock)
			if err := failureOf(end, err); err != nil {
				return err
			}
		}
	}
	for _, h := range x.held {
		h.view, h.alike = h.now.outcomes, nil
	}
	return nil
}
