package engine

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/wire"
)

// foldDecided folds what it can without waiting for a lock. It takes all keys in one
// transaction, so that the base tables go from one outcome straight to another.
func (e *Engine) foldDecided() {
	for heads := e.unfolded.take(e.ctx); len(heads) > 0; heads = e.unfolded.take(e.ctx) {
		switch err := e.fold(heads, false); {
		case errors.Is(err, errAgain):
			e.unfolded.add(heads...)
		case err != nil:
			e.contended.add(heads...)
		}
	}
}

// foldContended queues for keys that open transactions hold. It takes one at a
// time: holding one while it waits for the next could make a client a deadlock's victim.
func (e *Engine) foldContended() {
	for heads := e.contended.take(e.ctx); len(heads) > 0; heads = e.contended.take(e.ctx) {
		left := e.foldAround(sortHeads(heads))
		if len(left) == 0 {
			continue
		}
		// Take turns, so that a key that stays locked does not keep the others waiting.
		at := rand.IntN(len(left))
		switch err := e.fold(left[at:at+1], true); {
		case err == nil:
			left = slices.Delete(left, at, at+1)
		case len(left) > 1 && constraintViolation(wire.Code(err)): // another of them may have to give the value up
			e.noteStuck(left[at], err)
			e.pause(20 * time.Millisecond)
		default:
			e.reportFold(left[at], err)
		}
		e.contended.add(left...)
	}
}

func (e *Engine) reportFold(h *head, err error) {
	if errors.Is(err, errAgain) || circumstantial(wire.Code(err)) || e.ctx.Err() != nil {
		e.pause(20 * time.Millisecond)
		return
	}
	if failure, isNew := e.noteStuck(h, err); isNew {
		e.Log.Error("a fold failed, and will be tried again", "table", h.table.name.String(), "error", failure)
	}
	e.pause(200 * time.Millisecond)
}

// noteStuck keeps a failure for the status, and reports whether the table has not had it yet.
func (e *Engine) noteStuck(h *head, err error) (failure string, isNew bool) {
	// The backend's text may quote a row.
	failure = err.Error()
	if code := wire.Code(err); constraintViolation(code) {
		failure = fmt.Sprintf("error %d: another row has one of its unique values", code)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	isNew = !slices.Contains(slices.Collect(maps.Values(h.table.stuck)), failure)
	h.table.stuck[h] = failure
	return failure, isNew
}

// foldAround folds the heads that are free, by halving, and returns the rest.
func (e *Engine) foldAround(heads []*head) []*head {
	err := e.fold(heads, false)
	switch {
	case err == nil:
		return nil
	case len(heads) == 1 || errors.Is(err, errAgain) || errors.Is(err, errOwnConnection):
		return heads
	}
	half := len(heads) / 2
	return slices.Concat(e.foldAround(heads[:half:half]), e.foldAround(heads[half:]))
}

// folding is one transaction of folds.
type folding struct {
	*actor
	e    *Engine
	conn *conn

	known     decisions
	revisions map[*head]int64
	states    map[*head]state
}

func (f *folding) query(sql string) (rows []wire.Row, err error) {
	err = f.interruptibly(func() (err error) {
		rows, err = f.conn.query(sql)
		return err
	}, func() error { return f.conn.exec("DO 0") })
	return rows, err
}

// fold applies the known decisions to heads and their base rows. With patient it waits for the heads' locks.
func (e *Engine) fold(heads []*head, patient bool) error {
	// MySQL would wait a second for a lock while the fold holds others, and could take a client for a deadlock's victim.
	if !patient && !e.server.MariaDB && e.anyHeld(heads) {
		return errHeld
	}
	return e.workers.with(func(c *conn) error {
		f := &folding{actor: &actor{id: c.GetConnectionID()}, e: e, conn: c, revisions: map[*head]int64{}, states: map[*head]state{}}
		byTable, layouts, err := f.enter(heads)
		defer e.removeActor(f.actor)
		if err != nil || len(byTable) == 0 {
			return err
		}
		defer func() { c.broken = c.exec("SET innodb_lock_wait_timeout = 1, time_zone = "+utc) != nil || c.broken }()
		err = c.transaction(readCommitted, func() error { return f.run(byTable, layouts, patient) })
		if err == nil {
			f.publish()
		}
		return err
	})
}

var errHeld = errors.New("an open transaction holds one of the keys")

func (e *Engine) anyHeld(heads []*head) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	for a := range e.actors {
		if len(a.locked) > 0 && slices.ContainsFunc(heads, func(h *head) bool { return a.locked[h] }) {
			return true
		}
	}
	return false
}

func (f *folding) enter(heads []*head) (byTable [][]*head, layouts []*catalog.Layout, err error) {
	e := f.e
	f.setRepeatable(true)
	for sorted := sortHeads(slices.Clone(heads)); ; {
		var tables []*table
		byTable, layouts = nil, nil
		e.mu.Lock()
		f.epoch.Store(e.epoch.Load())
		for _, h := range sorted {
			switch t := h.table; {
			case t.heads[h.id] != h:
				for t := range e.decided { // it has been swept
					delete(t.heads, h)
				}
			case t.unfoldable:
				err = errors.New(t.problem)
			case len(tables) > 0 && tables[len(tables)-1] == t:
				byTable[len(tables)-1] = append(byTable[len(tables)-1], h)
			default:
				tables, layouts, byTable = append(tables, t), append(layouts, t.layout), append(byTable, []*head{h})
			}
		}
		e.actors[f.actor] = true
		entered, changed := f.enterLocked(tables, func(t *table, _ *schema) bool { return slices.Contains(tables, t) }), e.changed
		e.mu.Unlock()
		if entered || err != nil {
			return byTable, layouts, err
		}
		select {
		case <-changed:
		case <-e.ctx.Done():
			return nil, nil, e.ctx.Err()
		}
	}
}

func (f *folding) run(byTable [][]*head, layouts []*catalog.Layout, patient bool) error {
	// MySQL takes this as one second.
	const impatient = "SET innodb_lock_wait_timeout = 0"
	if !patient {
		if err := f.conn.exec(impatient); err != nil {
			return err
		}
	}
	locked := make([]map[int64]stored, len(byTable))
	for i, heads := range byTable {
		var err error
		if locked[i], err = (sideRows{f, layouts[i], f.e}).states(headIDs(heads), updateLock); err != nil {
			return err
		}
	}
	if patient {
		if err := f.conn.exec(impatient); err != nil {
			return err
		}
	}
	f.known = f.e.decisionsNow()
	for i, heads := range byTable {
		var moves []move
		changed := map[int64]state{}
		for _, h := range heads {
			old := locked[i][h.id]
			s := old.settle(f.known)
			if s.inDoubt() {
				moves = append(moves, move{s.placed, s.usual()})
				if s.placed = s.usual(); !s.simplest().inDoubt() || !slices.Equal(s.encode(), old.encode()) {
					changed[h.id] = s.simplest()
				}
			}
			f.states[h] = s.simplest()
		}
		r := sideRows{f, layouts[i], f.e}
		if err := r.place(moves); err != nil {
			return err
		}
		if err := r.checkPlaced(moves); err != nil {
			return err
		}
		if err := r.saveStates(changed); err != nil {
			return err
		}
	}
	f.e.mu.Lock()
	defer f.e.mu.Unlock()
	for h := range f.states {
		f.revisions[h] = h.revision
	}
	return nil
}

// publish updates the memory for each head that nobody has written since the fold let go of it.
func (f *folding) publish() {
	e := f.e
	e.mu.Lock()
	var applied []*txn
	decided := slices.Collect(maps.Keys(e.decided))
	e.mu.Unlock()
	for _, t := range decided {
		if f.known(t.id) != condition.Undecided {
			applied = append(applied, t)
		}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for h, s := range f.states {
		delete(h.table.stuck, h)
		if h.revision != f.revisions[h] {
			e.unfolded.add(h)
			continue
		}
		for _, t := range applied {
			delete(t.heads, h)
		}
		if s.inDoubt() {
			h.table.littery[h] = true
		} else {
			e.clearLocked(h)
		}
	}
	e.wakeLocked()
}

func (e *Engine) removeActor(a *actor) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.actors, a)
}
