package engine

import (
	"cmp"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// Cluster is a session's way to the other sites. A *wire.Error from it is for the client, and
// leaves the connection usable. Its methods may call the session's, and but for Interrupt run inside Command.
type Cluster interface {
	Trees
	Longs
	// Route runs the statement at another site, if it belongs there.
	Route(*Request) (end wire.End, routed bool, err error)
	// Check refuses a text for PREPARE that does not belong here.
	Check(*Request) error
	// NewXid names the local branch of a new transaction, unless that cannot come to write elsewhere.
	NewXid() (rewriter.Xid, bool)
	// Spans reports whether the transaction has parts at other sites.
	Spans() bool
	// Savepoint repeats at those sites a savepoint statement that has succeeded here.
	Savepoint(*Request) error
	// SetModes runs SET CONSTRAINTS, with the names that it has, at those sites and here.
	SetModes(r *Request, names []string, deferred bool) error
	// Declares says whether another site has a constraint of that name.
	Declares(name string) (known, deferrable bool)
	// Commit ends a transaction that Spans, here too, also if it fails, unless it is in a commit tree. It may return a warning.
	Commit() (warning *wire.Error, err error)
	// Rollback ends the transaction's parts at other sites, if it has any, and forgets it.
	Rollback()
	// Interrupt ends a statement that is running at another site. It does not block.
	Interrupt()
	// Outcome says what has become of a cluster transaction.
	Outcome(id string) (string, error)
	// Waits says, by gtrid, why cluster transactions are undecided.
	Waits() map[string]string
}

// Connect must come before the session's first statement.
func (s *Session) Connect(c Cluster) {
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	s.cluster = c
}

func (s *Session) spans() bool { return s.cluster != nil && s.cluster.Spans() }

func (s *Session) leaveOthers() {
	if s.cluster != nil {
		s.cluster.Rollback()
	}
}

func (s *Session) dispatchInCluster(r *Request) (wire.End, error) {
	if r.Kind == rewriter.End && s.cluster.InLong() {
		return s.endLong(r)
	}
	if r.via == nil {
		if end, routed, err := s.cluster.Route(r); routed || err != nil {
			if s.owed = nil; err == nil {
				err = s.useUpCharacteristics(r, end)
			}
			return end, err
		}
	}
	// The syntax of several statements cannot be checked ahead. An inert one needs nothing of the proxy's first, so in a branch it is just tried.
	tried := r.Has(";") || r.Kind == rewriter.Inert && s.Enlisted()
	commits := r.Commits() && !tried || r.Kind == rewriter.Begin || r.Kind == rewriter.LockTables
	if r.Starts("SET") && !s.autocommits() {
		_, commits = r.Autocommit() // were it refused and run again, its other assignments would be made twice
	}
	if commits && (s.Enlisted() || s.spans()) {
		if err := s.commitImplicitly(r); err != nil {
			return wire.End{}, err
		}
	}
	end, err := s.dispatchEnlisting(r)
	// Which other statements commit is the backend's to say: it refuses them in a branch.
	if wire.Code(failureOf(end, err)) != codeXAState || !s.Enlisted() || !s.refusedToCommit(r) {
		return end, err
	}
	if err := s.commitImplicitly(nil); err != nil {
		return wire.End{}, err
	}
	if end, err = s.dispatchEnlisting(r); err == nil && end.Err == nil && end.Warnings == 0 {
		s.owed = &diagnostics{rowCount: int64(end.Affected), warnings: []wire.Row{}} // the backend still lists its refusal
	}
	return end, err
}

// refusedToCommit reports whether XAER_RMFAIL means that the statement would commit. A SIGNAL can give that number too, also from a function.
func (s *Session) refusedToCommit(r *Request) bool {
	if r.Starts("SET") {
		return r.Kind == rewriter.Inert || s.mayCommit(r)
	}
	return r.Commits() || r.Kind == rewriter.Inert && s.mayCommit(r)
}

// CommitBefore ends the transaction before a statement that commits it and runs at another site.
func (s *Session) CommitBefore(r *Request) error {
	if err := s.mayLeave(); err != nil || !s.inTransaction() {
		return err
	}
	return s.commitImplicitly(r)
}

// refusedBeforeCommit returns the error, if any, that the backend has for a statement before it would commit for it.
func (s *Session) refusedBeforeCommit(r *Request) error {
	err := s.tryPrepare(r)
	switch code := wire.Code(err); {
	case code == 0, code == codeSyntax:
		return err
	case code == mysql.ER_UNSUPPORTED_PS, code == mysql.ER_NO_DB_ERROR && s.elsewhere != "", !s.Enlisted():
		return nil
	}
	// The parser has other errors too, such as for a name that is too long. Only they come before a branch's refusal to commit.
	if err := failureOf(s.send(r, 0, wire.Discard)); wire.Code(err) != codeXAState {
		return err
	}
	return nil
}

// commitImplicitly does not commit for a statement, if one is given, that the backend's parser refuses.
func (s *Session) commitImplicitly(r *Request) error {
	if r != nil {
		if err := s.refusedBeforeCommit(r); err != nil {
			return err
		}
	}
	// On MySQL, a BEGIN within a read-only transaction starts another such.
	inherits := r != nil && r.Kind == rewriter.Begin && !s.e.server.MariaDB && s.backend.Status&wire.ReadOnlyStatus != 0
	_, err := s.commitEverywhere()
	if err == nil && inherits {
		err = s.restore("SET TRANSACTION READ ONLY")
	}
	s.epoch.Store(s.e.epoch.Load())
	s.txn.level = s.settings.level
	return err
}

// useUpCharacteristics ends a SET TRANSACTION after a statement that the backend here has not seen.
func (s *Session) useUpCharacteristics(r *Request, end wire.End) error {
	code := wire.Code(failureOf(end, nil))
	began := !neverRan(code) && code != codeNoTable && code != mysql.ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION
	worked := began && s.alone() && (r.Kind.Data() && !r.Diagnostics || r.Starts("CALL"))
	if s.nextLevel == "" && !s.nextAccess || !worked && !r.Commits() {
		return nil
	}
	s.nextLevel, s.nextAccess = "", false
	return s.restore(commitOurs)
}

func (s *Session) dispatchEnlisting(r *Request) (wire.End, error) {
	plainBegin := r.Kind == rewriter.Begin && (r.Size() == 1 || r.Size() == 2 && (r.Has("WORK") || r.Has("TRANSACTION")))
	if plainBegin && !s.inTransaction() {
		// XA START takes its place, and so costs no round trip.
		if err := s.enlist(); err != nil || s.Enlisted() {
			s.owed = nil
			return s.success(), err
		}
	} else if err := s.suitTransaction(r); err != nil {
		return wire.End{}, err
	}
	end, err := s.dispatchHere(r)
	if err == nil && end.Err == nil && r.Kind == rewriter.Savepoint && s.inTransaction() {
		if err = s.cluster.Savepoint(r); s.spans() {
			s.owed = &diagnostics{} // the settings may have been read since
		}
	}
	return end, err
}

// endEverywhere is COMMIT or ROLLBACK.
func (s *Session) endEverywhere(r *Request) (end wire.End, err error) {
	plain := r.Size() == 1 || r.Size() == 2 && r.Has("WORK")
	if !plain {
		if err := s.checkText(r); err != nil {
			return end, err
		}
	}
	next, level := s.characteristics(), s.txn.level
	if r.Starts("COMMIT") {
		end, err = s.commitEverywhere()
	} else {
		s.leaveOthers()
		end, err = s.Finish(false)
	}
	if s.txn.level = level; err != nil || plain && !s.settings.completes {
		return end, err
	}
	// What is left of it is to chain or to release.
	if err := s.restore(next); err != nil {
		return end, err
	}
	return s.send(r, 0, r.Sink)
}

func (s *Session) commitEverywhere() (wire.End, error) {
	if !s.spans() {
		if err := s.settleOrRollBack(); err != nil {
			return wire.End{}, err
		}
		s.leaveOthers()
		return s.Finish(true)
	}
	note, err := s.cluster.Commit()
	return s.successWith(note), err
}

// successWith has the note, if there is one, as its warning.
func (s *Session) successWith(note *wire.Error) wire.End {
	end := s.success()
	if s.owed = (&diagnostics{warnings: []wire.Row{}}); note != nil {
		s.owed.warnings, end.Warnings = []wire.Row{warning("Warning", note)}, 1
	}
	return end
}

// FollowFailure finds out whether an error outside Execute has ended the transaction.
func (s *Session) FollowFailure() error {
	if _, err := s.backend.Exchange([]byte{mysql.COM_PING}, wire.Discard); err != nil {
		return err
	}
	return s.followRollback()
}

// followRollback ends everywhere a transaction that the backend has ended here, as on a deadlock.
func (s *Session) followRollback() error {
	if s.inTransaction() {
		return nil
	}
	if s.leaveOthers(); !s.Enlisted() {
		return nil
	}
	_, err := s.Finish(false)
	return err
}

// NoSchema stands for none, which a connection cannot go back to. No function or table of the user's is in it.
const NoSchema = "information_schema"

// UseElsewhere makes another site's schema the default.
func (s *Session) UseElsewhere(schema string) (wire.End, error) {
	if !s.settings.current || s.settings.database != "" {
		if err := failureOf(s.backend.Exchange(append([]byte{mysql.COM_INIT_DB}, NoSchema...), wire.Discard)); err != nil {
			return wire.End{}, err
		}
	}
	s.SchemaChanged(schema)
	return s.success(), nil
}

// Reword gives the request another text.
func (s *Session) Reword(r *Request, q *rewriter.SQL) {
	r.Statement, _ = s.e.shapes.Read(q.Text, r.Dialect, false)
}

func (s *Session) clusterWaits() map[string]string {
	if s.cluster == nil {
		return nil
	}
	return s.cluster.Waits()
}

func (s *Session) outcomeRows(r *Request) ([]wire.Row, error) {
	id, isText := r.stringValue(rewriter.Span{Start: 3, End: r.Size()})
	switch {
	case !isText:
		return nil, wire.Errorf(codeSyntax, "SHOW BST OUTCOME takes the id of a cluster transaction, in quotes")
	case s.cluster == nil:
		return nil, wire.Errorf(codeUnsupported, "SHOW BST OUTCOME needs a cluster, and this proxy's settings have none")
	}
	outcome, err := s.cluster.Outcome(id)
	return []wire.Row{{text(id), text(cmp.Or(outcome, "unknown"))}}, err
}
