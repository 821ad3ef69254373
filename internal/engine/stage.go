package engine

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
)

// staging is the termination's work on one table.
type staging struct {
	sideRows
	table *table
	heads []*head
	held  map[int64]bool // heads that the branch has written, and so holds locked
	once  map[int64]bool // heads whose keys it has logged just once
	after map[int64]state
}

// stage durably stores, for each key that the branch wrote, the state that the key
// will have once the branch is terminated. It waits for no lock of the branch's.
func (e *Engine) stage(c *conn, b *branch, tables []*table, layouts []*catalog.Layout) (map[*head]state, error) {
	r, work := b.record, make([]*staging, len(tables))
	defer func() { // whatever comes of it, some versions are left unlisted
		for _, w := range work {
			if w != nil {
				e.litter(w.heads)
			}
		}
	}()
	for _, t := range tables {
		if err := e.seal(c, t); err != nil {
			return nil, err
		}
	}
	err := c.transaction(readUncommitted, func() error {
		for i, t := range tables {
			work[i] = &staging{sideRows: sideRows{c, layouts[i], e}, table: t}
			if err := work[i].copyAfterImages(logRange{tag: r.tag, writer: b.writer}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if err := e.proveFirstTriggers(c, work); err != nil {
		return nil, err
	}
	staged, known := map[*head]state{}, e.decisionsNow()
	return staged, c.transaction(readCommitted, func() error {
		for _, w := range work {
			if err := w.writeStates(b, known, staged); err != nil {
				return err
			}
		}
		return r.insertStaged(c)
	})
}

// copyAfterImages saves what the rollback will destroy: the branch's base rows and versions.
func (w *staging) copyAfterImages(log logRange) (err error) {
	if err := w.addHeads(log); err != nil {
		return err
	}
	if w.heads, err = w.loggedHeads(w.table, log); err != nil {
		return err
	}
	if w.once, err = w.loggedOnce(log); err != nil {
		return err
	}
	if w.held, err = w.writtenHeads(log); err != nil {
		return err
	}
	if w.held[catalog.Overlogged] {
		return errUnproved(fmt.Sprintf("it set a key of %s to the value that it had, and a change could cascade as SET NULL does", w.Base))
	}
	heads := slices.Clone(w.heads)
	w.e.mu.Lock()
	for id := range w.held {
		heads = append(heads, w.table.heads[id])
	}
	w.e.mu.Unlock()
	if slices.Contains(heads, nil) {
		return errUnproved(fmt.Sprintf("it wrote a row of %s that the proxy does not know", w.Keys))
	}
	w.heads = sortHeads(heads)
	states, err := w.states(slices.Sorted(maps.Keys(w.held)), noLock)
	if err != nil {
		return err
	}
	var versions []int64
	for _, s := range states {
		versions = append(versions, s.versions()...)
	}
	copies, err := w.copyVersions(versions)
	if err != nil {
		return err
	}
	if err := w.proveHeld(states, copies); err != nil {
		return err
	}
	w.after, err = w.complete(states)
	for id, s := range states {
		if s.inDoubt() && err == nil {
			w.after[id] = state{outcomes: s.outcomes.Map(func(v int64) int64 { return copies[v] })}
		}
	}
	return err
}

// complete returns a state for every head, taking the base row's where there is none.
func (w *staging) complete(states map[int64]stored) (map[int64]state, error) {
	all, err := w.captureStates(slices.DeleteFunc(headIDs(w.heads), func(id int64) bool { return states[id].inDoubt() }), noLock)
	for id, s := range states {
		if s.inDoubt() && err == nil {
			all[id] = s.state
		}
	}
	return all, err
}

func (w *staging) writeStates(b *branch, known decisions, staged map[*head]state) error {
	states, err := w.states(headIDs(w.heads), noLock)
	if err != nil {
		return err
	}
	before, err := w.complete(states)
	if err != nil {
		return err
	}
	var versions []int64
	for _, h := range w.heads {
		versions = append(append(versions, before[h.id].versions()...), w.after[h.id].versions()...)
	}
	digests, err := w.digests(versions, noLock)
	if err != nil {
		return err
	}
	// Giving a new head its state now shows that nobody holds it, and guards its row from here on.
	pinned := map[int64]state{}
	var values []string
	for _, h := range w.heads {
		switch {
		case w.held[h.id]:
		case states[h.id].inDoubt():
			return errUnproved(fmt.Sprintf("it wrote a key of %s that is in doubt without writing its versions", w.Base))
		case w.once[h.id] && !b.ignores && digests[before[h.id].placed] == digests[w.after[h.id].placed]:
			return errUnproved(fmt.Sprintf("a row of %s that it changed is not found under the key that was logged", w.Base))
		case !w.e.holdsAlone(b, h):
			pinned[h.id] = before[h.id]
		}
		s := before[h.id].settle(known)
		both, err := condition.Choose(condition.Commits(b.id), w.after[h.id].settle(known).outcomes, s.outcomes)
		if err != nil {
			return err
		}
		if s.outcomes = mergeEqual(both, digests, s.versions()); countVersions(s.outcomes) > w.e.MaxVersions {
			return fmt.Errorf("a key of %s would have more than bst.max_versions (%d) versions", w.Base, w.e.MaxVersions)
		}
		staged[h] = s
		values = append(values, fmt.Sprintf("(%d, X'%x', X'%x', %d, %t, X'%x')", b.id, w.Base.Schema, w.Base.Name, h.id, pinned[h.id].inDoubt(), s.encode()))
	}
	if err := w.saveStates(pinned); err != nil {
		return err
	}
	if len(values) > 0 { // the hand-over changes it again, and notes that in memory
		if err := execute(w, reseal(w.Layout, newSeal())); err != nil {
			return err
		}
	}
	return insertRows(w, "INSERT INTO _bst.staged VALUES ", values)
}

// holdsAlone reports whether the branch may have locked a head, and no other transaction has.
func (e *Engine) holdsAlone(b *branch, h *head) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if _, asked := b.locked[h]; !asked {
		return false
	}
	for a := range e.actors {
		if a.locked[h] && a.session != b.owner {
			return false
		}
	}
	for _, other := range e.branches {
		if other != b && other.txn == nil && other.locked[h] {
			return false
		}
	}
	return true
}

func countVersions(d *condition.Diagram) int {
	return len(slices.DeleteFunc(d.Values(), func(v int64) bool { return v == absent }))
}

func insertRows(q querier, insert string, values []string) error {
	for len(values) > 0 {
		n := 0
		for size := 0; n < len(values) && size < batchBytes; n++ {
			size += len(values[n])
		}
		if err := execute(q, insert+strings.Join(values[:n], ",")); err != nil {
			return err
		}
		values = values[n:]
	}
	return nil
}
