// Package engine owns the backend's BST state. It terminates transactions, runs
// statements on rows in doubt, folds decisions and recovers.
//
// Whatever it keeps in memory can be rebuilt from the backend. When it cannot tell
// what became of a step of its own, it stops, and a new Engine recovers.
package engine

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-sql-driver/mysql"

	"bstproxy/internal/config"
	"bstproxy/internal/ledger"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/secure"
	"bstproxy/internal/status"
)

// Options configure an Engine.
type Options struct {
	config.BST
	Constraints []config.Constraint
	Backend     *mysql.Config
	Keys        *secure.Ring
	Ledger      *ledger.Ledger
	Log         *slog.Logger
	Counters    *status.Counters
	// Strict makes Open fail if a table that is named outright cannot have BST, or a constraint does not hold.
	Strict bool
}

// Engine serves one backend for as long as it holds the lease there.
type Engine struct {
	Options
	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup

	server    server
	relaysTLS bool
	lease     *lease
	workers   *pool // for the engine's own work, which clients must not starve
	helpers   *pool // for work on behalf of a client's statement
	shapes    rewriter.Cache
	schema    atomic.Pointer[schema]
	watcher   watcher
	flusher   flusher

	rules    []*rule
	claims   claims
	verifier verifier

	// numbers yields tags, stamps and version numbers. They never repeat on a backend.
	numbers   atomic.Int64
	maxPacket atomic.Int64
	// epoch orders the starts of transactions against folds and decisions.
	epoch atomic.Int64

	// headsMu is shared by those who add heads or unlisted versions, and held by those who remove them.
	headsMu sync.RWMutex
	// handover is held while a branch is in neither or both of the backend's list and ours.
	handover    sync.RWMutex
	handingOver atomic.Pointer[branch] // the branch that it is held for

	mu          sync.Mutex
	changed     chan struct{} // closed and replaced when a waiter should look again
	actors      map[*actor]bool
	tables      map[rewriter.Name]*table
	txns        map[condition.Txn]*txn
	decided     map[*txn]bool
	forgotten   []*txn // folded, but an old snapshot may still ask for the decision
	nextTxn     condition.Txn
	branches    map[rewriter.Xid]*branch
	enlisted    map[rewriter.Xid]*Session // the cluster's branches that have not voted
	resolutions map[condition.Txn]*resolution
	spent       map[*table][]int64 // tags whose key logs can go

	siblingWaits map[siblingWait][]int64 // as separateSiblings last saw them, with the connections that may be the holder

	due       queue[*branch]
	unfolded  queue[*head]
	contended queue[*head]
}

// Open takes the lease, recovers and starts the background work.
func Open(ctx context.Context, options Options) (*Engine, error) {
	e := &Engine{
		Options: options, changed: make(chan struct{}), actors: map[*actor]bool{},
		tables: map[rewriter.Name]*table{}, txns: map[condition.Txn]*txn{}, decided: map[*txn]bool{},
		branches: map[rewriter.Xid]*branch{}, enlisted: map[rewriter.Xid]*Session{}, spent: map[*table][]int64{},
		resolutions: map[condition.Txn]*resolution{},
	}
	e.ctx, e.stop = context.WithCancelCause(ctx)
	e.workers, e.helpers = newPool(e, 16), newPool(e, 8)
	e.watcher.failures = map[rewriter.Name]installFailure{}
	e.claims = claims{queues: map[claimKey][]claim{}, slots: map[string]*slots{}, orphans: map[*claimant]bool{}}
	e.epoch.Store(1)
	e.schema.Store(&schema{})
	if err := e.recover(); err != nil {
		e.Close()
		return nil, err
	}
	e.running.Go(e.terminateDue)
	e.running.Go(e.foldDecided)
	e.running.Go(e.foldContended)
	e.every(200*time.Millisecond, "keeping the lease", e.keepLease)
	e.every(200*time.Millisecond, "sweeping", e.sweep)
	e.every(200*time.Millisecond, "tidying the ledger", e.Ledger.Tidy)
	e.every(200*time.Millisecond, "looking for conflicts within commit trees", e.separateSiblings)
	e.every(time.Second, "watching the schema", func() error { return e.syncSchema(0) })
	e.every(time.Second, "looking for a source of replication", e.watchSource)
	e.every(time.Second, "reading the proxy's privileges", e.watchPrivileges)
	e.every(time.Second, "listing prepared branches", e.reconcileOverdue)
	e.every(time.Second, "verifying constraints", func() error { return e.verifyRules(false) })
	return e, nil
}

// Context ends, with the cause, when the engine stops. Its sessions must then be closed.
func (e *Engine) Context() context.Context { return e.ctx }

// MaxPacket is the highest max_allowed_packet that the backend has had.
func (e *Engine) MaxPacket() int { return int(e.maxPacket.Load()) }

// Close stops the background work and gives up the lease.
func (e *Engine) Close() {
	e.stop(errors.New("bstproxy is shutting down"))
	e.running.Wait()
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, b := range e.branches {
		b.cancelTimer()
	}
}

func (e *Engine) every(period time.Duration, what string, work func() error) {
	e.running.Go(func() {
		last := ""
		for e.pause(period) {
			err := work()
			if err != nil && err.Error() != last && e.ctx.Err() == nil {
				e.Log.Warn("failed, and will try again", "while", what, "error", err)
			}
			if last = ""; err != nil {
				last = err.Error()
			}
		}
	})
}

// pause sleeps, and reports whether the engine still runs.
func (e *Engine) pause(d time.Duration) bool {
	select {
	case <-e.ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// reserve returns n such that the count numbers after it are the caller's.
func (e *Engine) reserve(count int) int64 { return e.numbers.Add(int64(count)) - int64(count) }

func (e *Engine) number() int64 { return e.reserve(1) + 1 }

// tick returns the epoch of an event. Transactions that start later get a higher one.
func (e *Engine) tick() int64 { return e.epoch.Add(1) - 1 }

func (e *Engine) wakeLocked() {
	close(e.changed)
	e.changed = make(chan struct{})
}
