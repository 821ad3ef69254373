package engine

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// runLocking routes a statement that takes locks, on tables with keys in doubt.
func (x *run) runLocking() (wire.End, error) {
	hot := x.hotNow()
	if err := x.usable(hot); err != nil {
		return wire.End{}, err
	}
	chosen := x.choose(hot)
	if x.untouched(hot, chosen) {
		if err := x.guardSnapshot(); err != nil {
			return wire.End{}, x.excuse(err)
		}
		return x.relay()
	}
	if x.lockedTables {
		return wire.End{}, obstaclef("it may meet keys in doubt, which cannot be handled under LOCK TABLES")
	}
	if at := slices.IndexFunc(hot, func(u *use) bool { return u.Unseen }); at >= 0 {
		return wire.End{}, obstaclef("%s has keys in doubt, and a foreign key may change them without a log", hot[at].Name)
	}
	if x.Kind.Writes() {
		if err := x.saveCalculation(); err != nil {
			return wire.End{}, err
		}
	}
	end, err := x.undoably(func() error { return x.lockAndAnswer(chosen) })
	switch code := wire.Code(err); {
	case code == codeUnsupported:
		return end, err
	// The order of our own locks may be the cause, and nothing else has been lost.
	case (code == codeDeadlock || code == codeRecordChanged) && x.wrapped && !x.ran:
		return end, errAgain
	}
	return end, x.excuse(err)
}

func (x *run) lockAndAnswer(chosen selection) error {
	if err := x.awaitDefaultZone(); err != nil {
		return err
	}
	if err := x.pinClock(); err != nil {
		return err
	}
	if err := x.checkRounding(); err != nil {
		return err
	}
	if err := x.foreseeConflicts(chosen); err != nil {
		return err
	}
	rehearsed, err := x.rehearse(chosen)
	if err != nil {
		return err
	}
	if err := x.lock(chosen); err != nil {
		return err
	}
	if err := x.checkForConflicts(); err != nil {
		return err
	}
	if err := x.guardSnapshot(); err != nil {
		return err
	}
	// What it saves depends on whether the transaction will have a snapshot.
	x.noteSnapshot()
	if x.taggedWrite() {
		if err := x.writeTagged(rehearsed); !errors.Is(err, errNotTagged) {
			return err
		}
	}
	return x.byOutcome()
}

func setIsolation(level string) string {
	return "SET TRANSACTION ISOLATION LEVEL " + strings.Replace(level, "-", " ", 1)
}

// The connection's completion_type must not apply to a transaction of ours.
const (
	commitOurs   = "COMMIT AND NO CHAIN NO RELEASE"
	rollbackOurs = "ROLLBACK AND NO CHAIN NO RELEASE"
)

// undoably runs body, which leaves x.answer, and undoes it all unless that is a success.
func (x *run) undoably(body func() error) (wire.End, error) {
	begin, undo := []string{"SAVEPOINT _bst"}, "ROLLBACK TO SAVEPOINT _bst"
	if x.wrapped = x.alone(); x.wrapped {
		if begin, undo = []string{"START TRANSACTION"}, rollbackOurs; x.nextLevel != "" {
			begin = []string{setIsolation(x.nextLevel), begin[0]}
		}
	}
	if err := x.bracket(x.wrapped, begin...); err != nil {
		return wire.End{}, err
	}
	err := body()
	if errors.Is(err, wire.ErrBackend) {
		return wire.End{}, err
	}
	switch {
	case err == nil && x.answer.end.Err == nil:
		if x.wrapped {
			err = x.bracket(true, commitOurs)
		}
	case wire.Code(err) == codeDeadlock && !x.wrapped: // all is undone, the savepoint too
	default:
		whole, failure := x.undo(undo)
		if failure != nil {
			return wire.End{}, failure
		}
		if whole && (errors.Is(err, errAgain) || isObstacle(x.excuse(err))) {
			err = errDeadlock
		}
	}
	if err != nil || x.answer.end.Err != nil {
		if failure := x.restoreLastID(); failure != nil {
			return wire.End{}, failure
		}
	}
	if x.wrapped {
		x.txn.snapshotAt = 0
	}
	if err != nil {
		return wire.End{}, err
	}
	return x.deliver()
}

// bracket opens or closes a statement's work. If that is wrapped in a transaction of ours, a failure
// must not leave it open, as a KILL QUERY can: the client, in autocommit, would never commit again.
func (s *Session) bracket(wrapped bool, statements ...string) error {
	err := s.control(statements...)
	if wrapped && wire.Code(err) != 0 {
		return cmp.Or(s.restore(rollbackOurs), err)
	}
	return err
}

// undo reports whether an error has already rolled the whole transaction back.
func (s *Session) undo(rollback string) (whole bool, err error) {
	const noSavepoint = 1305
	err = s.control(rollback)
	if code := wire.Code(err); err == nil || code == noSavepoint || code == codeXAState {
		return err != nil, nil
	}
	return false, s.restore(rollback)
}

// rehearse finds out whether a statement on one table is uncertain before it locks
// a head, since an open transaction would keep that lock while it waits.
func (x *run) rehearse(chosen selection) (*rewrite, error) {
	reads := x.Kind == rewriter.Select && len(x.Refs) == 1 && x.Tagged() != nil
	// The backend frees all locks when it rolls back to a savepoint that came before any.
	if x.wrapped || !x.txn.used || x.reads == readPossible || x.txn.assume != nil || !reads && !x.taggedWrite() {
		return nil, nil
	}
	for _, heads := range chosen {
		for h := range heads {
			if _, wrote := x.txn.written[h]; wrote {
				return nil, nil
			}
		}
	}
	err := x.peek(chosen)
	var rehearsed *rewrite
	if err == nil && reads {
		if err = x.reduce(); err == nil && x.provable() && x.rowWise() {
			_, err = x.prove()
		}
	} else if err == nil {
		rehearsed, err = x.rewriteVersions()
	}
	if errors.Is(err, errVersionGone) || errors.Is(err, errNotTagged) {
		return nil, nil
	}
	return rehearsed, err
}
