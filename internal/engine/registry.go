package engine

import (
	"cmp"
	"slices"
	"sync"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
)

// table is a BST table. Engine.mu guards all but its name.
type table struct {
	name   rewriter.Name
	layout *catalog.Layout // that of its side tables
	stamp  string          // names its triggers; empty while they cannot be relied on
	// problem says why its keys in doubt cannot be used; unfoldable, that they cannot be folded either.
	problem    string
	unfoldable bool
	// firstTriggers is set while it keeps triggers of the first release that are not today's.
	firstTriggers bool
	zones         []string // the time zones in which its rows were last copied, the latest first

	seal     int64      // 0 while it has none
	sealing  sync.Mutex // held to give it one
	compared string     // the creation time of the base table that was last found to hold the placed versions

	heads     map[int64]*head
	byKey     map[string]*head // if the primary key is all integers
	spellings map[string]int   // how many heads have each, if it is not
	live      map[*head]bool
	cleared   map[*head]bool
	littery   map[*head]bool   // heads that may have versions which no state lists
	stuck     map[*head]string // why a head's last fold failed, unless for a lock

	clearedAt  int64 // the epoch in which a head was last cleared
	generation int64 // counts the times that keys came into doubt
	overwrites int64 // counts what may make a base row untrue
	closed     int   // how many hold its gate shut

	noStrays bool // the sweep's own
}

func (t *table) forgetHeads() {
	t.heads, t.byKey, t.spellings = map[int64]*head{}, map[string]*head{}, map[string]int{}
	t.live, t.cleared, t.littery = map[*head]bool{}, map[*head]bool{}, map[*head]bool{}
	t.stuck = map[*head]string{}
}

// hot reports whether a key is in doubt now or, unless since is 0, was so in that epoch or later.
func (t *table) hot(since int64) bool { return len(t.live) > 0 || since > 0 && t.clearedAt >= since }

// head is a row of a key table: the lock and the state of one key.
//
// A head is live while its state may not be NULL. It is then cleared, but stays
// until the transactions that may have seen it have ended. So old snapshots can
// still find it, and nobody locks a missing row, which would lock a gap.
type head struct {
	table *table
	id    int64
	key   string // its spelling

	revision  int64 // counts writes, so that a fold can tell whether it was the last
	clearedAt int64
	neededAt  int64 // the last epoch whose transactions may still lock it
}

func sortHeads(heads []*head) []*head {
	slices.SortFunc(heads, func(a, b *head) int {
		if a.table != b.table {
			return cmp.Compare(a.table.name.String(), b.table.name.String())
		}
		return cmp.Compare(a.id, b.id)
	})
	return slices.Compact(heads)
}

// headLocked finds a head or adds it, not yet live, and keeps it from being swept.
func (e *Engine) headLocked(t *table, id int64, key string, exact bool) *head {
	h := t.heads[id]
	if h == nil {
		h = &head{table: t, id: id, key: key}
		t.heads[id], t.cleared[h] = h, true
		if exact {
			t.byKey[key] = h
		} else {
			t.spellings[key]++
		}
	}
	h.neededAt = e.tick()
	return h
}

func (h *head) reviveLocked() {
	h.revision++
	h.table.live[h] = true
	delete(h.table.cleared, h)
}

func (e *Engine) clearLocked(h *head) {
	if t := h.table; t.live[h] {
		delete(t.live, h)
		h.clearedAt = e.tick()
		t.cleared[h], t.clearedAt, h.neededAt = true, h.clearedAt, h.clearedAt
	}
}

// txn is a terminated transaction. Engine.mu guards it.
type txn struct {
	record
	decision  condition.Decision
	decidedAt int64
	// heads holds every head whose state, committed or not, may mention it.
	heads map[*head]bool
	locks *lockSet // those that its termination has freed; nil if they are not known
	// forgottenAt is the epoch in which no state mentioned it any more.
	forgottenAt int64
}

// mentionLocked notes that a head is about to get a state. It fails if one of the
// state's transactions has been folded away since the state was computed.
func (e *Engine) mentionLocked(h *head, ids []condition.Txn) bool {
	h.revision++
	for _, id := range ids {
		t := e.txns[id]
		if t == nil || t.forgottenAt != 0 {
			return false
		}
		if t.heads[h] = true; t.decision != condition.Undecided {
			e.unfolded.add(h)
		}
	}
	return true
}

// decisionsNow returns the decisions known at this moment. Later ones do not change it.
func (e *Engine) decisionsNow() decisions {
	now, seen := e.tick(), map[condition.Txn]condition.Decision{}
	return func(id condition.Txn) condition.Decision {
		decision, ok := seen[id]
		if !ok {
			var at int64
			if decision, at = e.decision(id); at > now {
				decision = condition.Undecided
			}
			seen[id] = decision
		}
		return decision
	}
}

func (e *Engine) decision(id condition.Txn) (decision condition.Decision, epoch int64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if t := e.txns[id]; t != nil {
		return t.decision, t.decidedAt
	}
	return condition.Undecided, 0
}

func (e *Engine) decideLocked(t *txn, decision condition.Decision) {
	t.decision, t.decidedAt, e.decided[t] = decision, e.tick(), true
	heads := make([]*head, 0, len(t.heads))
	for h := range t.heads {
		heads = append(heads, h)
		h.table.overwrites++
	}
	e.unfolded.add(heads...)
	e.wakeLocked()
}
