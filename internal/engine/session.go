package engine

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// Session runs one client's statements on that client's backend connection.
// Except for BackendGone, its methods belong inside Command.
type Session struct {
	*actor
	e          *Engine
	backend    *wire.Backend
	clientGone func() bool

	// mu is held while the connection is in use, by the client or by a termination.
	mu        sync.Mutex
	cancelled atomic.Bool
	running   *rewriter.Shape // of the client's statement
	evictions int             // on its behalf

	connection
	txn transaction

	cluster   Cluster // nil outside one, and for another site's client
	guest     bool
	unhook    func() bool // from the engine's end, once it is detached
	elsewhere string      // the default schema, if another site owns it

	// For finding the parts of a commit tree that wait for each other.
	statement, blocked atomic.Int64
	yields             atomic.Bool
}

// connection is the state that a reset of the connection drops.
type connection struct {
	settings     settings
	nextLevel    string // the isolation level of the next transaction only
	nextAccess   bool   // the next transaction may have an access mode of its own
	failedXA     bool   // the backend has rolled the client's branch back, and awaits XA ROLLBACK
	lockedTables bool
	temporary    map[rewriter.Name]bool
	handles      map[string]*Request // made by PREPARE
	owed         *diagnostics
	reported     wire.Changes // what its client has last heard of the session
	calculated   calculation
	carried      *Carried
	lastID       lastID

	// What a guest has been given.
	adopted      map[string]string
	adoptions    int
	usedSchema   string
	clockStopped bool

	logTag     int64 // the value of @_bst_log
	logNulls   bool  // and of @_bst_nulls
	logChecked bool  // and of @_bst_checked
	logSuspect bool  // SQL that the proxy could not see may have set them
	logMark    int64 // counts the proxy's own uses of the key log's numbers

	reads  readMode
	assume *condition.Diagram // for the next transaction

	assumeBegun bool // the client's transaction has used it, though the backend has not begun one

	branch   *branch // not yet prepared
	prepared *branch // prepared, and still this connection's
}

// Request is one statement to run.
type Request struct {
	*rewriter.Statement
	Sink wire.Sink
	// Database is the default schema under which the statement was read.
	Database string

	// Binary marks the execution of a prepared statement.
	Binary bool
	ID     uint32
	Cursor byte
	Params []wire.Param

	reading  reading
	via      *Request // the EXECUTE that stands for this statement
	checks   []*rule  // those that will be run for it
	insertID uint64   // the first id to generate, when it is run again
}

// NewSession takes over a connection that has just logged in.
func (e *Engine) NewSession(backend *wire.Backend, id uint32, clientGone func() bool) *Session {
	s := &Session{actor: &actor{id: id}, e: e, backend: backend, clientGone: clientGone}
	s.session, s.settings.dialect = s, e.server.Dialect
	e.mu.Lock()
	defer e.mu.Unlock()
	e.actors[s.actor] = true
	return s
}

// Command runs work with the backend connection to itself.
func (s *Session) Command(work func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return work()
}

// BackendGone reports whether the backend has hung up on an idle session.
func (s *Session) BackendGone() bool {
	if !s.mu.TryLock() {
		return false
	}
	defer s.mu.Unlock()
	waiting, closed := s.backend.Probe()
	return waiting || closed
}

// IfIdle runs work unless a command or a transaction is under way. It is not for inside Command.
func (s *Session) IfIdle(work func()) {
	if s.mu.TryLock() {
		defer s.mu.Unlock()
		if !s.inTransaction() {
			work()
		}
	}
}

// Tied reports whether the backend may tie a prepared branch to the connection.
func (s *Session) Tied() bool {
	return !s.holdsTerminated() && (s.prepared != nil || s.txn.unseenXA && s.e.mayHoldPrepared(s.id))
}

// Reset follows a reset of the connection, or a change of user. It ends a connection that is Tied.
func (s *Session) Reset(tied bool) {
	if !tied {
		s.release(0)
		return
	}
	// Until this connection ends, the backend would report a decision on the branch without carrying it out.
	s.hangUp()
	_ = s.e.awaitLeaving(s.id, leavingTime) // for a decision that cannot tell whose the branch was
}

// Close ends the session. The caller closes the backend connection next.
func (s *Session) Close() {
	s.release(s.id)
	s.e.removeActor(s.actor)
}

func (s *Session) release(leaving uint32) {
	if b := s.prepared; b != nil {
		s.e.mu.Lock()
		b.owner, b.leaving = nil, leaving
		s.e.mu.Unlock()
	}
	s.assume = nil
	s.dropClaims(false) // a COMMIT may still be on its way
	s.endTransaction()
	s.connection = connection{settings: settings{dialect: s.e.server.Dialect}}
}

// WriteTimeout is how long the backend would wait for this client to read.
func (s *Session) WriteTimeout() time.Duration { return cmp.Or(s.settings.writeTimeout, time.Minute) }

// SchemaChanged follows a change of the default schema by a protocol command. Elsewhere is the new one, if another site owns it.
func (s *Session) SchemaChanged(elsewhere string) { s.settings.current, s.elsewhere = false, elsewhere }

// Status returns flags as the client should see them: a terminated branch is still its transaction.
func (s *Session) Status(flags uint16) uint16 {
	if s.holdsTerminated() {
		flags |= mysql.SERVER_STATUS_IN_TRANS
	}
	return flags
}

// Read takes a statement off text, which it then points into. A refusal is a *wire.Error.
func (s *Session) Read(text []byte, split bool) (r *Request, rest []byte, err error) {
	st, rest := s.e.shapes.Read(text, s.settings.dialect, split)
	if !s.settings.current && !selfContained(st) {
		if err := s.readSettings(st); err != nil {
			return nil, nil, err
		}
		if st.Dialect != s.settings.dialect {
			st, rest = s.e.shapes.Read(text, s.settings.dialect, split)
		}
	}
	if st.Excess != "" {
		return nil, nil, wire.Errorf(mysql.ER_TOO_BIG_SELECT, "The statement is past a limit of bstproxy: %s", st.Excess)
	}
	return &Request{Statement: st, Database: cmp.Or(s.elsewhere, s.settings.database), reading: s.settings.reading}, rest, nil
}

// selfContained reports whether no setting matters to the proxy's reading of a
// statement. SHOW WARNINGS is one, and must not follow a query of ours.
func selfContained(st *rewriter.Statement) bool {
	asks := st.Kind == rewriter.Select && len(st.Refs) == 0 && !slices.ContainsFunc(st.Calls, func(n rewriter.Name) bool {
		return !strings.EqualFold(n.Name, "ROW_COUNT") && !strings.EqualFold(n.Name, "FOUND_ROWS")
	})
	return (asks || st.Kind == rewriter.Inert) && !bytes.ContainsFunc(st.Text, func(r rune) bool { return r > '~' || r == '"' || r == '\\' || r == '[' })
}

// Execute runs a request, and returns the packet to end its reply with. An error ends the connection.
func (s *Session) Execute(r *Request) (wire.End, error) {
	s.cancelled.Store(false)
	s.running, s.evictions = r.Shape, 0
	start, wasOpen := s.e.epoch.Load(), s.inTransaction()
	s.epoch.CompareAndSwap(0, start)
	end, err := s.watchedAsSibling(r)
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		end, err = wire.Failure(refusal), s.rollBackAfter(refusal)
		s.Refused(refusal)
	}
	if err != nil {
		return end, err
	}
	if s.settings.mayChangeBy(r.Shape) {
		s.settings.current = false
	}
	if r.Settings || r.Starts("SET") {
		s.carried = nil
	}
	// An error packet has no status, and a deadlock has ended the transaction.
	if end.Err != nil && (!s.alone() || !r.Kind.Data()) && r.Kind != rewriter.Kill {
		if _, err := s.backend.Exchange([]byte{mysql.COM_PING}, wire.Discard); err != nil {
			s.backend.Status = 0 // the next command will say that it is gone
			s.dropClaims(false)  // its rollback may have only begun
		}
		if s.owed == nil {
			s.owed = &diagnostics{rowCount: -1}
		}
	}
	s.evict(failureOf(end, nil)) // for the next statement, as this one could not be repeated
	s.followFailedXA(r, end)
	if err := s.followRollback(); err != nil {
		return end, err
	}
	switch {
	case r.Kind == rewriter.End && end.Err == nil && !s.txn.assumeLater && (wasOpen || s.assumeBegun):
		s.assume = nil
	case s.txn.assume != nil && r.Kind.Data() && !s.inTransaction() && !s.alone():
		s.assume = s.txn.assume // without autocommit, the client's transaction goes on
	}
	if !s.inTransaction() {
		s.endTransaction()
	} else if end.Err == nil && (r.Kind == rewriter.Begin || r.Kind == rewriter.End || r.Kind == rewriter.LockTables) {
		if s.beginAfresh(r, start); r.Kind != rewriter.LockTables && !s.txn.used {
			if err := s.enlist(); err != nil {
				return end, err
			}
		}
	}
	if end.Err == nil && (r.Kind.Writes() && s.alone() || r.Starts("COMMIT") || r.Starts("XA", "COMMIT")) {
		s.e.Counters.Commits.Add(1)
	}
	s.hintAtDeferral(r, &end)
	end.Status, s.reported = s.Status(end.Status), s.reported.With(end.Changes()...)
	return end, nil
}

func (s *Session) dispatch(r *Request) (wire.End, error) {
	if !s.settings.current && !selfContained(r.Statement) {
		if err := s.readSettings(r.Statement); err != nil {
			return wire.End{}, err
		}
	}
	if !s.inTransaction() {
		s.txn.level = cmp.Or(s.nextLevel, s.settings.level)
	}
	if r.Reserved {
		return wire.End{}, errReserved
	}
	if s.cluster != nil {
		return s.dispatchInCluster(r)
	}
	return s.dispatchHere(r)
}

func (s *Session) dispatchHere(r *Request) (end wire.End, err error) {
	if end, answered, err := s.payDiagnostics(r); answered || err != nil {
		return end, err
	}
	if s.holdsTerminated() && !allowedWhilePrepared(r) {
		return wire.End{}, errPreparedState
	}
	if s.branch != nil && s.branch.doomed != nil && r.Kind < rewriter.Inert && len(r.Refs)+len(r.Names) > 0 {
		return wire.End{}, errRollbackOnly
	}
	if err := s.settleBefore(r); err != nil {
		return wire.End{}, err
	}
	if err := s.offerLastID(r); err != nil {
		return wire.End{}, err
	}
	defer func() { s.followLastID(r, end) }()
	switch r.Kind {
	case rewriter.XA:
		return s.xa(r)
	case rewriter.Own:
		return s.own(r)
	case rewriter.Prepare, rewriter.Execute, rewriter.Deallocate:
		return s.dynamic(r)
	case rewriter.Program, rewriter.DDL, rewriter.Unknown:
		return s.routeChecked(r)
	}
	if r.Kind.Data() {
		return s.routeChecked(r)
	}
	if r.Starts("COMMIT") {
		if refusal := s.checkAssumption(); refusal != nil {
			return wire.End{}, cmp.Or(s.restore(rollbackOurs), refusal)
		}
	}
	if r.Kind == rewriter.End && (s.Enlisted() || s.spans()) {
		return s.endEverywhere(r)
	}
	end, err = s.send(r, r.Cursor, r.Sink)
	if err == nil && end.Err == nil {
		s.observe(r)
	}
	return end, err
}
