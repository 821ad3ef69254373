package engine

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/wire"
)

// sweep removes what nobody can need any more. Whatever it fails to remove waits for the next one.
func (e *Engine) sweep() error {
	e.renewTriggers()
	e.mu.Lock()
	layouts := map[*table]*catalog.Layout{}
	for _, t := range e.tables {
		if t.layout != nil {
			layouts[t] = t.layout
		}
	}
	e.mu.Unlock()
	return e.workers.with(func(c *conn) error {
		failures := []error{e.forgetTxns(c), e.sweepClaims(c)}
		for t, l := range layouts {
			for _, step := range []func(*conn, *table, *catalog.Layout) error{e.findStrays, e.sweepLog, e.sweepHeads, e.sweepSeal, e.sweepVersions} {
				if err := step(c, t, l); !circumstantial(wire.Code(err)) && !tableMissing(err) {
					failures = append(failures, err)
				}
			}
		}
		return errors.Join(failures...)
	})
}

// horizonLocked returns the oldest epoch of any open transaction, and a number
// above all versions that no open transaction can still come to list.
func (e *Engine) horizonLocked() (epoch, floor int64) {
	epoch, floor = math.MaxInt64, e.numbers.Load()+1
	for a := range e.actors {
		for _, at := range []int64{a.epoch.Load(), a.assumedAt.Load()} {
			if at != 0 {
				epoch = min(epoch, at)
			}
		}
		if at := a.floor.Load(); at != 0 {
			floor = min(floor, at)
		}
	}
	return epoch, floor
}

// forgetTxns drops the record of each folded transaction. Its decision stays in memory for older snapshots.
func (e *Engine) forgetTxns(c *conn) error {
	var folded []int64
	e.mu.Lock()
	oldest, _ := e.horizonLocked()
	for t := range e.decided {
		if len(t.heads) == 0 {
			folded = append(folded, int64(t.id))
			t.forgottenAt = max(t.forgottenAt, e.tick())
			delete(e.decided, t)
			e.forgotten = append(e.forgotten, t)
		}
	}
	for len(e.forgotten) > 0 && e.forgotten[0].forgottenAt < oldest {
		delete(e.txns, e.forgotten[0].id)
		e.forgotten = e.forgotten[1:]
	}
	e.mu.Unlock()
	// A record that stays behind is forgotten after the next recovery.
	return sideRows{querier: c}.each("DELETE FROM _bst.transactions WHERE id", folded, "", nil)
}

// deleteFrom starts a DELETE that keeps to an index, and so off the rows of open transactions.
func deleteFrom(table, index string) string {
	return fmt.Sprintf("DELETE %s FROM %s FORCE INDEX (%s) WHERE ", table, table, index)
}

// impatiently runs one transaction that gives up at a lock, as soon as the backend lets it.
func impatiently(c *conn, body func() error) error {
	if err := c.exec("SET innodb_lock_wait_timeout = 0"); err != nil {
		return err
	}
	return errors.Join(c.transaction(readCommitted, body), c.exec("SET innodb_lock_wait_timeout = 1"))
}

// findStrays looks for what earlier runs have left in a key log, until none of their branches is prepared any more.
func (e *Engine) findStrays(c *conn, t *table, l *catalog.Layout) error {
	if t.noStrays {
		return nil
	}
	earlier := fmt.Sprintf("SELECT DISTINCT _bst_tag FROM %s WHERE _bst_tag %% %d < %d", l.Log.SQL(), int64(laneSize), e.numbers.Load()>>numberBits<<(numberBits-laneBits))
	rows, err := c.queryAt(readUncommitted, earlier+" LIMIT 1")
	if t.noStrays = err == nil && len(rows) == 0; len(rows) > 0 {
		rows, err = c.queryAt(readCommitted, earlier)
	}
	for _, row := range rows {
		e.spend(row.Int(0), []*table{t})
	}
	return err
}

func (e *Engine) sweepLog(c *conn, t *table, l *catalog.Layout) error {
	e.mu.Lock()
	tags := e.spent[t]
	delete(e.spent, t)
	e.mu.Unlock()
	if len(tags) == 0 {
		return nil
	}
	err := impatiently(c, func() error {
		return sideRows{querier: c}.each(deleteFrom(l.Log.SQL(), "PRIMARY")+"_bst_tag", tags, "", nil)
	})
	if err != nil {
		e.mu.Lock()
		e.spent[t] = append(e.spent[t], tags...)
		e.mu.Unlock()
	}
	return err
}

func (e *Engine) sweepHeads(c *conn, t *table, l *catalog.Layout) error {
	spent := func() (heads []*head, empty bool) {
		e.mu.Lock()
		defer e.mu.Unlock()
		oldest, _ := e.horizonLocked()
		for h := range t.cleared {
			if h.neededAt < oldest && len(heads) < 10*batchRows {
				heads = append(heads, h)
			}
		}
		return heads, len(t.heads) == 0
	}
	if heads, empty := spent(); len(heads) == 0 && (!empty || e.isQuiet(l)) {
		return nil
	}
	e.headsMu.Lock()
	defer e.headsMu.Unlock()
	heads, empty := spent()
	if empty {
		return e.setQuiet(l, true)
	}
	r := sideRows{c, l, e}
	err := impatiently(c, func() error {
		if err := r.each(deleteFrom(l.Keys.SQL(), "PRIMARY")+"_bst_key", headIDs(heads), "", nil); err != nil {
			return err
		}
		return r.each(deleteFrom(l.Versions.SQL(), "_bst_key")+"_bst_key", headIDs(heads), "", nil)
	})
	if errors.Is(err, errCommit) {
		e.stop(err)
	}
	if err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, h := range heads {
		delete(t.heads, h.id)
		delete(t.cleared, h)
		delete(t.littery, h)
		delete(t.stuck, h)
		if t.byKey[h.key] == h {
			delete(t.byKey, h.key)
		} else if t.spellings[h.key]--; t.spellings[h.key] <= 0 {
			delete(t.spellings, h.key)
		}
	}
	return nil
}

// sweepVersions deletes versions that writes have replaced, while their keys stay in doubt.
func (e *Engine) sweepVersions(c *conn, t *table, l *catalog.Layout) error {
	e.mu.Lock()
	_, floor := e.horizonLocked()
	var heads []*head
	for h := range t.littery {
		if len(heads) < batchRows {
			heads = append(heads, h)
			delete(t.littery, h)
		}
	}
	e.mu.Unlock()
	if len(heads) == 0 {
		return nil
	}
	r := sideRows{c, l, e}
	unlisted, err := e.unlistedVersions(c, r, headIDs(heads), floor)
	if err == nil && len(unlisted) > 0 {
		err = impatiently(c, func() error { return r.each(deleteFrom(l.Versions.SQL(), "PRIMARY")+"_bst_version", unlisted, "", nil) })
	}
	if err != nil {
		e.litter(heads)
	}
	return err
}

func (e *Engine) litter(heads []*head) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, h := range heads {
		if h.table.live[h] {
			h.table.littery[h] = true
		}
	}
}

// unlistedVersions reads in an order under which a commit in between hides no listing.
func (e *Engine) unlistedVersions(c *conn, r sideRows, ids []int64, floor int64) ([]int64, error) {
	e.headsMu.Lock()
	defer e.headsMu.Unlock()
	if err := c.isolate(readCommitted); err != nil {
		return nil, err
	}
	unlisted, err := r.idSet(fmt.Sprintf("SELECT _bst_version FROM %s WHERE _bst_key IN (%s) AND _bst_version < %d", r.Versions.SQL(), numberList(ids), floor))
	if err != nil {
		return nil, err
	}
	for _, level := range []string{readUncommitted, readCommitted} {
		if err := c.isolate(level); err != nil {
			return nil, err
		}
		states, err := r.states(ids, noLock)
		if err != nil {
			return nil, err
		}
		for _, s := range states {
			for _, version := range s.versions() {
				delete(unlisted, version)
			}
		}
	}
	return slices.Sorted(maps.Keys(unlisted)), nil
}

func (e *Engine) isQuiet(l *catalog.Layout) bool {
	e.lease.mu.Lock()
	defer e.lease.mu.Unlock()
	return e.lease.quiet[l.QuietLock()]
}
