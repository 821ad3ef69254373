package engine

import (
	"errors"
	"maps"
	"slices"

	"bstproxy/internal/ledger/condition"
)

// What a snapshot may see of keys in doubt, and of decisions that came after it.

// snapshotStates reads heads as the transaction's snapshot has them.
func (x *run) snapshotStates(p *part, ids []int64) (map[int64]stored, error) {
	states, err := p.rows.states(ids, noLock)
	log := logRange{tag: x.wantedTag()}
	if err != nil || log.tag == 0 || x.txn.level != repeatableRead {
		return states, err
	}
	if slices.ContainsFunc(ids, func(id int64) bool { return x.borrows(p.table, id) }) {
		return nil, errOldSnapshot
	}
	if b := x.branch; b != nil && b.unproved == "" {
		if _, wrote := b.stamps[p.table.name]; !wrote {
			return states, nil // its key log there is empty
		}
	}
	own, err := p.rows.idSet("SELECT DISTINCT " + raw("k._bst_key") + p.rows.logAndHeads(log))
	if err != nil {
		return nil, err
	}
	written, err := p.rows.writtenHeads(log)
	if err != nil {
		return nil, err
	}
	// A row that the transaction wrote after the key's fold is its own, whatever the old head says.
	maps.DeleteFunc(states, func(id int64, _ stored) bool { return own[id] && !written[id] })
	// A head that it wrote without the row speaks of the newest row, which the snapshot may not have.
	headOnly := slices.DeleteFunc(slices.Clone(ids), func(id int64) bool { return own[id] || !written[id] })
	seen, err := p.rows.baseDigests(headOnly, noLock)
	if err != nil {
		return nil, err
	}
	newest, err := p.rows.baseDigests(headOnly, shareLock)
	if err == nil && !maps.Equal(seen, newest) {
		err = errOldSnapshot
	}
	return states, err
}

func (x *run) borrows(t *table, id int64) bool {
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	return x.txn.borrowed[t.heads[id]]
}

// snapshotDecisions keeps a transaction's reads repeatable: once it has seen
// a transaction as not committed, it goes on seeing it so.
func (x *run) snapshotDecisions() decisions {
	known := x.e.decisionsNow()
	return func(id condition.Txn) condition.Decision {
		decision := known(id)
		if decision != condition.Commit || x.txn.frozenAt == 0 || slices.Contains(x.txn.assumed, id) {
			return decision
		}
		if _, at := x.e.decision(id); x.txn.unseen[id] || at > x.txn.frozenAt {
			return condition.Undecided
		}
		return decision
	}
}

// readAround takes as not committed, as MySQL would, each transaction in doubt that nothing
// committed has written on top of, as far as the statement can see, and whose locks the reader has not taken over. It returns those.
func (x *run) readAround() (unseen []condition.Txn, err error) {
	open := map[condition.Txn]bool{}
	if x.txn.assume != nil {
		for _, id := range x.txn.assume.Txns() {
			open[id] = true
		}
	}
	heads := slices.DeleteFunc(slices.Collect(maps.Values(x.held)), func(h *held) bool { return !h.now.inDoubt() })
	for _, h := range heads {
		for _, id := range h.view.Txns() {
			open[id] = open[id] || id <= h.now.covered || x.possible() || x.follows(id)
		}
	}
	for id, stays := range open {
		if !stays {
			unseen = append(unseen, id)
		}
	}
	for _, h := range heads {
		h.view = h.view.Restrict(func(id condition.Txn) condition.Decision {
			if open[id] {
				return condition.Undecided
			}
			return condition.Abort
		})
	}
	return unseen, x.confine()
}

// viewSnapshot works out the heads' views. It asks the backend only if the base rows will not do as they are.
func (x *run) viewSnapshot() (unseen []condition.Txn, err error) {
	known := x.snapshotDecisions()
	x.settle(known)
	if unseen, err = x.readAround(); err != nil || x.settled() {
		return unseen, err
	}
	x.settle(known)
	if err := x.reduce(); err != nil {
		return nil, err
	}
	return x.readAround()
}

func (x *run) remember(unseen []condition.Txn) {
	if !x.repeats() || len(unseen) == 0 {
		return
	}
	if x.txn.unseen == nil {
		x.txn.unseen, x.txn.frozenAt = map[condition.Txn]bool{}, x.e.tick()
	}
	for _, id := range unseen {
		x.txn.unseen[id] = true
	}
}

var errOldSnapshot = &obstacle{final: true, reason: "the transaction's snapshot is older than a commit that this statement needs"}

// afterFailedRead lets a snapshot take in newer decisions, as far as it has not read around them.
func (x *run) afterFailedRead(err error) error {
	if !isObstacle(err) || x.txn.frozenAt == 0 || errors.Is(err, errOldSnapshot) {
		return err
	}
	undecided, newer := false, false
	for _, id := range x.dependsOn() {
		decision, _ := x.e.decision(id)
		undecided = undecided || decision == condition.Undecided
		newer = newer || decision != condition.Undecided && !x.txn.unseen[id] || decision == condition.Abort
	}
	switch {
	case newer:
		x.txn.frozenAt = x.e.tick()
		return errAgain
	case !undecided:
		return errOldSnapshot
	}
	return err
}

// guardSnapshot is for a statement that may read the transaction's snapshot where we
// cannot rewrite it. Each base row there must be true as it is, or be that of a head we hold.
func (x *run) guardSnapshot() error {
	if x.txn.snapshotAt == 0 || !x.repeats() || !x.mayReadSnapshot() {
		return nil
	}
	if err := x.usable(x.hot); err != nil {
		return err
	}
	known := x.snapshotDecisions()
	for _, u := range x.hot {
		if !u.Indirect() && x.plan.Unlisted == "" && !slices.ContainsFunc(u.Refs, func(i int) bool { return x.Refs[i].Block.Lock.Empty() }) {
			continue
		}
		heads := slices.Collect(maps.Keys(x.candidates(u, x.since())))
		states, err := x.snapshotStates(&part{use: u, rows: sideRows{x.Session, u.Layout, x.e}}, headIDs(heads))
		if err != nil {
			return err
		}
		for _, h := range heads {
			s, locked := states[h.id].settle(known), x.held[h]
			if !s.inDoubt() {
				continue
			}
			ids := s.outcomes.Txns()
			if locked != nil && locked.read.stamp == states[h.id].stamp && locked.now.outcomes.Equal(s.outcomes) {
				continue
			}
			if s.usual() != s.placed || len(ids) > 0 && ids[0] <= s.covered || slices.ContainsFunc(ids, x.follows) {
				return errOldSnapshot
			}
			x.remember(ids)
		}
	}
	return nil
}
