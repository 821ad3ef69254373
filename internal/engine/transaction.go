package engine

import (
	"cmp"
	"slices"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// transaction is the state that ends with the transaction, or with a statement outside one.
type transaction struct {
	level      string
	used       bool // it may hold locks
	hold       Hold
	savepoints bool  // it may have some
	unseenXA   bool  // SQL that the proxy could not read may have prepared it
	snapshotAt int64 // the epoch of its snapshot, if it may have one
	// readSnapshot is set once the client may have seen something of that.
	readSnapshot bool
	locks        lockSet
	// locksElsewhere is set once a cluster transaction may hold locks at another site.
	locksElsewhere bool
	// A snapshot takes no commit decided after frozenAt, and never one in unseen.
	frozenAt int64
	unseen   map[condition.Txn]bool

	assume  *condition.Diagram
	assumed []condition.Txn // those that it named, also once they are decided
	// assumeLater is set if bst_assume was set too late for it.
	assumeLater bool
	// borrowed has the heads whose rows it has only brought up to date, and so sees ahead of its snapshot.
	borrowed map[*head]bool
	tag      int64
	logged   map[*table]bool
	written  map[*head]bool // its heads, and whether it has left each in doubt

	debts     map[*rule]*debt
	claimants map[string]*stake // by schema
	undone    bool              // part of it has been rolled back since it had debts
	modes     map[*rule]bool    // whether SET CONSTRAINTS has left each deferred
	defersAll bool
	// earlySavepoint is set if a procedure may have left one, at which its writes had not been checked.
	earlySavepoint bool
	formerTags     []int64 // of transactions that a procedure has committed
}

func (s *Session) inTransaction() bool { return s.backend.Status&mysql.SERVER_STATUS_IN_TRANS != 0 }

// alone reports whether the next statement is a transaction of its own.
func (s *Session) alone() bool { return !s.inTransaction() && s.autocommits() }

func (s *Session) autocommits() bool {
	return s.backend.Status&mysql.SERVER_STATUS_AUTOCOMMIT != 0 && !s.settings.falseAutocommit
}

// observe follows a statement that has succeeded and uses no rows.
func (s *Session) observe(r *Request) {
	switch r.Kind {
	case rewriter.Inert:
		if level, sets := r.NextIsolation(); sets {
			s.nextLevel = knownLevel(level)
		} else if r.Starts("SET", "SESSION", "TRANSACTION") && r.Has("LEVEL") {
			s.nextLevel = ""
		}
		s.nextAccess = s.nextAccess || r.Starts("SET") && r.NextAccess()
		if r.Starts("USE") {
			s.elsewhere = ""
		}
		if r.Has("MAX_ALLOWED_PACKET") {
			_ = s.e.keepLease() // a failure stops the engine
		}
		// EXPLAIN reads the rows that the optimizer takes for constants.
		if s.txn.snapshotAt == 0 && (r.Starts("EXPLAIN") || r.Starts("DESC") || r.Starts("DESCRIBE")) {
			s.txn.snapshotAt, s.txn.used, s.txn.readSnapshot = s.epoch.Load(), true, true
		}
		s.lockedTables = s.lockedTables || r.Starts("FLUSH") && (r.Has("LOCK") || r.Has("EXPORT"))
	case rewriter.LockTables, rewriter.UnlockTables, rewriter.Begin:
		s.lockedTables = r.Kind == rewriter.LockTables
	case rewriter.End:
		s.nextLevel = ""
	case rewriter.Savepoint:
		if r.Starts("ROLLBACK") {
			s.noteUndo()
		}
		if s.txn.savepoints = true; s.branch != nil {
			s.branch.wrote, s.branch.undid = false, s.branch.undid || r.Starts("ROLLBACK")
		}
	case rewriter.Kill:
		if id, ok := integer(r.value(r.KillTarget())); ok {
			s.e.Cancel(uint32(id))
		}
	}
}

// beginAfresh follows BEGIN, LOCK TABLES, and a COMMIT or ROLLBACK that chains.
func (s *Session) beginAfresh(r *Request, epoch int64) {
	level := s.txn.level
	if r.Kind != rewriter.End {
		level = cmp.Or(s.nextLevel, s.settings.level)
	}
	s.finishTransaction()
	s.epoch.Store(epoch)
	s.txn.level, s.nextLevel = level, ""
	if r.Has("CONSISTENT", "SNAPSHOT") {
		s.txn.snapshotAt, s.txn.used, s.txn.readSnapshot = epoch, true, true
	}
}

func (s *Session) endTransaction() {
	if s.branch != nil {
		s.e.dismiss(s.branch)
		s.branch = nil
	}
	s.finishTransaction()
	s.epoch.Store(0)
}

func (s *Session) finishTransaction() {
	s.dropClaims(true)
	for t := range s.txn.logged {
		for _, tag := range append(s.txn.formerTags, s.txn.tag) {
			s.e.spend(tag, []*table{t})
		}
	}
	for h, inDoubt := range s.txn.written {
		if s.e.litter([]*head{h}); !inDoubt {
			s.e.unfolded.add(h) // to be cleared
		}
	}
	if s.locked != nil {
		s.e.mu.Lock()
		s.locked = nil
		s.e.mu.Unlock()
	}
	s.txn = transaction{}
	s.floor.Store(0)
	if s.assume == nil {
		s.assumedAt.Store(0)
	}
}

// followNextLevel works out whether a statement, which may have failed with code, has used up a SET TRANSACTION.
func (x *run) followNextLevel(code uint16) error {
	innoDB := slices.ContainsFunc(x.plan.Uses, func(u *catalog.Use) bool { return u.Engine == "InnoDB" })
	switch {
	case x.nextLevel == "", x.Kind.Data() && !innoDB && !x.inTransaction():
	case code == 0 || x.inTransaction():
		x.nextLevel = ""
	default:
		// That depends on the server and on how far the statement got, so settle it, on the stricter level.
		if slices.Index(levels, x.settings.level) > slices.Index(levels, x.nextLevel) {
			x.nextLevel = x.settings.level
		}
		if err := x.control(setIsolation(x.nextLevel)); wire.Code(err) == 0 {
			return err
		}
		x.nextLevel = "" // it is refused within a transaction, so one has begun
	}
	return nil
}
