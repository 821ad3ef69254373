package engine

import (
	"slices"

	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/wire"
)

// checkAssumption applies new decisions to bst_assume.
func (s *Session) checkAssumption() error {
	if s.txn.assume == nil {
		return nil
	}
	assume := s.txn.assume.Restrict(s.e.decisionsNow())
	switch holds, decided := assume.Certain(); {
	case !decided:
		s.txn.assume = assume
	case holds == 0:
		return wire.Errorf(codeGeneral, "The transaction's bst_assume has turned out false, so none of its writes take effect")
	default:
		s.txn.assume = nil
	}
	return nil
}

// confine makes the outcomes that bst_assume rules out look like one that it allows.
func (x *run) confine() error {
	assume := x.txn.assume
	if assume == nil {
		return nil
	}
	witnesses := assume.Witnesses()
	allowed := witnesses[slices.IndexFunc(witnesses, func(w condition.Witness) bool { return w.Value == 1 })]
	for _, h := range x.held {
		if h.now.inDoubt() {
			var err error
			if h.view, err = condition.Choose(assume, h.view, condition.Constant(h.view.Eval(allowed.Committed))); err != nil {
				return obstaclef("%s", err.Error())
			}
		}
	}
	return nil
}
