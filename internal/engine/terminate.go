package engine

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"bstproxy/internal/catalog"
)

// errUnproved marks a branch that will stay prepared in the backend until it is decided.
type errUnproved string

func (e errUnproved) Error() string { return string(e) }

func (e *Engine) terminateDue() {
	for due := e.due.take(e.ctx); len(due) > 0; due = e.due.take(e.ctx) {
		for _, b := range due {
			if inDoubt, terminated := e.standing(b); !inDoubt || terminated != nil {
				continue
			}
			if err := e.terminate(b); err != nil && e.ctx.Err() == nil {
				e.postpone(b, err)
			}
		}
	}
}

func (e *Engine) postpone(b *branch, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.branches[e.xidKey(b.xid)] != b {
		return
	}
	if e.nameLocked(b); b.reason != err.Error() && !errors.Is(err, errOwnerBusy) {
		e.Log.Warn("a transaction stays prepared in the backend", "id", b.id.String(), "xid", b.xid.String(), "because", err)
	}
	b.reason = err.Error()
	if _, final := errors.AsType[errUnproved](err); !final {
		delay := 10 * time.Millisecond
		if !errors.Is(err, errOwnerBusy) {
			// Each try may shut the gates for a while.
			delay, b.failures = min(50*time.Millisecond<<b.failures, 4*time.Second), min(b.failures+1, 10)
		}
		b.timer = time.AfterFunc(delay, func() { e.due.add(b) })
	}
}

var errOwnerBusy = errors.New("its connection is busy")

// terminate swaps a branch's locks for versions. Until stage commits, a failure
// changes nothing that matters. From then on it must finish, here or in recovery.
func (e *Engine) terminate(b *branch) error {
	// DDL behind our back may have replaced a table or its triggers.
	if err := e.syncSchema(0); err != nil {
		return err
	}
	return e.workers.with(func(c *conn) error {
		e.mu.Lock()
		owner, leaving := b.owner, b.leaving
		e.mu.Unlock()
		if leaving != 0 {
			if err := e.awaitGone(c, int64(leaving), time.Second); err != nil {
				return err
			}
		}
		tables, layouts, err := e.writtenTables(b)
		if err == nil {
			err = checkWritable(c)
		}
		if err == nil {
			err = e.checkSize(c, b, layouts)
		}
		if err != nil {
			return err
		}
		if owner != nil {
			if !owner.mu.TryLock() {
				return errOwnerBusy
			}
			owner.mu.Unlock()
		}
		reopen, err := e.shutGates(c, tables)
		defer reopen()
		if err != nil {
			return err
		}
		if owner != nil {
			if !owner.mu.TryLock() {
				return errOwnerBusy
			}
			defer owner.mu.Unlock()
		}
		b.deciding.Lock()
		defer b.deciding.Unlock()
		e.headsMu.RLock()
		defer e.headsMu.RUnlock()
		return e.swap(c, b, owner)
	})
}

// writtenTables fails unless the triggers that logged the branch's keys are still the ones in place.
func (e *Engine) writtenTables(b *branch) (tables []*table, layouts []*catalog.Layout, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, name := range sortedNames(b.stamps) {
		t := e.tables[name]
		if t != nil && t.problem != "" {
			return nil, nil, fmt.Errorf("%s is not usable: %s", name, t.problem)
		}
		if t == nil || t.stamp != b.stamps[name] {
			return nil, nil, errUnproved(fmt.Sprintf("the triggers of %s have changed since it wrote there", name))
		}
		if t.layout.StaysPrepared != "" {
			return nil, nil, errUnproved(fmt.Sprintf("it wrote %s, and %s", name, t.layout.StaysPrepared))
		}
		tables, layouts = append(tables, t), append(layouts, t.layout)
	}
	return tables, layouts, nil
}

func (e *Engine) checkSize(c *conn, b *branch, layouts []*catalog.Layout) error {
	left := e.MaxRows
	for _, l := range layouts {
		if err := c.isolate(readUncommitted); err != nil {
			return err
		}
		n, err := sideRows{c, l, e}.countKeys(logRange{tag: b.tag}, left)
		if left -= n; err != nil {
			return err
		}
		if left < 0 {
			return errUnproved(fmt.Sprintf("it wrote more than bst.max_rows (%d) rows", e.MaxRows))
		}
	}
	return nil
}

// swap runs with the gates shut, and with the branch and its owner to itself.
func (e *Engine) swap(c *conn, b *branch, owner *Session) error {
	e.mu.Lock()
	current, sameOwner := e.branches[e.xidKey(b.xid)] == b, b.owner == owner
	if current {
		e.nameLocked(b)
	}
	e.mu.Unlock()
	if !current {
		return nil
	}
	if !sameOwner {
		return errOwnerBusy
	}
	tables, layouts, err := e.writtenTables(b)
	if err != nil {
		return err
	}
	if still, err := e.stillPrepared(c, b, layouts, owner != nil); !still {
		return err
	}
	staged, err := e.stage(c, b, tables, layouts)
	if errors.Is(err, errCommit) {
		e.stop(err)
	}
	if errors.Is(err, errUnfaithful) {
		return errUnproved(err.Error())
	}
	if err != nil {
		return err
	}
	e.handover.Lock()
	defer e.handover.Unlock()
	e.handingOver.Store(b)
	defer e.handingOver.Store(nil)
	e.forewarn(staged)
	seal := newSeal()
	done, err := e.handOver(c, b.record, owner, seal)
	if err != nil {
		e.stop(fmt.Errorf("terminating %s: %w", b.id, err))
		return err
	}
	for h := range staged {
		e.noteSeal(seal, h.table)
	}
	if !done {
		e.unfolded.add(slices.Collect(maps.Keys(staged))...)
		e.dismiss(b)
		return nil
	}
	e.announce(b, staged)
	e.dropVote(b)
	e.Counters.Terminations.Add(1)
	e.Log.Info("terminated a transaction", "id", b.id.String(), "xid", b.xid.String(), "keys", len(staged))
	return nil
}

// stillPrepared makes sure that the backend's branch of this xid is the one that we know.
func (e *Engine) stillPrepared(c *conn, b *branch, layouts []*catalog.Layout, attached bool) (bool, error) {
	prepared, err := e.preparedInBackend(c)
	if err != nil {
		return false, err
	}
	written, committed, err := logStatus(c, layouts, b.tag)
	if _, listed := prepared[e.xidKey(b.xid)]; err == nil && (!listed || committed) {
		e.dismiss(b)
		return false, nil
	}
	// Without rows under its tag, the xid may by now be another transaction's.
	if err == nil && !written && !attached {
		err = errUnproved("it changed no row")
	}
	return err == nil, err
}

// logStatus reports whether any key log has rows under the tag, and whether they are committed.
func logStatus(c *conn, layouts []*catalog.Layout, tag int64) (written, committed bool, err error) {
	for _, l := range layouts {
		if written, err = logged(c, readUncommitted, l, tag); written && err == nil {
			committed, err = logged(c, readCommitted, l, tag)
		}
		if written || err != nil {
			break
		}
	}
	return written, committed, err
}

// forewarn makes the heads live before their states are committed. A plain read passes no gate, and one
// whose snapshot has the states must note that it has read around the transaction.
func (e *Engine) forewarn(staged map[*head]state) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for h := range staged {
		h.reviveLocked()
		h.table.generation++
	}
}

// announce makes a terminated transaction known, before the gates reopen.
func (e *Engine) announce(b *branch, staged map[*head]state) {
	e.mu.Lock()
	defer e.mu.Unlock()
	b.txn = &txn{record: b.record, heads: map[*head]bool{}, locks: b.locks}
	e.claims.orphan(b.claimants...)
	e.txns[b.id], b.reason, b.claimants = b.txn, "", nil
	for h, s := range staged {
		h.table.littery[h] = true
		// The fold of any other transaction in the state has been waiting for this head.
		if ids := s.outcomes.Txns(); len(ids) == 0 || !e.mentionLocked(h, ids) {
			e.unfolded.add(h)
		}
	}
}
