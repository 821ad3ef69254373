package engine

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/wire"
)

// A plain read takes no locks and passes no gate. It reads the heads in its own
// snapshot, and afterwards checks that no key came into doubt that it did not know of.

// repeats reports whether all of the transaction's plain reads share one snapshot.
func (x *run) repeats() bool { return x.txn.level == repeatableRead && !x.alone() && !x.wrapped }

func (x *run) surveyHolds() bool {
	var generation, overwrites int64
	x.e.mu.Lock()
	for _, t := range x.plan.tables {
		generation, overwrites = generation+t.generation, overwrites+t.overwrites
	}
	x.e.mu.Unlock()
	// A transaction that nobody has decided or overwritten shows as not committed either way.
	return generation == x.generation || overwrites == x.overwrites && !x.repeats()
}

func (x *run) readSnapshot() (wire.End, error) {
	if x.reads != readStale {
		if err := x.usable(x.hot); err != nil {
			return wire.End{}, err
		}
	}
	chosen := selection{}
	for _, u := range x.hot {
		chosen[u] = x.candidates(u, x.since())
	}
	if chosen.empty() && (!x.anchored || len(x.hot) == 0) {
		return x.relayPlain()
	}
	if x.wrapped = x.alone() && !x.lockedTables; x.wrapped {
		if err := x.control(setIsolation(repeatableRead), "START TRANSACTION"); err != nil {
			return wire.End{}, err
		}
	}
	end, streamed, err := x.readVersions(chosen)
	if x.wrapped && !errors.Is(err, wire.ErrBackend) {
		if failure := x.restore(commitOurs); failure != nil {
			return end, failure
		}
		end.Status, x.txn.snapshotAt = end.Status&^wire.TransactionStatus, 0
	}
	if err != nil || streamed {
		return end, x.excuse(err)
	}
	return x.deliver()
}

// relayPlain is the untouched route for a plain read.
func (x *run) relayPlain() (wire.End, error) {
	if err := x.beforeOwnText(); err != nil {
		return wire.End{}, err
	}
	if len(x.plan.tables) == 0 || x.plan.Unrepeatable != "" || x.reads == readStale {
		x.setRepeatable(false)
		return x.send(x.Request, x.Cursor, x.Sink)
	}
	holds := true
	spool := &wire.Spool{Limit: holdBack, Overflow: func() wire.Sink {
		if holds = x.surveyHolds(); holds {
			return x.Sink
		}
		return wire.Discard
	}}
	defer spool.Close()
	end, err := x.send(x.Request, x.Cursor, spool)
	if err != nil {
		return end, err
	}
	if !holds || !spool.Passed() && !x.surveyHolds() {
		if x.anchored = true; end.Err == nil || !circumstantial(end.Err.Code) {
			return end, errAgain
		}
		return end, nil
	}
	return end, spool.Replay(x.Sink)
}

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
		if decision != condition.Commit || x.txn.frozenAt == 0 {
			return decision
		}
		if _, at := x.e.decision(id); x.txn.unseen[id] || at > x.txn.frozenAt {
			return condition.Undecided
		}
		return decision
	}
}

// readAround takes as not committed, as MySQL would, each transaction in doubt that nothing
// committed has written on top of, as far as the statement can see. It returns those.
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
			open[id] = open[id] || id <= h.now.covered || x.possible()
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

// confine makes the outcomes that bst_assume rules out look like one that it allows.
func (x *run) confine() error {
	assume := x.txn.assume
	if assume == nil {
		return nil
	}
	witnesses := assume.Witnesses()
	allowed := witnesses[slices.IndexFunc(witnesses, func(w condition.Witness) bool { return w.Value == 1 })]
	for _, h := range x.held {
		if h.now.inDoubt() {
			var err error
			if h.view, err = condition.Choose(assume, h.view, condition.Constant(h.view.Eval(allowed.Committed))); err != nil {
				return obstaclef("%s", err.Error())
			}
		}
	}
	return nil
}

// readVersions leaves x.answer, unless it has streamed the result.
func (x *run) readVersions(chosen selection) (end wire.End, streamed bool, err error) {
	stable := x.wrapped || x.repeats()
	if !stable && x.plan.Unrepeatable != "" {
		x.locking = true
		return end, false, errAgain
	}
	x.noteSnapshot()
	if x.reads == readStale && x.usable(x.hot) != nil {
		return x.stream(true)
	}
	if chosen.empty() {
		_, err = x.query("SELECT 1 FROM " + x.hot[0].Layout.Keys.SQL() + " LIMIT 1") // takes the snapshot
	} else {
		err = x.hold(chosen, x.snapshotStates)
	}
	if err != nil {
		return end, false, err
	}
	if stable && !x.surveyHolds() {
		return end, false, errAgain
	}
	unseen, err := x.viewSnapshot()
	switch {
	case err != nil:
	case x.reads == readStale || stable && x.settled():
		x.remember(unseen)
		return x.stream(!x.settled())
	default:
		err = x.answerFromSnapshot()
	}
	if !stable && (err == nil || errors.Is(err, errVersionGone)) {
		err = cmp.Or(x.checkUnchanged(), err)
	}
	if err == nil {
		x.remember(unseen)
	}
	return end, false, x.afterFailedRead(err)
}

func (x *run) stream(misleading bool) (end wire.End, streamed bool, err error) {
	if err = x.beforeOwnText(); err != nil {
		return end, false, err
	}
	x.setRepeatable(false)
	counter := &wire.Spool{Overflow: func() wire.Sink { return x.Sink }}
	defer counter.Close()
	if end, err = x.ownText(counter); err != nil {
		return end, true, err
	}
	if x.owed, err = x.readDiagnostics(x.Request, end, counter.Rows); err == nil && misleading && end.Err == nil {
		x.warn(&end, "The result comes from base rows that may never have existed, since bst_reads is 'stale'")
	}
	return end, true, err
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

// checkUnchanged stands in for a snapshot where each of our queries gets its own.
func (x *run) checkUnchanged() error {
	for _, p := range x.parts {
		ids := make([]int64, len(p.heads))
		for i, h := range p.heads {
			ids[i] = h.id
		}
		states, err := p.rows.states(ids, noLock)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(p.heads, func(h *held) bool { return states[h.id].stamp != h.read.stamp }) {
			return errAgain
		}
	}
	if !x.surveyHolds() {
		return errAgain
	}
	return nil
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
		if !u.Indirect() && !slices.ContainsFunc(u.Refs, func(i int) bool { return x.Refs[i].Block.Lock.Empty() }) {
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
			if s.usual() != s.placed || len(ids) > 0 && ids[0] <= s.covered {
				return errOldSnapshot
			}
			x.remember(ids)
		}
	}
	return nil
}
