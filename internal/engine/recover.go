package engine

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
)

// recover rebuilds the engine's memory from the backend, and finishes what a crash has cut short.
func (e *Engine) recover() error {
	c, err := e.dialBare()
	if err != nil {
		return err
	}
	if e.server, err = readServer(c); err != nil {
		return err
	}
	if warning := e.server.untested(); warning != "" {
		e.Log.Warn(warning)
	}
	if err := e.readRules(); err != nil {
		return err
	}
	if err := e.checkPrivileges(c); err != nil {
		return err
	}
	if err := checkPrimary(c); err != nil {
		return err
	}
	if err := e.probeTLS(c); err != nil {
		return err
	}
	if e.lease, err = takeLease(c); err != nil {
		return err
	}
	if err := errors.Join(e.keepLease(), e.fence()); err != nil {
		return err
	}
	return e.workers.with(func(c *conn) error {
		for _, step := range []func(*conn) error{e.openStore, e.checkRestore, e.finishStaged, e.loadTxns, e.reload, e.loadVotes, e.loadResolutions} {
			if err := step(c); err != nil {
				return err
			}
		}
		if e.Strict {
			return errors.Join(e.checkNamedTables(), e.requireRules())
		}
		return nil
	})
}

func (e *Engine) finishStaged(c *conn) error {
	records, err := readRecords(c, stateStaged)
	for _, r := range records {
		if _, err := e.handOver(c, r, nil, newSeal()); err != nil {
			return fmt.Errorf("finishing the termination of %s: %w", r.id, err)
		}
	}
	return err
}

func (e *Engine) loadTxns(c *conn) error {
	for state, decision := range map[string]condition.Decision{
		stateTerminated: condition.Undecided, stateCommitted: condition.Commit, stateAborted: condition.Abort,
	} {
		records, err := readRecords(c, state)
		if err != nil {
			return err
		}
		e.mu.Lock()
		for _, r := range records {
			t := &txn{record: r, heads: map[*head]bool{}}
			if e.txns[r.id] = t; decision == condition.Undecided {
				e.branches[e.xidKey(r.xid)] = &branch{record: r, txn: t}
			} else {
				e.decideLocked(t, decision)
			}
		}
		e.mu.Unlock()
	}
	return nil
}

// loadHeads reads a key table. Without whole, one of the other side tables is missing.
func (e *Engine) loadHeads(c *conn, t *table, whole bool) error {
	keys := catalog.SideNames(t.name).Keys
	seal, err := readSeal(c, keys)
	if err != nil {
		return err
	}
	e.noteSeal(seal, t)
	if !whole {
		doubts, err := hasDoubts(c, t.name)
		if doubts {
			return fmt.Errorf("%s has keys in doubt, but another of its side tables is missing; restore that, or drop %s to give them up", t.name, keys)
		}
		return err
	}
	layout, err := catalog.ReadStoredLayout(c.queryDictionary, t.name)
	if err != nil {
		return fmt.Errorf("the side tables of %s: %w", t.name, err)
	}
	if err := e.passNumbers(c, layout); err != nil {
		return err
	}
	e.mu.Lock()
	t.layout = layout
	e.mu.Unlock()
	r := sideRows{c, layout, e}
	rows, err := r.query("SELECT _bst_key, " + keyText(layout, "") + " FROM " + keys.SQL() + " WHERE _bst_key > 0")
	heads := r.register(t, rows)
	if err != nil {
		return err
	}
	// A branch that is still prepared may have written some of them.
	for _, level := range []string{readUncommitted, readCommitted} {
		if err := c.isolate(level); err != nil {
			return err
		}
		states, err := r.states(headIDs(heads), noLock)
		if err := errors.Join(err, e.reviveAll(heads, states)); err != nil {
			return err
		}
	}
	return nil
}

func (e *Engine) reviveAll(heads []*head, states map[int64]stored) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, h := range heads {
		s := states[h.id]
		if !s.inDoubt() {
			continue
		}
		h.reviveLocked()
		if h.table.littery[h] = true; len(s.outcomes.Txns()) == 0 {
			e.unfolded.add(h)
		}
		if !e.mentionLocked(h, s.outcomes.Txns()) {
			return fmt.Errorf("%s has versions that depend on %v, which _bst.transactions does not all list; restore the schema _bst with it",
				h.table.name, s.outcomes.Txns())
		}
	}
	return nil
}

// loadVotes takes up the branches that were prepared, but not yet terminated, when the last run ended.
func (e *Engine) loadVotes(c *conn) error {
	votes, err := e.Ledger.Votes()
	if err != nil {
		return err
	}
	prepared, err := e.preparedInBackend(c)
	if err != nil {
		return err
	}
	// Of two votes for one xid, the later is that of the branch that is prepared.
	slices.SortFunc(votes, func(a, b ledger.Vote) int { return b.Prepared.Compare(a.Prepared) })
	for _, v := range votes {
		b := &branch{record: record{xid: rewriter.Xid{Gtrid: string(v.Gtrid), Bqual: string(v.Bqual), FormatID: v.FormatID}, tag: v.Tag, prepared: v.Prepared}}
		b.writer, b.unproved, b.stamps, b.usesBST = v.Writer, v.Unproved, map[rewriter.Name]string{}, true
		b.assumes = v.Assumes
		for _, w := range v.Tables {
			b.stamps[rewriter.Name{Schema: w.Schema, Name: w.Table}] = w.Stamp
		}
		if _, listed := prepared[e.xidKey(b.xid)]; listed && e.findBranch(b.xid) == nil {
			e.admit(b)
		} else {
			e.Ledger.DropVote(v.Tag)
		}
	}
	return nil
}

// preparedInBackend lists the backend's own prepared branches.
func (e *Engine) preparedInBackend(c *conn) (map[rewriter.Xid]rewriter.Xid, error) {
	rows, err := c.query("XA RECOVER")
	xids := map[rewriter.Xid]rewriter.Xid{}
	for _, row := range rows {
		split := min(int(row.Int(1)), len(row[3]))
		xid := rewriter.Xid{FormatID: row.Int(0), Gtrid: string(row[3][:split]), Bqual: string(row[3][split:])}
		xids[e.xidKey(xid)] = xid
	}
	return xids, err
}

func sortedNames(stamps map[rewriter.Name]string) []rewriter.Name {
	return slices.SortedFunc(maps.Keys(stamps), func(a, b rewriter.Name) int { return strings.Compare(a.String(), b.String()) })
}
