package engine

import (
	"errors"
	"time"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// Transaction managers take 1401 and 1402 for a rollback, and 1397 for an end. This one they retry.
func tryLater(err error) error {
	return wire.Errorf(codeXAState, "XAER_RMFAIL: bstproxy cannot record the decision now; try again (%s)", err.Error())
}

// errOutside is the backend's refusal to decide a branch from within other work.
func (e *Engine) errOutside() error {
	if !e.server.MariaDB {
		return wire.Errorf(codeXAState, "XAER_RMFAIL: The command cannot be executed inside another transaction")
	}
	return errWorkOutside
}

var errWorkOutside = wire.Errorf(codeXAOutside, "XAER_OUTSIDE: Some work is done outside global transaction")

func (s *Session) xaDecide(r *Request, c rewriter.XACommand) (wire.End, error) {
	b := s.e.findBranch(c.Xid)
	if s.holdsTerminated() && b != s.prepared {
		return wire.End{}, s.e.errOutside()
	}
	for start := time.Now(); b != nil && s.e.names(c.Xid, b.xid); b = s.e.findBranch(c.Xid) {
		end, settled, err := s.decideBranch(r, c, b)
		// Its client may have hung up a moment ago, and must not hear that the branch is unknown.
		patience := 100 * time.Millisecond
		if errors.Is(err, errOwnerLeaving) {
			patience, err = leavingTime, tryLater(err)
		}
		if settled || time.Since(start) > patience || !s.e.pause(time.Millisecond) {
			return end, err
		}
	}
	return s.decideUnknown(r)
}

// leavingTime is how long a decision waits for the backend to end a connection.
const leavingTime = 10 * time.Second

var (
	errUnknownXid   = wire.Errorf(codeUnknownXid, "XAER_NOTA: Unknown XID")
	errOwnerLeaving = errors.New("the connection that prepared it is still ending")
)

// decideUnknown relays a decision on a branch of which we do not know the connection.
func (s *Session) decideUnknown(r *Request) (wire.End, error) {
	if !s.inTransaction() {
		if err := s.e.awaitAllLeaving(); err != nil {
			return wire.End{}, tryLater(err)
		}
	}
	return s.send(r, 0, r.Sink)
}

func (s *Session) decideBranch(r *Request, c rewriter.XACommand, b *branch) (end wire.End, settled bool, err error) {
	b.deciding.Lock()
	defer b.deciding.Unlock()
	s.e.mu.Lock()
	current, terminated, owner, leaving := s.e.branches[s.e.xidKey(b.xid)] == b, b.txn, b.owner, b.leaving
	s.e.mu.Unlock()
	switch {
	case !current:
		return end, false, errUnknownXid
	case terminated != nil:
		end, err = s.decideTerminated(c, b, terminated)
		return end, true, err
	case owner != nil && owner != s && owner.BackendGone():
		leaving = owner.id
	case owner != nil && owner != s:
		// The backend would refuse too, unless the owner hung up at that moment: then it could lose the decision.
		if err := s.refuseDecision(c, b); err != nil {
			return end, true, err
		}
		if !owner.guest && owner.clientGone() {
			return end, false, errOwnerLeaving
		}
		return end, false, errUnknownXid
	}
	if err := s.e.awaitLeaving(leaving, leavingTime); err != nil {
		return end, true, tryLater(err)
	}
	if b.writer == 0 {
		end, err = s.decideUnknown(r)
	} else {
		end, err = s.send(r, 0, r.Sink)
	}
	if code := wire.Code(failureOf(end, err)); err == nil && (code == 0 || code == codeXARolledBack) {
		s.e.dismiss(b)
	}
	return end, true, err
}

// refuseDecision is the backend's objection to the statement itself, if any, for a decision that it does not get.
func (s *Session) refuseDecision(c rewriter.XACommand, b *branch) error {
	onePhase := c.Option != ""
	if s.prepared != b {
		if err := s.mayDecideOthers(); err != nil {
			return err
		}
	}
	switch {
	case onePhase && s.e.server.MariaDB:
		return wire.Errorf(codeXAInvalid, "XAER_INVAL: Invalid arguments (or unsupported command)")
	case onePhase && s.prepared == b:
		return errPreparedState
	}
	return nil
}

// mayDecideOthers fails if the backend would not let the connection decide a branch that is not its own.
func (s *Session) mayDecideOthers() error {
	if s.inTransaction() {
		return s.e.errOutside()
	}
	if s.autocommits() {
		return nil
	}
	// MySQL 5.7 refuses, but only once it has found the branch.
	if !s.e.server.MariaDB && s.e.server.Version < 80000 {
		return s.e.errOutside()
	}
	// Servers differ here, so this one is asked about a branch that cannot exist.
	err := s.control(decisionSQL(rewriter.Xid{Gtrid: "_bst", FormatID: ClusterFormat}, false))
	if wire.Code(err) == codeUnknownXid {
		return nil
	}
	return err
}

func (s *Session) decideTerminated(c rewriter.XACommand, b *branch, t *txn) (wire.End, error) {
	if err := s.refuseDecision(c, b); err != nil {
		return wire.End{}, err
	}
	if err := s.decidePastReadLock(b, t, c.Verb == "COMMIT"); err != nil {
		return wire.End{}, err
	}
	s.e.awaitFold(t)
	s.owed = &diagnostics{warnings: []wire.Row{}}
	return s.reportDecision(s.success())
}

// decidePastReadLock waits for another connection's FLUSH TABLES WITH READ LOCK, as a commit in the backend would.
func (s *Session) decidePastReadLock(b *branch, t *txn, commit bool) error {
	for start := time.Now(); ; {
		err := s.e.decide(b, t, commit)
		if err == nil {
			return nil
		}
		if wire.Code(err) != codeLockWait || s.lockedTables {
			return tryLater(err)
		}
		if err := s.abandoned(); err != nil {
			return err
		}
		rows, failure := s.query("SELECT " + raw("@@lock_wait_timeout") + " LIMIT 1")
		if failure != nil {
			return failure
		}
		if time.Since(start).Seconds() > float64(rows[0].Int(0)) {
			return tryLater(err)
		}
	}
}
