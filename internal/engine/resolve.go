package engine

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/status"
	"bstproxy/internal/wire"
)

// An operator's decision is a guess. As XA asks of a heuristic one, the branch stays listed
// until its coordinator has said what the real decision was, and a difference is reported.

// resolution is a row of _bst.resolutions. Engine.mu guards its state.
type resolution struct {
	id     condition.Txn
	xid    rewriter.Xid
	commit bool
	by     string
	at     time.Time
	state  string
}

// resolutionLife is how long one is shown, and its coordinator is waited for. Its row stays.
const resolutionLife = 7 * 24 * time.Hour

func verb(commit bool) string {
	if commit {
		return "commit"
	}
	return "abort"
}

func (e *Engine) loadResolutions(c *conn) error {
	rows, err := c.queryAt(readCommitted, fmt.Sprint("SELECT id, format_id, gtrid, bqual, decision, decided_by, decided_ms, state FROM _bst.resolutions WHERE decided_ms > ",
		time.Now().Add(-resolutionLife).UnixMilli()))
	if err != nil {
		return err
	}
	prepared, err := e.preparedInBackend(c)
	for _, row := range rows {
		xid := rewriter.Xid{FormatID: row.Int(1), Gtrid: string(row[2]), Bqual: string(row[3])}
		r := &resolution{condition.Txn(row.Int(0)), xid, string(row[4]) == verb(true), string(row[5]), time.UnixMilli(row.Int(6)), string(row[7])}
		if _, listed := prepared[e.xidKey(xid)]; err == nil && r.state == status.Unconfirmed && (listed || e.findBranch(xid) != nil) {
			err = c.exec(r.deletion()) // a crash came before it was carried out
		} else {
			e.resolutions[r.id] = r
		}
	}
	return err
}

func (r *resolution) deletion() string {
	return fmt.Sprint("DELETE FROM _bst.resolutions WHERE id = ", uint64(r.id))
}

func (e *Engine) recentResolutionsLocked() []*resolution {
	maps.DeleteFunc(e.resolutions, func(_ condition.Txn, r *resolution) bool { return time.Since(r.at) > resolutionLife })
	return slices.SortedFunc(maps.Values(e.resolutions), func(a, b *resolution) int { return a.at.Compare(b.at) })
}

func (e *Engine) resolutionList() (list []status.Resolution) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, r := range e.recentResolutionsLocked() {
		list = append(list, status.Resolution{ID: r.id.String(), Xid: r.xid.String(), Decision: verb(r.commit), By: r.by, At: r.at.UTC().Format(time.RFC3339), State: r.state})
	}
	return list
}

// unconfirmed lists the resolutions whose branches are gone, and whose coordinators have yet to speak.
func (e *Engine) unconfirmed() []*resolution {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.DeleteFunc(e.recentResolutionsLocked(), func(r *resolution) bool {
		return r.state != status.Unconfirmed || e.branches[e.xidKey(r.xid)] != nil
	})
}

func (e *Engine) findUnconfirmed(xid rewriter.Xid) *resolution {
	for _, r := range e.unconfirmed() {
		if e.xidKey(r.xid) == e.xidKey(xid) {
			return r
		}
	}
	return nil
}

// mustBeOperator admits whoever may write _bst, and so could do as much by hand.
func (s *Session) mustBeOperator() error {
	wasOpen := s.inTransaction()
	err := execute(s, "DELETE FROM _bst.resolutions WHERE FALSE")
	if err == nil && !wasOpen && s.inTransaction() { // without autocommit
		return s.restore(rollbackOurs)
	}
	return err
}

// resolve is BST RESOLVE.
func (s *Session) resolve(r *Request) error {
	id, commit, note, ok := r.Resolution()
	name, isName := r.stringValue(id)
	by, isText := r.stringValue(note)
	if !ok || !isName || !isText && !note.Empty() {
		return wire.Errorf(codeSyntax, "Write BST RESOLVE 'id' COMMIT or ABORT, and perhaps BY 'name'")
	}
	if s.inTransaction() || s.prepared != nil {
		return s.e.errOutside()
	}
	if err := s.mustBeOperator(); err != nil {
		return err
	}
	if err := s.e.reconcile(); err != nil {
		return tryLater(err)
	}
	branches := s.e.allBranches()
	s.e.mu.Lock()
	at := slices.IndexFunc(branches, func(b *branch) bool { return b.id != 0 && b.id.String() == name })
	s.e.mu.Unlock()
	if at < 0 {
		return wire.Errorf(codeUnknownXid, "XAER_NOTA: %.40q is not in doubt; see SHOW BST TRANSACTIONS", name)
	}
	if by != "" {
		by = fmt.Sprintf("%.100s, as ", by)
	}
	var err error
	s.Aside(func() { err = s.e.resolve(branches[at], commit, by+s.settings.user) })
	return err
}

func (e *Engine) resolve(b *branch, commit bool, by string) error {
	r := &resolution{b.id, b.xid, commit, by, time.Now(), status.Unconfirmed}
	if err := e.helpers.with(func(c *conn) error {
		return execute(c, fmt.Sprint("UPDATE _bst.meta SET last_txn = GREATEST(last_txn, ", uint64(r.id), ")"),
			fmt.Sprintf("REPLACE INTO _bst.resolutions VALUES (%d, %d, X'%x', X'%x', '%s', X'%x', %d, '%s')",
				r.id, r.xid.FormatID, r.xid.Gtrid, r.xid.Bqual, verb(commit), by, r.at.UnixMilli(), r.state))
	}); err != nil {
		return tryLater(err)
	}
	// The coordinator may come at this very moment. Only one of the two decides.
	err := error(wire.Errorf(codeUnknownXid, "XAER_NOTA: %s has been decided meanwhile", r.id))
	e.holdBranch(b, func(owner *Session) {
		if inDoubt, _ := e.standing(b); !inDoubt {
			return
		}
		e.noteResolution(r, true)
		if _, err = e.decideHeld(b, owner, commit); err != nil {
			e.noteResolution(r, false)
			err = tryLater(err)
		}
	})
	if err != nil {
		_ = e.helpers.with(func(c *conn) error { return c.exec(r.deletion()) }) // if the backend is away, recovery sees to it
		return err
	}
	e.Log.Warn("an operator has decided a transaction", "id", r.id.String(), "xid", r.xid.String(), "decision", verb(commit), "by", by)
	if err := e.flushEnd(commit); err != nil {
		return tryLater(err)
	}
	return nil
}

func (e *Engine) noteResolution(r *resolution, stands bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if delete(e.resolutions, r.id); stands {
		e.resolutions[r.id] = r
	}
}

// confront records the real decision, and reports whether the operator's was the same.
func (e *Engine) confront(r *resolution, commit bool) (agrees bool, err error) {
	state := status.Confirmed
	if agrees = r.commit == commit; !agrees {
		state = status.Contradicted
		e.Log.Error("ATOMICITY IS BROKEN: a transaction's real decision differs from an operator's", "id", r.id.String(), "xid", r.xid.String(),
			"operator", verb(r.commit), "by", r.by, "real", verb(commit))
	}
	if err := e.helpers.with(func(c *conn) error {
		return c.exec(fmt.Sprintf("UPDATE _bst.resolutions SET state = '%s' WHERE id = %d", state, r.id))
	}); err != nil {
		return agrees, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	r.state = state
	return agrees, nil
}

// decideResolved answers a coordinator with the errors that transaction managers take for a heuristic outcome.
func (s *Session) decideResolved(r *resolution, commit bool) (wire.End, error) {
	agrees, err := s.e.confront(r, commit)
	switch {
	case err != nil:
		return wire.End{}, tryLater(err)
	case agrees:
		s.owed = &diagnostics{warnings: []wire.Row{}}
		return s.success(), nil
	case commit:
		return wire.End{}, wire.Errorf(codeXARolledBack, "XA_RBROLLBACK: An operator has rolled this branch back, so atomicity is broken")
	}
	return wire.End{}, wire.Errorf(codeXAError, "XAER_RMERR: An operator has committed this branch, so atomicity is broken")
}
