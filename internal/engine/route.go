package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// run is one statement on its way to an answer, which may take several tries.
type run struct {
	*Session
	*Request
	progress
	try
}

// progress is what a statement has learnt in earlier tries.
type progress struct {
	began        time.Time
	locking      bool // a read cannot be rewritten, so it must lock and have its rows placed
	anchored     bool // a plain read must fix its snapshot before it starts
	linked       bool // versions that no row joins are left out
	widened      bool // every head that a constraint could meet is in play
	misplaced    bool // and every other head too, since some could not be placed alone
	mispredicted bool // a tagged write has done otherwise to a base row than to its version
	contacts     map[*head]level
	activated    map[*head]int64 // heads that it has made live, and their revisions
	activations  int
	interrupted  time.Time // when it first was
	pins         pins
	ran          bool // it has had effects that cannot be undone
}

// try is one attempt.
type try struct {
	plan    *plan
	changed <-chan struct{}
	start   int64 // its epoch
	// generation and overwrites are sums over the plan's tables when it began.
	generation, overwrites int64

	hot     []*use // those with keys in doubt, now or in the transaction's snapshot
	parts   []*part
	held    map[*head]*held
	pending []*head // heads to activate before the next try
	answer  *answer

	wrapped       bool         // it runs in a transaction of ours
	guessed       bool         // a probe failed, so the heads in play include some that the filters rule out
	mayRound      bool         // an index lookup may match rows that a scan of their versions would not
	replaced      *diagnostics // those of the last REPLACE, if we have had to ask about it
	doubtfulCount bool
	gathered      possibleRows
	// An INSERT's text may show all the keys that it can collide with, and those may be integers alone.
	insertKeysKnown, insertByKeyAlone bool
}

// maxRestarts bounds the tries in a row that end in errAgain, after which the statement counts as waiting.
const maxRestarts = 64

func (s *Session) route(r *Request) (wire.End, error) {
	x := &run{Session: s, Request: r, progress: progress{began: time.Now()}}
	if x.possible() {
		r.Sink = x.conditioned(r.Sink)
	}
	end, err := x.tryUntilAnswered()
	if failure := x.finish(); failure != nil {
		return end, failure
	}
	x.logSuspect = x.logSuspect || x.plan.All || x.plan.Meddles
	x.txn.used = x.txn.used || len(r.Refs) > 0 || len(x.plan.Uses) > 0 || !r.Kind.Data()
	x.txn.unseenXA = x.txn.unseenXA || x.plan.All
	x.txn.hold = max(x.txn.hold, x.holdTaken(end, err))
	code := wire.Code(failureOf(end, err))
	x.noteRowLocks(code)
	if failure := x.followNextLevel(code); failure != nil {
		return end, failure
	}
	if b := x.branch; b != nil {
		// Under CLIENT_FOUND_ROWS, a row that an update left as it was counts too.
		b.wrote = b.wrote || end.Affected > 0 && (len(x.Assigned) == 0 || x.backend.Capabilities&mysql.CLIENT_FOUND_ROWS == 0)
		b.ignores = b.ignores || x.Ignore
		b.undid = b.undid || len(x.parts) > 0 || x.Kind.Writes() && end.Err != nil
	}
	return end, err
}

func (x *run) tryUntilAnswered() (wire.End, error) {
	for restarts := 0; ; restarts++ {
		end, err := x.attempt()
		if len(x.pending) > 0 && errors.Is(err, errAgain) {
			err = cmp.Or(x.activate(), errAgain)
		}
		o, waits := errors.AsType[*obstacle](err)
		switch again := errors.Is(err, errAgain); {
		case !again && !waits:
			return end, err
		case x.ran:
			o = &obstacle{reason: "it met a key in doubt, and cannot be repeated: " + x.plan.Unrepeatable, final: true}
		case again && restarts >= maxRestarts:
			o = obstaclef("the keys in doubt keep changing")
		case again:
			if err := cmp.Or(x.abandoned(), x.overdue(err)); err != nil {
				return end, err
			}
			continue
		}
		x.widened, x.misplaced, x.contacts, x.pins.insertID, x.activations, restarts = false, false, nil, 0, 0, 0
		if err := x.await(o); err != nil {
			return end, err
		}
	}
}

func (x *run) finish() error {
	if x.wait != nil {
		x.setWaiting(nil)
	}
	for h := range x.activated {
		x.e.unfolded.add(h) // to be cleared, if it got no versions after all
	}
	return x.unpin()
}

// plainRead reports whether the backend would run the statement on a snapshot, without locks.
func (x *run) plainRead() bool {
	return x.Kind == rewriter.Select && x.Lock == rewriter.NoLock && !x.locking && !x.Starts("SET") && !x.Starts("DO") &&
		x.plan.opaque == "" && !x.plan.RoutineWrites && !x.plan.Locks && (x.txn.level != serializable || x.alone() || x.wrapped)
}

func (x *run) attempt() (wire.End, error) {
	gated, err := x.enter()
	if err != nil {
		return wire.End{}, err
	}
	if gated {
		defer x.e.leave(x.actor)
	}
	if x.plan.Meddles && x.Kind != rewriter.DDL { // which may be to drop it
		return wire.End{}, errReserved
	}
	if x.failedXA && len(x.hot) > 0 {
		return wire.End{}, x.refuseFailedBranch()
	}
	defer func() { x.answer.close() }()
	x.backend.Changed = nil
	if x.assume != nil && !x.txn.assumeLater && (len(x.Refs) > 0 || len(x.plan.Uses) > 0 || x.plan.All) {
		x.txn.assume, x.txn.assumed, x.assume, x.assumeBegun = x.assume, x.assume.Txns(), nil, true
	}
	if err := x.checkAssumption(); err != nil {
		return wire.End{}, err
	}
	if x.plainRead() {
		return x.readSnapshot()
	}
	if x.plan.opaque != "" {
		return x.runOpaque()
	}
	if len(x.hot) == 0 && x.txn.assume == nil {
		return x.relay()
	}
	return x.runLocking()
}

// enter plans the statement and, unless it is a plain read that can be repeated, passes the gates.
func (x *run) enter() (gated bool, err error) {
	e := x.e
	for {
		x.try = try{plan: x.planFor(x.Request), start: e.epoch.Load()}
		if err := x.letDDLPass(); err != nil {
			return false, err
		}
		gated = !x.plainRead() || x.plan.Unrepeatable != ""
		e.mu.Lock()
		x.changed = e.changed
		current := x.plan.schema == e.schema.Load()
		if current && (!gated || x.enterLocked(x.plan.tables, x.plan.touches)) {
			x.surveyLocked()
			e.mu.Unlock()
			x.setRepeatable(gated)
			return gated, nil
		}
		e.mu.Unlock()
		if current {
			if err := x.sleep(time.Second); err != nil {
				return false, err
			}
		}
	}
}

// since is the epoch from which cleared heads can matter to the statement's snapshot.
func (x *run) since() int64 {
	if x.txn.snapshotAt != 0 && x.txn.level == repeatableRead {
		return x.txn.snapshotAt
	}
	return x.start
}

func (x *run) surveyLocked() {
	for _, u := range x.plan.uses {
		x.generation, x.overwrites = x.generation+u.table.generation, x.overwrites+u.table.overwrites
		if u.table.hot(x.since()) {
			x.hot = append(x.hot, u)
		}
	}
}

// noteSnapshot comes before whatever may give the transaction its snapshot.
func (x *run) noteSnapshot() {
	if len(x.Refs) == 0 && !x.plan.Programs && x.Kind.Data() {
		return
	}
	x.txn.readSnapshot = x.txn.readSnapshot || x.mayReadSnapshot()
	// Under snapshot isolation, some versions of MariaDB take it for a locking read too.
	if x.txn.snapshotAt == 0 && (x.mayReadSnapshot() || x.settings.snapshotIsolation && x.repeats()) {
		x.txn.snapshotAt = x.start
	}
}

// mayReadSnapshot reports whether any part of the statement may read without locking.
func (x *run) mayReadSnapshot() bool {
	return x.plan.Programs || !x.Kind.Data() || x.plan.Unlisted != "" || x.Kind == rewriter.Select && (x.Lock == rewriter.NoLock || len(x.Blocks) > 1)
}

func (x *run) writes() bool { return x.Kind != rewriter.Select || x.plan.RoutineWrites || x.plan.All }

// beforeOwnText does the bookkeeping that the client's statement needs on any route.
func (x *run) beforeOwnText() error {
	x.noteSnapshot()
	if b := x.branch; b != nil {
		b.usesBST = b.usesBST || len(x.plan.uses) > 0
	}
	if x.insertID != 0 {
		if err := x.control(fmt.Sprint("SET insert_id = ", x.insertID)); err != nil {
			return err
		}
	}
	if x.writes() {
		return x.startLog(false)
	}
	if x.logChecked && len(x.Calls) > 0 && !x.Diagnostics { // it may call a function that is new
		return x.logAs(x.logTag, x.logNulls, false)
	}
	return nil
}

// hotNow returns those of the statement's tables that have keys in doubt now.
func (x *run) hotNow() []*use {
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(x.hot), func(u *use) bool { return !u.table.hot(0) })
}

// usable fails if one of the tables cannot have its versions used.
func (x *run) usable(uses []*use) error {
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	for _, u := range uses {
		if u.table.problem != "" || u.Layout == nil {
			return obstaclef("%s cannot be used: %s", u.Name, cmp.Or(u.table.problem, "its definition has changed"))
		}
	}
	return nil
}
