package engine

import (
	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
)

// A termination frees locks that applications rely on: whoever gets a lock takes its last holder to
// have ended, and reads what that wrote without locking. So a transaction that holds a lock for
// which it might have waited for a terminated branch no longer reads that branch as not committed.

// lockSet has at least the row locks that a transaction has taken.
type lockSet struct {
	anyTable bool
	tables   map[rewriter.Name]*tableLocks
}

type tableLocks struct {
	anyRow  rewriter.Lock
	rows    map[string]rewriter.Lock // by integer primary key
	inserts bool
}

// maxLockedKeys bounds the keys of one table that are told apart.
const maxLockedKeys = 256

func (l *lockSet) of(name rewriter.Name) *tableLocks {
	if l.tables == nil {
		l.tables = map[rewriter.Name]*tableLocks{}
	}
	if l.tables[name] == nil {
		l.tables[name] = &tableLocks{}
	}
	return l.tables[name]
}

func (t *tableLocks) addRow(key string, lock rewriter.Lock) {
	if len(t.rows) == maxLockedKeys {
		t.anyRow = max(t.anyRow, lock)
		return
	}
	if t.rows == nil {
		t.rows = map[string]rewriter.Lock{}
	}
	t.rows[key] = max(t.rows[key], lock)
}

func exclude(a, b rewriter.Lock) bool {
	return min(a, b) != rewriter.NoLock && max(a, b) == rewriter.UpdateLock
}

// holdsUp reports whether one of t's locks could keep one of other's from being granted.
func (t *tableLocks) holdsUp(other *tableLocks) bool {
	if exclude(t.anyRow, other.anyRow) || t.anyRow != rewriter.NoLock && other.inserts {
		return true
	}
	for key, lock := range t.rows {
		// The key may have had no row, and then its gap is locked.
		if other.inserts || exclude(lock, max(other.anyRow, other.rows[key])) {
			return true
		}
	}
	return false
}

func (l *lockSet) empty() bool { return !l.anyTable && len(l.tables) == 0 }

// conflicts takes nil for a branch whose locks are not known, as after a restart.
func (l *lockSet) conflicts(branch *lockSet) bool {
	if l.empty() || branch == nil || l.anyTable || branch.anyTable {
		return !l.empty()
	}
	for name, ours := range l.tables {
		if theirs := branch.tables[name]; theirs != nil && (ours.holdsUp(theirs) || theirs.holdsUp(ours)) {
			return true
		}
	}
	return false
}

// noteRowLocks follows a statement, which keeps its locks even if it has failed with code.
func (x *run) noteRowLocks(code uint16) {
	// A client that was refused a lock does not rely on it.
	refused := code == codeLockWait || code == codeNoWait
	if x.plainRead() || x.alone() || x.branch == nil && (refused || !x.e.anyInDoubt()) {
		return
	}
	locks, p := &x.txn.locks, x.plan
	// Dynamic SQL, and the server's own tables, are not in the plan.
	locks.anyTable = locks.anyTable || p.All || usesSystemSchema(x.Request)
	for _, name := range p.Unknown {
		locks.of(p.schema.Fold(name)).anyRow = rewriter.UpdateLock
	}
	for _, u := range p.Uses {
		t, lock := locks.of(p.schema.Fold(u.Name)), rewriter.ShareLock
		if u.Written || x.Lock == rewriter.UpdateLock || u.Unbounded && p.Locks || !x.Kind.Data() {
			lock = rewriter.UpdateLock
		}
		if keys, ok := x.lockedKeys(u); ok {
			for _, key := range keys {
				t.addRow(key, lock)
			}
		} else if x.onlyInserts(u) && code == 0 {
			t.inserts = true
		} else {
			t.anyRow = max(t.anyRow, lock)
		}
	}
	// A waiter gets its lock when the branch is rolled back, and a snapshot taken before the hand-over would lack the branch.
	if b := x.e.handingOver.Load(); b != nil && locks.conflicts(b.locks) {
		x.e.handover.RLock()
		defer x.e.handover.RUnlock()
	}
}

// directly reports whether the statement reaches the table only as its single reference, and by listed syntax.
func (x *run) directly(u *catalog.Use) bool {
	return len(x.Refs) == 1 && len(u.Refs) == 1 && !u.Indirect() && !u.Related && u.Layout != nil && u.Layout.Unlisted == "" && x.unlisted() == ""
}

// lockedKeys returns the key of a statement that the server surely runs by a lookup of it.
func (x *run) lockedKeys(u *catalog.Use) ([]string, bool) {
	if !x.directly(u) || x.Kind == rewriter.Insert || u.Keyed || !integerKey(u.Layout) || x.Hinted || x.Has("INDEX") || x.Has("KEY") {
		return nil, false
	}
	keys, ok := x.spellKeys(&use{Use: u}, x.filters(u.Layout, 0))
	return keys, ok && len(keys) == 1
}

// onlyInserts leaves out an insert that meets another's row, which fails or has a head in play.
func (x *run) onlyInserts(u *catalog.Use) bool {
	return x.directly(u) && x.Kind == rewriter.Insert && !x.Upsert && !x.Ignore
}

// follows reports whether the transaction holds a lock that a terminated one may have held.
func (s *Session) follows(id condition.Txn) bool {
	if s.txn.locks.empty() && !s.txn.locksElsewhere {
		return false
	}
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	t := s.e.txns[id]
	return t == nil || s.txn.locksElsewhere && t.xid.FormatID == ClusterFormat || s.txn.locks.conflicts(t.locks)
}

func (e *Engine) anyInDoubt() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.branches)+len(e.txns) > 0
}
