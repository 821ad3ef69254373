package engine

import (
	"cmp"
	"errors"
	"slices"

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
	if err := x.checkRounding(); err != nil {
		return wire.End{}, err
	}
	if x.wrapped = x.alone() && !x.lockedTables && x.txn.level != readUncommitted; x.wrapped {
		if err := x.control(setIsolation(repeatableRead), "START TRANSACTION"); err != nil {
			return wire.End{}, err
		}
	}
	end, streamed, err := x.readVersions(chosen)
	if x.wrapped && !errors.Is(err, wire.ErrBackend) {
		if failure := x.restore(commitOurs); failure != nil {
			return end, failure
		}
		end = x.reportChanges(end)
		end.Status, x.txn.snapshotAt = end.Status&^wire.TransactionStatus, 0
	}
	if err != nil || streamed {
		return end, x.excuse(err)
	}
	return x.deliver()
}

// readVersions leaves x.answer, unless it has streamed the result.
func (x *run) readVersions(chosen selection) (end wire.End, streamed bool, err error) {
	stable := x.wrapped || x.repeats()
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
		err = x.answerBySubstitution()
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
	sink := x.Sink
	if x.wrapped {
		sink = x.restate(sink, x.backend.Status&^wire.TransactionStatus)
	}
	counter := &wire.Spool{Overflow: func() wire.Sink { return sink }}
	defer counter.Close()
	if end, err = x.ownText(counter); err != nil {
		return end, true, err
	}
	if x.owed, err = x.readDiagnostics(x.Request, end, counter.Rows); err == nil && misleading && end.Err == nil {
		x.warn(&end, "The result comes from base rows that may never have existed, since bst_reads is 'stale'")
	}
	return end, true, err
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
