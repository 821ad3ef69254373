package engine

import (
	"fmt"
	"maps"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
)

// placeOutcome puts in the base tables the rows of the outcome where the given
// transactions commit. With lasting, the heads are told.
func (x *run) placeOutcome(committed []condition.Txn, lasting bool) error {
	moves := map[*part][]move{}
	for _, p := range x.parts {
		for _, h := range p.inDoubt() {
			if version := h.now.outcomes.Eval(committed); h.stand(version) != h.stand(h.now.placed) {
				if moves[p] = append(moves[p], move{h.now.placed, version}); lasting {
					h.now.placed, h.dirty = version, true
				}
			}
		}
	}
	return x.place(moves)
}

func (x *run) place(moves map[*part][]move) error {
	if len(moves) == 0 {
		return nil
	}
	if err := x.startLog(false); err != nil {
		return err
	}
	return x.faithfully(func() error {
		for _, p := range x.parts {
			if err := p.rows.place(moves[p]); err != nil {
				return err
			}
			// Other rows go between columns of one definition, and the server computes nothing.
			if p.Layout.Derives() || p.Layout.Unlisted != "" {
				if err := p.rows.checkPlaced(moves[p]); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// copyForSnapshot copies the versions of the heads that are to be saved. The transaction will
// see its own heads, so it must see their versions too, and its snapshot may be older than those.
func (x *run) copyForSnapshot() error {
	for _, p := range x.parts {
		var versions []int64
		for _, h := range p.heads {
			if h.dirty && p.copies == nil {
				versions = append(versions, h.now.simplest().versions()...)
			}
		}
		if x.txn.snapshotAt == 0 || x.wrapped || len(versions) == 0 {
			continue
		}
		err := x.addVersions(p, func(r sideRows, _ string) (err error) {
			p.copies, err = r.copyVersions(versions)
			return err
		})
		if err == nil && x.addsAside() {
			err = x.faithfully(func() error { return p.rows.own(slices.Sorted(maps.Values(p.copies))) })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// addsAside reports whether new versions are made on a connection of ours. When MySQL
// rolls back part of a transaction, each row that it removes leaves a gap lock, which
// in a version table would keep everyone from adding any, the termination too.
func (x *run) addsAside() bool {
	return !x.e.server.MariaDB && !x.wrapped && (x.txn.level == repeatableRead || x.txn.level == serializable)
}

// addVersions runs work that makes versions, and gives it the lock with which to read them.
func (x *run) addVersions(p *part, work func(r sideRows, lock string) error) error {
	if x.addsAside() {
		x.floor.CompareAndSwap(0, x.e.numbers.Load())
		return x.e.dirtyRead(func(c *conn) error { return work(sideRows{c, p.Layout, x.e}, noLock) })
	}
	return x.faithfully(func() error { return work(p.rows, shareLock) })
}

// save writes the heads that the try has changed.
func (x *run) save() error {
	if err := x.copyForSnapshot(); err != nil {
		return err
	}
	for _, p := range x.parts {
		heads := slices.DeleteFunc(slices.Clone(p.heads), func(h *held) bool { return !h.dirty })
		if len(heads) == 0 {
			continue
		}
		states, err := x.statesToSave(p, heads)
		if err == nil {
			err = x.startLog(false)
		}
		if err != nil {
			return err
		}
		x.noteWritten(p.table)
		if err := p.rows.saveStates(states); err != nil {
			return err
		}
		p.copies = nil
		var values []string
		for _, h := range heads {
			if h.dirty = false; x.logTag != 0 {
				x.logMark++
				values = append(values, fmt.Sprintf("(%d, %d, %d)", x.logTag, -x.logMark, h.id))
			}
		}
		if err := insertRows(x.Session, catalog.InsertLog+p.Layout.Log.SQL()+" (_bst_tag, _bst_seq, _bst_key) VALUES ", values); err != nil {
			return err
		}
	}
	return nil
}

func (x *run) statesToSave(p *part, heads []*held) (map[int64]state, error) {
	states := map[int64]state{}
	for _, h := range heads {
		s := h.now.simplest()
		if s.inDoubt() && countVersions(s.outcomes) > x.e.MaxVersions {
			return nil, obstaclef("a key of %s would have more than bst.max_versions (%d) versions", p.Name, x.e.MaxVersions)
		}
		if s.inDoubt() && p.copies != nil {
			s = state{s.outcomes.Map(func(v int64) int64 { return p.copies[v] }), p.copies[s.placed], s.covered}
		}
		states[h.id] = s
	}
	if x.txn.written == nil {
		x.txn.written, x.txn.borrowed = map[*head]bool{}, map[*head]bool{}
	}
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	p.table.overwrites++
	for _, h := range heads {
		x.txn.written[h.head] = states[h.id].inDoubt()
		if x.txn.snapshotAt != 0 {
			x.txn.borrowed[h.head] = x.txn.borrowed[h.head] || h.now.outcomes.Equal(h.found)
		}
		if s := states[h.id]; s.inDoubt() && !x.e.mentionLocked(h.head, s.outcomes.Txns()) {
			return nil, errAgain
		}
	}
	return states, nil
}
