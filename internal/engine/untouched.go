package engine

import (
	"cmp"
	"errors"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// holdBack is how much of a result waits here in case the statement must be repeated.
const holdBack = 32 << 10

// relay is the untouched route for a statement that takes locks.
func (x *run) relay() (wire.End, error) {
	unproved := ""
	if x.branch != nil {
		unproved = x.branch.unproved
	}
	if err := x.beforeOwnText(); err != nil {
		return wire.End{}, err
	}
	// Its first rows may generate an id before it is interrupted.
	if x.LastID && len(x.plan.tables) > 0 && x.Kind == rewriter.Insert && !x.oneRow() {
		if err := x.saveLastID(); err != nil {
			return wire.End{}, err
		}
	}
	end, err := x.countingReplaced(x.relayInterruptibly)
	if errors.Is(err, errAgain) {
		err = cmp.Or(x.restoreLastID(), err)
	}
	if x.branch != nil && end.Err != nil && neverRan(end.Err.Code) && (x.Kind.Data() || end.Err.Code == codeSyntax && x.Kind != rewriter.Program) {
		x.branch.unproved = unproved
	}
	return end, err
}

func (x *run) relayInterruptibly() (wire.End, error) {
	if x.plan.Unrepeatable != "" || len(x.plan.tables) == 0 {
		x.setRepeatable(false)
		return x.send(x.Request, x.Cursor, x.Sink)
	}
	spool, dropped := &wire.Spool{Limit: 32 * holdBack}, false
	defer spool.Close()
	if x.Kind == rewriter.Select {
		spool.Overflow = func() wire.Sink {
			if dropped = !x.setRepeatable(false); dropped {
				return wire.Discard
			}
			return x.Sink
		}
	}
	end, err := x.exchange(func() (wire.End, error) { return x.send(x.Request, x.Cursor, spool) })
	// Here nothing would undo a statement that the KILL came too late for.
	if errors.Is(err, errInterrupted) && end.Err == nil && (spool.Rows > 0 || !x.mayBeDropped(end)) {
		err = nil
	}
	if err == nil && dropped && wire.Code(failureOf(end, nil)) != codeDeadlock {
		err = errAgain
	}
	if err != nil {
		return end, err
	}
	return end, spool.Replay(x.Sink)
}

// relayPlain is the untouched route for a plain read.
func (x *run) relayPlain() (wire.End, error) {
	if err := x.beforeOwnText(); err != nil {
		return wire.End{}, err
	}
	if len(x.plan.tables) == 0 || x.plan.Unrepeatable != "" || x.reads == readStale {
		x.setRepeatable(false)
		return x.send(x.Request, x.Cursor, x.Sink)
	}
	holds := true
	spool := &wire.Spool{Limit: holdBack, Overflow: func() wire.Sink {
		if holds = x.surveyHolds(); holds {
			return x.Sink
		}
		return wire.Discard
	}}
	defer spool.Close()
	end, err := x.send(x.Request, x.Cursor, spool)
	if err != nil {
		return end, err
	}
	if !holds || !spool.Passed() && !x.surveyHolds() {
		if x.anchored = true; end.Err == nil || !circumstantial(end.Err.Code) {
			return end, errAgain
		}
		return end, nil
	}
	return end, spool.Replay(x.Sink)
}
