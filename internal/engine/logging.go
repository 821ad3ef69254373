package engine

import (
	"cmp"
	"fmt"

	"bstproxy/internal/wire"
)

var errReserved = wire.Errorf(codeDenied, "Variables whose names start with @_bst belong to bstproxy")

// wantedTag is the tag to log under, or 0.
func (s *Session) wantedTag() int64 {
	if s.branch != nil {
		return s.branch.tag
	}
	return s.txn.tag
}

// startLog sets the key log up for a statement that may write. A local transaction needs
// one only if forced, or to tell its own writes from the versions in its snapshot.
func (x *run) startLog(forced bool) error {
	if err := x.checkZone(); err != nil {
		return err
	}
	// A later check must know of every row in doubt that the transaction has moved.
	forced = forced || len(x.checks) > 0 || x.plan.guarded && len(x.hot) > 0 && !x.alone() && !x.wrapped
	if x.wantedTag() == 0 && (forced || x.txn.snapshotAt != 0 && len(x.hot) > 0 && !x.alone()) {
		x.txn.tag, x.txn.logged = x.e.newTag(), map[*table]bool{}
	}
	if x.wantedTag() != 0 {
		for _, u := range x.plan.uses {
			if u.Written {
				x.noteWritten(u.table)
			}
		}
	}
	if b := x.branch; b != nil {
		b.unproved = cmp.Or(b.unproved, x.plan.unlogged)
	}
	return x.logAs(x.wantedTag(), x.plan.Nulls, x.permitted())
}

func (s *Session) noteWritten(t *table) {
	b := s.branch
	if b == nil {
		if s.txn.logged != nil {
			s.txn.logged[t] = true
		}
		return
	}
	s.e.mu.Lock()
	stamp := t.stamp
	s.e.mu.Unlock()
	if old, known := b.stamps[t.name]; stamp == "" || known && old != stamp {
		b.unproved = cmp.Or(b.unproved, fmt.Sprintf("it wrote %s while BST was off there, or being switched on or off", t.name))
	}
	b.stamps[t.name] = stamp
}

// logAs makes the triggers log under a tag, or with 0 not at all. See catalog.Trigger for the rest.
func (s *Session) logAs(tag int64, nulls, checked bool) error {
	if nulls = nulls && tag != 0; s.logTag == tag && s.logNulls == nulls && s.logChecked == checked && !s.logSuspect {
		return nil
	}
	set := fmt.Sprintf("SET @_bst_log = %d, @_bst_nulls = %t, @_bst_checked = %t", tag, nulls, checked)
	if s.logSuspect {
		s.logMark++
		set += fmt.Sprint(", @_bst_seq = ", s.logMark<<32)
	}
	err := s.control(set)
	if err == nil {
		s.logTag, s.logNulls, s.logChecked, s.logSuspect = tag, nulls, checked, false
	}
	return err
}
