package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

var errPreparedState = wire.Errorf(codeXAState, "XAER_RMFAIL: The command cannot be executed when global transaction is in the  PREPARED state")

var errRollbackOnly = wire.Errorf(codeXAState, "XAER_RMFAIL: The command cannot be executed when global transaction is in the  ROLLBACK ONLY state")

var errNoBranchState = wire.Errorf(codeXAState, "XAER_RMFAIL: The command cannot be executed when global transaction is in the  NON-EXISTING state")

// followFailedXA keeps track of a branch that no status flag shows, as after a deadlock.
func (s *Session) followFailedXA(r *Request, end wire.End) {
	code := wire.Code(failureOf(end, nil))
	if r.Starts("XA", "ROLLBACK") || r.Starts("XA", "COMMIT") || r.Starts("XA", "START") {
		s.failedXA = s.failedXA && code != 0 && (code == codeUnknownXid || !branchGone(code))
	} else if code != 0 && s.branch != nil && !s.Enlisted() && !s.inTransaction() {
		s.failedXA = true
	}
}

// refuseFailedBranch is for a statement that would need a transaction of ours, which cannot begin now.
// The backend's own refusal comes first, since MySQL takes XA ROLLBACK only once it has given that.
func (x *run) refuseFailedBranch() error {
	if _, err := x.query("SELECT 1 FROM " + x.hot[0].SQL() + " LIMIT 0"); err != nil {
		return err
	}
	return errRollbackOnly
}

// holdsTerminated reports whether the client takes itself to be in a prepared
// branch, though the backend has rolled that back.
func (s *Session) holdsTerminated() bool {
	if s.prepared == nil {
		return false
	}
	inDoubt, terminated := s.e.standing(s.prepared)
	if !inDoubt {
		s.prepared = nil
	}
	return inDoubt && terminated != nil
}

// allowedWhilePrepared reports whether the backend would take the statement in a prepared branch.
func allowedWhilePrepared(r *Request) bool {
	switch r.Kind {
	case rewriter.Own, rewriter.XA, rewriter.Kill, rewriter.Prepare, rewriter.Execute, rewriter.Deallocate, rewriter.UnlockTables:
		return true
	case rewriter.Inert:
		return !slices.ContainsFunc(committingVerbs, func(verb string) bool { return r.Starts(verb) })
	case rewriter.Savepoint:
		return !r.Starts("SAVEPOINT") // the others fail for want of one
	default:
		return r.Kind == rewriter.Select && len(r.Refs) == 0
	}
}

// committingVerbs start the statements that use no rows, but end the transaction.
var committingVerbs = []string{"ANALYZE", "CHECK", "OPTIMIZE", "REPAIR", "FLUSH", "RESET", "GRANT", "REVOKE", "INSTALL", "UNINSTALL"}

// surrender rolls the session's prepared branch back for its termination, which holds s.mu.
func (s *Session) surrender(rollback string) bool {
	_ = s.backend.SetDeadline(time.Now().Add(handOverTime))
	err := s.control(rollback)
	_ = s.backend.SetDeadline(time.Time{})
	if err != nil && wire.Code(err) != codeXARolledBack {
		_ = s.backend.Close() // the backend then lets another connection do it
		return false
	}
	s.backend.Status &^= wire.TransactionStatus
	s.endTransaction()
	return true
}

func (s *Session) xa(r *Request) (wire.End, error) {
	end, err := s.runXA(r)
	// A transaction manager forgets a commit once it is answered, and would roll back a branch that came back.
	switch {
	case err != nil || end.Err != nil:
	case r.Starts("XA", "COMMIT"):
		err = s.flushPastReadLock(func() error { return s.e.flushEnd(true) })
	case r.Starts("XA", "PREPARE"):
		err = s.flushPastReadLock(s.e.flushPrepare)
	}
	return end, err
}

// flushPastReadLock outlasts a FLUSH TABLES WITH READ LOCK that has come right after the client's statement.
func (s *Session) flushPastReadLock(flush func() error) error {
	for {
		if err := flush(); !errors.Is(err, errFlushBlocked) || s.lockedTables || s.clientGone() {
			return err
		}
	}
}

func (s *Session) runXA(r *Request) (wire.End, error) {
	c, understood := r.XA()
	if understood && s.settings.converts {
		if err := s.convertXid(r, &c); err != nil {
			return wire.End{}, err
		}
	}
	deciding := c.Verb == "COMMIT" || c.Verb == "ROLLBACK"
	switch {
	case s.Enlisted() && c.Verb == "START":
		return wire.End{}, errWorkOutside
	case s.Enlisted() && (c.Verb == "END" || c.Verb == "PREPARE"):
		return wire.End{}, errNoBranchState
	case s.Enlisted() && c.Verb != "RECOVER":
		return wire.End{}, s.e.errOutside()
	case s.branch != nil && s.branch.doomed != nil && c.Verb != "ROLLBACK" && c.Verb != "RECOVER":
		return s.refuseDoomed(c.Verb)
	case !understood && c.Verb == "END" && s.branch != nil:
		return s.endBranch(r)
	case !understood:
		return s.xaUnread(r, c.Verb)
	case c.Verb == "RECOVER":
		return s.xaRecover(r, c.Option)
	case s.holdsTerminated() && !deciding && c.Option == "":
		return wire.End{}, errPreparedState
	case c.Verb == "START" && c.Option == "":
		return s.xaStart(r, c.Xid)
	case deciding && s.branch == nil:
		end, err := s.xaDecide(r, c)
		if wire.Code(failureOf(end, err)) == codeUnknownXid {
			if resolved := s.e.findUnconfirmed(c.Xid); resolved != nil && s.e.names(c.Xid, resolved.xid) {
				return s.decideResolved(resolved, c.Verb == "COMMIT")
			}
		}
		return end, err
	case s.branch == nil || !s.e.names(c.Xid, s.branch.xid):
	case c.Verb == "END":
		return s.endBranch(r)
	case c.Verb == "PREPARE":
		return s.prepareBranch(func() (wire.End, error) { return s.send(r, 0, r.Sink) })
	}
	return s.send(r, 0, r.Sink)
}

// convertXid has the backend spell the xid, whose strings it takes in the connection's character set.
func (s *Session) convertXid(r *Request, c *rewriter.XACommand) error {
	parts := []*string{&c.Xid.Gtrid, &c.Xid.Bqual}
	for i, span := range c.Parts {
		q := r.NewSQL().Add("SELECT CAST(").Copy(span).Add(" AS BINARY) LIMIT 1")
		if err := failureOf(s.backend.Exchange(wire.Query(q.Text), &wire.RowSink{OnRow: func(row wire.Row) error {
			*parts[i] = string(row[0])
			return nil
		}})); err != nil {
			return err
		}
	}
	return nil
}

// xaUnread relays a statement that we cannot read, unless it might be about a terminated branch.
func (s *Session) xaUnread(r *Request, verb string) (wire.End, error) {
	unread := wire.Errorf(codeXAState, "XAER_RMFAIL: bstproxy cannot read this xid; write it as X'gtrid',X'bqual',formatID")
	if s.holdsTerminated() || verb == "START" && len(s.e.terminatedBranches()) > 0 {
		return wire.End{}, cmp.Or(s.checkText(r), error(unread))
	}
	relay := func(r *Request) (wire.End, error) { return s.send(r, 0, r.Sink) }
	if verb == "COMMIT" || verb == "ROLLBACK" {
		relay = s.decideUnknown
	}
	end, err := relay(r)
	if verb == "PREPARE" && failureOf(end, err) == nil {
		s.txn.unseenXA = true
		s.dropClaims(false) // the backend may have taken the branch off this connection
	}
	if wire.Code(failureOf(end, err)) == codeUnknownXid && len(s.e.terminatedBranches()) > 0 {
		return end, unread
	}
	return end, err
}

var errXidTaken = wire.Errorf(codeXADuplicate, "XAER_DUPID: The XID already exists")

func (s *Session) xaStart(r *Request, xid rewriter.Xid) (wire.End, error) {
	if s.assume != nil {
		return wire.End{}, wire.Errorf(codeUnsupported, "bst_assume cannot be used in an XA transaction; clear it with SET bst_assume = ''")
	}
	if xid.FormatID == ClusterFormat {
		return wire.End{}, wire.Errorf(codeXAInvalid, "XAER_INVAL: formatID %d belongs to bstproxy", ClusterFormat)
	}
	if s.e.findUnconfirmed(xid) != nil {
		return wire.End{}, errXidTaken
	}
	b := s.e.newBranch(xid, s.id)
	end, err := s.send(r, 0, r.Sink)
	if err != nil || end.Err != nil {
		return end, err
	}
	if old := s.e.findBranch(xid); old != nil {
		old.deciding.Lock()
		inDoubt, terminated := s.e.standing(old)
		old.deciding.Unlock()
		if inDoubt && terminated != nil {
			if err := cmp.Or(s.restore("XA END "+xid.SQL()), s.restore("XA ROLLBACK "+xid.SQL())); err != nil {
				return end, err
			}
			return end, errXidTaken
		}
		s.e.dismiss(old) // it was decided behind our back
	}
	s.branch, s.nextLevel = b, ""
	return end, nil
}

func (e *Engine) newBranch(xid rewriter.Xid, writer uint32) *branch {
	// A table made behind our back needs its triggers before the branch writes it. Without them it only stays prepared.
	if err := e.lookAtSchema(20*time.Millisecond, func(*actor) error { return errors.New(reasonRebuilding) }); err != nil {
		e.Log.Debug("the schema was not checked before an XA transaction", "error", err)
	}
	return &branch{record: record{xid: xid, tag: e.newTag()}, writer: writer, stamps: map[rewriter.Name]string{}}
}

// markLog leaves a row in a key log for a branch that may have none, but holds locks. After
// a disconnect, only such a row shows that the xid is still this branch's. MariaDB frees
// the locks by itself, unless the branch has ever written.
func (s *Session) markLog() error {
	b := s.branch
	if s.e.server.MariaDB && !b.undid || b.wrote || b.unproved != "" || len(b.stamps) == 0 {
		return nil
	}
	log := catalog.SideNames(sortedNames(b.stamps)[0]).Log
	_, err := s.query(fmt.Sprintf("%s%s (_bst_tag, _bst_seq) VALUES (%d, 0)", catalog.InsertLog, log.SQL(), b.tag))
	// A deadlock has rolled the branch back, which the client must hear.
	if b.wrote = true; wire.Code(err) != 0 && wire.Code(err) != codeDeadlock {
		return nil // it then stays prepared, and status says why
	}
	return err
}

func (s *Session) prepareBranch(prepare func() (wire.End, error)) (wire.End, error) {
	b := s.branch
	b.locks = new(s.txn.locks)
	if s.settings.unlogged {
		b.unproved = cmp.Or(b.unproved, "it ran with sql_log_bin off, and its termination would reach replicas that do not have it")
	}
	if b.prepared = time.Now(); len(b.stamps) > 0 || b.unproved != "" {
		if err := s.e.Ledger.PutVote(b.vote()); err != nil {
			s.e.Log.Warn("the ledger cannot store a vote; after a restart its transaction could not be terminated", "error", err)
		}
	}
	end, err := prepare()
	if err == nil && end.Err != nil {
		s.e.dropVote(b)
		return end, nil
	}
	// If the connection has broken, the branch may be prepared all the same.
	s.passClaims(b)
	if s.branch = nil; !s.settings.detaches {
		s.prepared, b.owner = b, s
	}
	s.e.admit(b)
	return end, err
}
