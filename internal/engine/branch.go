package engine

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"bstproxy/internal/ledger"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// branch is an XA transaction. Its session owns it until it is prepared.
type branch struct {
	record
	writer   uint32                   // the connection that ran it
	stamps   map[rewriter.Name]string // the tables that it may have written, and their triggers then
	unproved string                   // why the key logs may not hold its whole write set
	plans    map[planKey]*plan        // of its statements, until they are checked against a fresh catalog
	assumes  []string                 // in place of plans after a recovery: the Indirections of their catalogs
	locks    *lockSet                 // once it is prepared; nil after a recovery
	usesBST  bool
	wrote    bool        // the backend has counted a changed row, and no savepoint may have undone it
	undid    bool        // it may have written rows and taken that back
	ignores  bool        // a row that it has logged may have been skipped
	doomed   *wire.Error // why it must not commit

	// deciding is held to decide it, and to terminate it.
	deciding sync.Mutex

	// Guarded by Engine.mu once it is prepared.
	owner    *Session       // the only connection on which the backend lets it be decided
	leaving  uint32         // the owner's connection id, until the backend has let go of it
	txn      *txn           // set once it is terminated
	locked   map[*head]bool // the heads that it may hold
	reason   string         // why it is still prepared in the backend
	failures int
	timer    *time.Timer

	claimants []*claimant // until the backend has ended it
}

// xidKey is the part of an xid that no two branches share.
func (e *Engine) xidKey(xid rewriter.Xid) rewriter.Xid {
	xid.FormatID = 0
	return xid
}

// names reports whether the backend would take an xid in a statement for a branch's.
func (e *Engine) names(given, branch rewriter.Xid) bool {
	comparesFormat := !e.server.MariaDB && e.server.Version >= 80000
	return e.xidKey(given) == e.xidKey(branch) && (!comparesFormat || given.FormatID == branch.FormatID)
}

func (e *Engine) findBranch(xid rewriter.Xid) *branch {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.branches[e.xidKey(xid)]
}

// standing returns whether the branch is still in doubt, and its txn if it is terminated.
func (e *Engine) standing(b *branch) (inDoubt bool, terminated *txn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.branches[e.xidKey(b.xid)] == b, b.txn
}

func (b *branch) vote() ledger.Vote {
	v := ledger.Vote{Tag: b.tag, Writer: b.writer, FormatID: b.xid.FormatID, Gtrid: []byte(b.xid.Gtrid), Bqual: []byte(b.xid.Bqual), Prepared: b.prepared, Unproved: b.unproved}
	for _, name := range sortedNames(b.stamps) {
		v.Tables = append(v.Tables, ledger.Written{Schema: name.Schema, Table: name.Name, Stamp: b.stamps[name]})
	}
	for _, p := range b.plans {
		if !slices.Contains(v.Assumes, p.schema.Indirections) {
			v.Assumes = append(v.Assumes, p.schema.Indirections)
		}
	}
	return v
}

// admit starts a prepared branch's grace period.
func (e *Engine) admit(b *branch) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.branches[e.xidKey(b.xid)] = b
	delete(e.enlisted, b.xid)
	switch {
	case b.unproved != "":
		b.reason = b.unproved
	case !b.usesBST:
		b.reason = "it used no table with BST"
	default:
		b.reason = "its grace period has not ended"
		b.timer = time.AfterFunc(time.Until(b.prepared.Add(e.Grace)), func() { e.expire(b) })
	}
}

// expire ends a branch's grace period.
func (e *Engine) expire(b *branch) {
	switch missed := e.recheckPlans(b); {
	case e.ctx.Err() != nil:
	case missed == "":
		e.due.add(b)
	default:
		vote := b.vote()
		vote.Unproved = missed
		if err := e.Ledger.PutVote(vote); err != nil {
			e.Log.Warn("the ledger cannot store a vote", "error", err)
		}
		e.postpone(b, errUnproved(missed))
	}
}

// maxUnchecked bounds the plans that a branch keeps.
const maxUnchecked = 256

func (e *Engine) notePlan(b *branch, key planKey, p *plan) {
	if b.plans == nil {
		b.plans = map[planKey]*plan{}
	}
	if len(b.plans) == maxUnchecked {
		b.unproved = cmp.Or(b.unproved, e.recheckPlans(b))
	}
	if b.unproved == "" && b.plans[key] == nil {
		b.plans[key] = p
	}
}

// recheckPlans says why the branch may have written more than its plans knew, if so. They can
// predate DDL behind our back, and a look before each statement would slow down every branch.
func (e *Engine) recheckPlans(b *branch) string {
	defer clear(b.plans)
	for e.syncSchema(0) != nil {
		if !e.pause(100 * time.Millisecond) {
			return "the proxy stopped before it had checked its writes"
		}
	}
	if slices.ContainsFunc(b.assumes, func(then string) bool { return then != e.schema.Load().Indirections }) {
		return "a view, trigger, routine or foreign key has changed, and after a restart its statements cannot be checked against that"
	}
	for key, old := range b.plans {
		now := e.schema.Load().plan(key.shape, key.database)
		if old.unlogged == "" && (now.unlogged != "" || slices.ContainsFunc(now.uses, func(u *use) bool { return u.Written && !old.writes(u.Name) })) {
			return "the schema has changed under it, and " + cmp.Or(now.unlogged, "it may have written other tables")
		}
	}
	return ""
}

func (b *branch) cancelTimer() {
	if b.timer != nil {
		b.timer.Stop()
	}
}

// dismiss forgets a branch that has ended in the backend.
func (e *Engine) dismiss(b *branch) {
	e.mu.Lock()
	if key := e.xidKey(b.xid); e.branches[key] == b {
		delete(e.branches, key)
	}
	b.cancelTimer()
	e.claims.orphan(b.claimants...)
	b.owner, b.claimants = nil, nil
	delete(e.enlisted, b.xid)
	for name := range b.stamps {
		if t := e.tables[name]; t != nil {
			e.spent[t] = append(e.spent[t], b.tag)
		}
	}
	e.mu.Unlock()
	e.dropVote(b)
}

func (e *Engine) dropVote(b *branch) {
	if !b.prepared.IsZero() && (len(b.stamps) > 0 || b.unproved != "") {
		e.Ledger.DropVote(b.tag)
	}
}

func (e *Engine) spend(tag int64, tables []*table) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, t := range tables {
		e.spent[t] = append(e.spent[t], tag)
	}
}

// nameLocked gives a branch its id. Few ever need one.
func (e *Engine) nameLocked(b *branch) {
	if b.id == 0 {
		b.id = e.nextTxn
		e.nextTxn++
	}
}

// terminatedBranches lists them in the order of their ids.
func (e *Engine) terminatedBranches() []*branch {
	e.mu.Lock()
	defer e.mu.Unlock()
	terminated := slices.DeleteFunc(slices.Collect(maps.Values(e.branches)), func(b *branch) bool { return b.txn == nil })
	slices.SortFunc(terminated, func(a, b *branch) int { return cmp.Compare(a.id, b.id) })
	return terminated
}

func (e *Engine) allBranches() []*branch {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Collect(maps.Values(e.branches))
}

// reconcile matches our list with the backend's, where branches can come and go behind our back.
func (e *Engine) reconcile() error { return e.helpers.with(e.reconcileOn) }

// The connection is taken first: those who hold the others may be waiting for a termination, which needs handover.
func (e *Engine) reconcileOn(c *conn) error {
	e.handover.RLock()
	defer e.handover.RUnlock()
	before := e.allBranches()
	prepared, err := e.preparedInBackend(c)
	if err != nil {
		return err
	}
	for _, b := range before {
		_, listed := prepared[e.xidKey(b.xid)]
		delete(prepared, e.xidKey(b.xid))
		if _, terminated := e.standing(b); !listed && terminated == nil {
			e.dismiss(b)
		}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for key, xid := range prepared {
		if e.branches[key] == nil {
			e.branches[key] = &branch{record: record{xid: xid}, reason: "the proxy has no record of its writes: it was not run through the proxy, or the ledger was lost"}
		}
	}
	return nil
}

func (e *Engine) reconcileOverdue() error {
	e.mu.Lock()
	overdue := false
	for _, b := range e.branches {
		overdue = overdue || b.txn == nil && time.Since(b.prepared) > e.Grace+time.Second
	}
	e.mu.Unlock()
	if !overdue {
		return nil
	}
	return e.reconcile()
}
