package engine

import (
	"cmp"
	"errors"
	"slices"

	"bstproxy/internal/declared"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// routeChecked runs a statement, and then the checks that it calls for.
func (s *Session) routeChecked(r *Request) (wire.End, error) {
	if err := s.keepSteps(r); err != nil {
		return wire.End{}, err
	}
	if len(s.e.rules) == 0 {
		return s.route(r)
	}
	p := s.e.schema.Load().plan(r.Shape, r.Database)
	if len(p.Unknown) > 0 || p.All || p.Programs && p.guarded {
		_ = s.e.syncSchema(0) // without it, the triggers refuse what the plan has missed
		p = s.e.schema.Load().plan(r.Shape, r.Database)
	}
	if err := s.checkable(r, p); err != nil {
		return wire.End{}, cmp.Or(s.checkText(r), err)
	}
	s.txn.earlySavepoint = s.txn.earlySavepoint || p.Savepoints || p.All
	inner := *r
	// What it commits itself would be past checking. So the triggers refuse it those tables.
	if len(p.checks) == 0 || s.outrunsChecks(r, p) {
		end, err := s.routeOwing(&inner)
		if err == nil {
			err = s.followProgram(p)
		}
		return end, err
	}
	if err := s.saveCalculation(); err != nil {
		return wire.End{}, err
	}
	inner.checks = p.checks
	now := slices.DeleteFunc(slices.Clone(p.checks), func(c *rule) bool { return !s.alone() && s.deferred(c) })
	for k := s.newChecker(); ; {
		end, err := s.tryChecked(k, inner, now, s.alone() && p.Unrepeatable == "")
		o, waits := errors.AsType[*obstacle](err)
		if !waits {
			return end, err
		}
		err = k.endure(o)
		if k.rest(); err != nil {
			return end, err
		}
	}
}

// withheld keeps a reply back, but lets the client send its file.
type withheld struct {
	*wire.Spool
	wire.Uploader
}

// tryChecked undoes the statement unless the checks pass. With retries it also does so, and returns the obstacle, in place of a wait.
func (s *Session) tryChecked(k *checker, r Request, now []*rule, retries bool) (end wire.End, err error) {
	if len(now) == 0 {
		if err := k.each(r.checks, true, k.claimAll); err != nil {
			return end, err
		}
		return s.routeOwing(&r)
	}
	begin, undo, wrapped := "SAVEPOINT _bst_checked", "ROLLBACK TO SAVEPOINT _bst_checked", s.alone()
	if wrapped {
		begin, undo = "START TRANSACTION", rollbackOurs
	}
	if !wrapped && s.txn.level == serializable {
		if err := k.each(now, true, k.anchor); err != nil {
			return end, err
		}
	}
	if err := s.bracket(wrapped, begin); err != nil {
		return end, err
	}
	spool, sink := &wire.Spool{Limit: 32 * holdBack}, r.Sink
	defer spool.Close()
	if r.Sink, r.Cursor = spool, 0; r.Kind == rewriter.Load {
		uploader, _ := sink.(wire.Uploader)
		r.Sink = withheld{spool, uploader}
	}
	if err = k.each(r.checks, !retries, k.claimAll); err == nil {
		end, err = s.routeOwing(&r)
	}
	// A procedure that fails keeps what it has done before.
	kept := err == nil && (end.Err == nil || !r.Kind.Data() && !endsTransaction(end.Err.Code))
	if kept && s.owed == nil {
		s.owed, err = s.readDiagnostics(&r, end, spool.Rows)
	}
	if kept && err == nil {
		err = k.checkAll(now, !retries)
	}
	switch {
	case err != nil && wire.Code(err) == 0 && !isObstacle(err):
		return end, err
	case kept && err == nil && wrapped:
		err = s.bracket(wrapped, commitOurs)
	case err != nil || wrapped:
		err = s.undoChecked(undo, wrapped, cmp.Or(err, errKeep))
	}
	if err != nil && !errors.Is(err, errKeep) {
		return wire.End{}, err
	}
	if end.Err != nil && s.owed == nil {
		s.owed = &diagnostics{rowCount: -1, warnings: []wire.Row{warning("Error", end.Err)}}
	}
	return s.replayHeld(spool, end, sink)
}

// checkAll waits, if patient, only once it knows that none of the constraints is broken in every outcome.
func (k *checker) checkAll(list []*rule, patient bool) error {
	defer k.rest()
	for {
		var first *obstacle
		var changed <-chan struct{}
		var open []*rule
		for _, r := range list {
			err := k.each([]*rule{r}, false, func(r *rule, con *declared.Constraint) error {
				k.patient = patient
				return k.check(r, con)
			})
			if o, waits := errors.AsType[*obstacle](err); waits && o.final {
				return o.timeout()
			} else if waits {
				first, changed, open = cmp.Or(first, o), cmp.Or(changed, k.changed), append(open, r)
			} else if err != nil {
				return err
			}
		}
		if first == nil {
			return nil
		}
		if list, k.changed = open, changed; !patient {
			return first
		}
		if err := k.endure(first); err != nil {
			return err
		}
	}
}

var errKeep = errors.New("the statement's own reply stands")

// undoChecked returns cause, unless the client must hear that more has been undone.
func (s *Session) undoChecked(undo string, wrapped bool, cause error) error {
	whole, err := s.undo(undo)
	switch s.noteUndo(); {
	case err != nil:
		return err
	case wrapped:
		level := s.txn.level
		s.finishTransaction()
		if s.txn.level = level; isObstacle(cause) && level != s.settings.level {
			return cmp.Or(s.restore(setIsolation(level)), cause)
		}
	case whole && !endsTransaction(wire.Code(cause)):
		// A procedure has rolled back past the savepoint, and what it wrote next must not stay.
		if s.branch == nil || s.Enlisted() {
			_, err = s.Finish(false)
		} else {
			s.branch.doomed = errDeadlock
		}
		return cmp.Or(err, error(errDeadlock))
	}
	return cause
}

func (s *Session) routeOwing(r *Request) (wire.End, error) {
	end, err := s.route(r)
	for _, c := range r.checks {
		s.debt(c).due = true
	}
	if !r.Kind.Data() {
		s.noteUndo() // it may have rolled back to a savepoint, or ended the transaction and begun another
	}
	return end, err
}

func (s *Session) debt(r *rule) *debt {
	if s.txn.debts == nil {
		s.txn.debts = map[*rule]*debt{}
	}
	if s.txn.debts[r] == nil {
		s.txn.debts[r] = &debt{}
	}
	return s.txn.debts[r]
}

// noteUndo follows a partial rollback, which may have taken back writes that a check has counted on, and claims.
func (s *Session) noteUndo() {
	s.txn.undone = s.txn.undone || len(s.txn.debts) > 0
	for r, d := range s.txn.debts {
		d.due, d.groups, d.shared = s.checksLate(r), nil, nil
		for i := range d.trails {
			d.trails[i].trodden = trodden{}
		}
	}
	for _, own := range s.txn.claimants {
		own.marked = false
	}
}

// dropClaims is for a transaction that has ended, or else leaves the claims for the sweep to end.
func (s *Session) dropClaims(ended bool) {
	for _, own := range s.txn.claimants {
		if ended {
			s.e.claims.end(own.claimant)
		} else {
			s.e.claims.orphan(own.claimant)
		}
	}
	s.txn.claimants = nil
}

// passClaims leaves them to a prepared branch. The sweep would miss a slot that it holds with the update undone.
func (s *Session) passClaims(b *branch) {
	for _, own := range s.txn.claimants {
		b.claimants = append(b.claimants, own.claimant)
	}
	s.txn.claimants = nil
}

// permitted reports whether the triggers are to let the statement write tables with constraints.
// The answer matters for any statement, since DDL that the proxy has yet to notice may have brought one within its reach.
func (x *run) permitted() bool {
	p := x.plan
	return p.guarded && !slices.ContainsFunc(p.checks, func(c *rule) bool { return !slices.Contains(x.checks, c) })
}

// mayPrecede reports whether, for the sake of constraints, statements of ours may come before the client's.
func (s *Session) mayPrecede(r *Request) bool {
	if len(s.e.rules) == 0 {
		return false
	}
	p := s.e.schema.Load().plan(r.Shape, r.Database)
	return r.Kind.Writes() || p.RoutineWrites || p.All
}

// endsTransaction reports whether the backend rolls back the whole transaction with the error.
func endsTransaction(code uint16) bool { return code == codeDeadlock || code == codeRecordChanged }
