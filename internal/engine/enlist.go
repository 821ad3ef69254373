package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// The backend cannot prepare a transaction that did not begin as an XA branch, and nothing shows
// whether a client's will go on at another site. So in a cluster it is enlisted: it runs as a
// branch from its start, and if it stays here, that commits in one phase.

// ClusterFormat is the formatID of the cluster's branches.
const ClusterFormat = 0x425354

func (b *branch) inCluster() bool { return b.xid.FormatID == ClusterFormat }

// Hold is the most that a transaction has taken at one site.
type Hold uint8

// The holds, weakest first.
const (
	Outside Hold = iota // there is no transaction
	Reading
	Locking
	Writing
)

// Hold says what the session's transaction has taken here.
func (s *Session) Hold() Hold {
	if !s.inTransaction() {
		return Outside
	}
	return max(Reading, s.txn.hold)
}

// NoteLocksElsewhere says that the transaction holds locks at another site. A cluster transaction
// that is terminated here may have held them, so its rows must no longer be read as not committed.
func (s *Session) NoteLocksElsewhere() { s.txn.locksElsewhere = s.inTransaction() }

func (x *run) holdTaken(end wire.End, err error) Hold {
	p := x.plan
	missed := err == nil && end.Err == nil && end.Affected == 0 && x.Kind.Data() && !x.Returning && !p.Programs && len(p.Unknown) == 0 && len(x.hot) == 0
	switch {
	case x.writes() && !missed && x.backend.Status&wire.ReadOnlyStatus == 0:
		return Writing
	case !x.plainRead() && (len(x.Refs) > 0 || len(p.Uses) > 0):
		return Locking
	}
	return Reading
}

// Enlisted reports whether the transaction is a cluster branch that has not voted.
func (s *Session) Enlisted() bool { return s.branch != nil && s.branch.inCluster() }

// suitTransaction makes the transaction a branch before its first work, unless that needs a plain one.
func (s *Session) suitTransaction(r *Request) error {
	if s.alone() || s.txn.used || s.txn.savepoints || r.Commits() {
		return nil
	}
	p := s.e.schema.Load().plan(r.Shape, r.Database)
	switch name, _, _ := r.OwnAssignment(); {
	case r.Kind == rewriter.Program && p.Commits, r.Kind == rewriter.Own && name == "bst_assume":
		if s.Enlisted() && !s.spans() {
			return s.withdraw()
		}
	case r.Kind == rewriter.Savepoint, r.Kind == rewriter.Program, r.Kind == rewriter.Unknown, r.Kind == rewriter.DDL && r.Has("TEMPORARY"),
		r.Kind.Data() && (len(p.Uses) > 0 || len(p.Unknown) > 0 || p.Programs || usesSystemSchema(r)), r.Kind == rewriter.Inert && r.Explains():
		if !s.inTransaction() {
			return s.enlist()
		}
	}
	return nil
}

// usesSystemSchema reports whether the statement uses the server's own schema, which has transactions but is not in the catalog.
func usesSystemSchema(r *Request) bool {
	return slices.ContainsFunc(r.Refs, func(ref rewriter.Ref) bool { return cmp.Or(ref.Schema, r.Database) == "mysql" })
}

// enlist makes a transaction that is new, or yet to begin, a branch if it can be and may need to.
func (s *Session) enlist() error {
	if s.cluster == nil || s.branch != nil || s.prepared != nil || s.failedXA || s.lockedTables || s.assume != nil || s.backend.Status&wire.ReadOnlyStatus != 0 {
		return nil
	}
	if xid, needed := s.cluster.NewXid(); needed {
		return s.enlistAs(xid)
	}
	return nil
}

func (s *Session) enlistAs(xid rewriter.Xid) error {
	b := s.e.newBranch(xid, s.id)
	statements := []string{"XA START " + xid.SQL(), fmt.Sprintf("SET @_bst_log = %d, @_bst_nulls = FALSE", b.tag)}
	if s.inTransaction() {
		statements = append([]string{rollbackOurs, s.characteristics()}, statements...)
	}
	if err := s.pipeline(statements...); err != nil {
		return fmt.Errorf("the connection is in an unknown state: %s", err.Error())
	}
	s.branch, s.logTag, s.logNulls = b, b.tag, false
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	s.e.enlisted[xid] = s
	return nil
}

// withdraw swaps a branch that has done nothing for a plain transaction.
func (s *Session) withdraw() error {
	xid := s.branch.xid.SQL()
	if err := s.pipeline("XA END "+xid, "XA ROLLBACK "+xid, s.characteristics(), "START TRANSACTION"); err != nil {
		return fmt.Errorf("the connection is in an unknown state: %s", err.Error())
	}
	s.e.dismiss(s.branch)
	s.branch = nil
	return nil
}

// characteristics is SQL that gives the next transaction those of the present one.
func (s *Session) characteristics() string {
	if s.backend.Status&wire.ReadOnlyStatus != 0 {
		return setIsolation(s.txn.level) + ", READ ONLY"
	}
	return setIsolation(s.txn.level) + ", READ WRITE"
}

func (s *Session) pipeline(statements ...string) error {
	ends, err := s.backend.Pipeline(statements...)
	for _, end := range ends {
		err = failureOf(end, err)
	}
	return err
}

// mayLeave refuses work at another site in a state that cannot reach there.
func (s *Session) mayLeave() error {
	switch {
	case s.branch != nil && !s.Enlisted(), s.prepared != nil, s.failedXA:
		return wire.Errorf(codeXAOutside, "XAER_OUTSIDE: An XA transaction cannot use another site's schema; a plain transaction can, and commits atomically")
	case s.assume != nil || s.txn.assume != nil:
		return wire.Errorf(codeUnsupported, "bst_assume cannot be used with another site's schema")
	case s.lockedTables:
		return wire.Errorf(codeUnsupported, "Another site's schema cannot be used under LOCK TABLES")
	}
	return nil
}

// Open begins the transaction, if one is due, before a statement that runs at another site.
func (s *Session) Open() (open bool, err error) {
	switch err = s.mayLeave(); {
	case err != nil, s.alone():
		return false, err
	case !s.inTransaction():
		err = s.begin()
	}
	return true, err
}

// begin starts the transaction that is due without autocommit.
func (s *Session) begin() error {
	err := s.enlist()
	if s.nextLevel = ""; err == nil && !s.Enlisted() {
		return s.restore("START TRANSACTION")
	}
	return err
}

// Finish ends the transaction here alone, in one phase. If the commit fails, it is rolled back.
func (s *Session) Finish(commit bool) (wire.End, error) {
	statements := []string{rollbackOurs}
	switch {
	case s.Enlisted() && commit:
		statements = []string{"XA END " + s.branch.xid.SQL(), "XA COMMIT " + s.branch.xid.SQL() + " ONE PHASE"}
	case s.Enlisted() && !s.inTransaction():
		statements = []string{"XA ROLLBACK " + s.branch.xid.SQL()}
	case s.Enlisted():
		statements = []string{"XA END " + s.branch.xid.SQL(), "XA ROLLBACK " + s.branch.xid.SQL()}
	case commit:
		statements = []string{commitOurs}
	}
	ends, err := s.backend.Pipeline(statements...)
	if err != nil {
		return wire.End{}, err
	}
	end := ends[len(ends)-1]
	if end.Err != nil {
		if err := s.discard(); err != nil {
			return end, err
		}
		if commit {
			err = end.Err
		}
		end = s.success()
	} else if commit && s.Enlisted() && s.txn.hold == Writing {
		err = s.e.flushEnd(true)
	}
	s.backend.Status &^= wire.TransactionStatus
	s.nextLevel = ""
	s.endTransaction()
	return end, err
}

// discard rolls back a transaction in whatever state a failure has left it.
func (s *Session) discard() error {
	if !s.Enlisted() {
		return s.restore(rollbackOurs)
	}
	ends, err := s.backend.Pipeline("XA END "+s.branch.xid.SQL(), "XA ROLLBACK "+s.branch.xid.SQL(), "DO 0")
	if err == nil && (s.inTransaction() || ends[2].Err != nil || ends[1].Err != nil && !branchGone(ends[1].Err.Code)) {
		err = errors.New("the connection is in an unknown state: " + cmp.Or(ends[1].Err, ends[2].Err, errWorkOutside).Error())
	}
	return err
}
