package engine

import (
	"fmt"
	"slices"
	"time"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger"
)

// Some tables' triggers have changed since the first release. To replace them would leave a branch that
// they have logged unproved, and hold up statements on keys in doubt. So they stay until the table is idle.

func (in *installer) mustKeepTriggers(t *table) bool {
	switch {
	case !in.mayChange || time.Since(in.watcher.failures[t.name].at) < installRetry:
		return true
	case in.starting(): // no client is there to be held up
		return in.hasVote(t)
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	return !in.idleLocked(t)
}

// hasVote reports whether the ledger may know of a prepared branch that has written the table.
func (e *Engine) hasVote(t *table) bool {
	votes, err := e.Ledger.Votes()
	return err != nil || slices.ContainsFunc(votes, func(v ledger.Vote) bool {
		for _, w := range v.Tables {
			if w.Schema == t.name.Schema && w.Table == t.name.Name {
				return true
			}
		}
		return false
	})
}

func (e *Engine) idleLocked(t *table) bool {
	for _, b := range e.branches {
		if _, wrote := b.stamps[t.name]; wrote && b.txn == nil {
			return false
		}
	}
	return !t.hot(0)
}

// renewTriggers has the next look at the schema replace the first release's triggers, if some can go.
func (e *Engine) renewTriggers() {
	e.mu.Lock()
	due := false
	for _, t := range e.tables {
		due = due || t.firstTriggers && e.idleLocked(t)
	}
	e.mu.Unlock()
	if due && e.watcher.syncing.TryLock() {
		defer e.watcher.syncing.Unlock()
		e.watcher.unfinished = true
	}
}

// maxScanned bounds the rows that proveFirstTriggers reads while the gates are shut.
const maxScanned = 200_000

// proveFirstTriggers shows that the first release's triggers have missed nothing: no other row has an uncommitted change.
func (e *Engine) proveFirstTriggers(c *conn, work []*staging) error {
	e.mu.Lock()
	first := slices.ContainsFunc(work, func(w *staging) bool { return w.table.firstTriggers })
	e.mu.Unlock()
	for _, w := range work {
		if !first || !w.EludesFirstTriggers() {
			continue
		}
		sum := fmt.Sprintf("SELECT COUNT(*), BIT_XOR(CAST(CONV(LEFT(digest, 16), 16, 10) AS UNSIGNED))"+
			" FROM (SELECT %s AS digest FROM %s r LEFT JOIN %s k ON %s WHERE k._bst_key IS NULL OR k._bst_key NOT IN (%s) LIMIT %d) others",
			catalog.Digest("r", w.Kept()), w.Base.SQL(), w.Keys.SQL(), w.SameKey("k", "r"), numberList(headIDs(w.heads)), maxScanned)
		committed, err := c.queryAt(readCommitted, sum)
		if err != nil {
			return err
		}
		if committed[0].Int(0) == maxScanned {
			return errUnproved(fmt.Sprintf("%s still has an earlier release's triggers, and too many rows to show that they missed none", w.Base))
		}
		newest, err := c.queryAt(readUncommitted, sum)
		if err != nil {
			return err
		}
		if !slices.EqualFunc(committed[0], newest[0], slices.Equal) {
			return fmt.Errorf("%s still has an earlier release's triggers, and an uncommitted change that they may have missed", w.Base)
		}
	}
	return nil
}
