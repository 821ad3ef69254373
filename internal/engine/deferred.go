package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

func (s *Session) deferred(r *rule) bool {
	if deferred, set := s.txn.modes[r]; set {
		return deferred
	}
	return r.InitiallyDeferred
}

func (s *Session) dueRules() []*rule {
	return slices.DeleteFunc(slices.Clone(s.e.rules), func(r *rule) bool { return s.txn.debts[r] == nil || !s.txn.debts[r].due || !s.checksLate(r) })
}

// checksLate reports whether the transaction can be in a state that the constraint's last check has not covered.
func (s *Session) checksLate(r *rule) bool { return r.Deferrable || s.txn.earlySavepoint }

// Owes reports whether the transaction has deferred checks to come, and so may yet take locks here.
func (s *Session) Owes() bool {
	return len(s.txn.debts) > 0 && s.inTransaction() && len(s.dueRules()) > 0
}

// Settle runs the deferred checks.
func (s *Session) Settle() error {
	if !s.Owes() {
		return nil
	}
	return s.newChecker().checkAll(s.dueRules(), true)
}

// settleBefore comes before each statement. If that may commit, the deferred checks pass first, or all is rolled back.
func (s *Session) settleBefore(r *Request) error {
	if !s.Owes() || !r.Starts("COMMIT") && !s.mayCommit(r) {
		return nil
	}
	// The backend lets no statement commit a branch unasked, but a procedure can ask.
	if s.branch != nil {
		if r.Kind != rewriter.XA && s.e.schema.Load().plan(r.Shape, r.Database).EndsBranch {
			return s.Settle()
		}
		return nil
	}
	if r.Size() == 1 || r.Has(";") { // several statements cannot be prepared
		return s.settleOrRollBack()
	}
	if err := s.tryPrepare(r); wire.Code(err) == codeSyntax || err != nil && wire.Code(err) == 0 {
		return err
	}
	return s.settleOrRollBack()
}

func (s *Session) settleOrRollBack() error {
	err := s.Settle()
	refusal, refused := errors.AsType[*wire.Error](err)
	if !refused {
		return err
	}
	s.leaveOthers()
	_, err = s.Finish(false)
	return cmp.Or(err, error(AtCommit(refusal)))
}

// AtCommit words the failure of a deferred check.
func AtCommit(refusal *wire.Error) *wire.Error {
	return &wire.Error{Code: refusal.Code, State: refusal.State, Message: fmt.Sprintf("%.450s; the transaction has been rolled back", refusal.Message)}
}

// harmlessVerbs start the inert statements that never commit. LOCK and UNLOCK are inert only for the instance.
var harmlessVerbs = []string{"SHOW", "USE", "EXPLAIN", "DESC", "DESCRIBE", "HELP", "GET", "SIGNAL", "RESIGNAL", "LOCK", "UNLOCK"}

// mayCommit errs toward yes, which only makes a check early.
func (s *Session) mayCommit(r *Request) bool {
	switch {
	case r.Starts("SET"):
		maybe, _ := r.Autocommit()
		// To switch on what is on commits nothing.
		stays := s.autocommits() && !r.Has(",")
		return maybe && !stays || r.Starts("SET", "PASSWORD") || r.Has(",", "PASSWORD") || r.Has("DEFAULT", "ROLE")
	case r.Kind == rewriter.DDL:
		return r.Commits() || r.Has(";")
	case r.Kind == rewriter.Program, r.Kind == rewriter.Unknown:
		_ = s.e.syncSchema(0) // a procedure may have been replaced
		return mayCommitWithin(r, s.e.schema.Load().plan(r.Shape, r.Database)) || r.Starts("CHECKSUM")
	case r.Kind == rewriter.Inert:
		return r.Size() > 0 && !slices.ContainsFunc(harmlessVerbs, func(verb string) bool { return r.Starts(verb) })
	}
	return r.Kind == rewriter.Begin || r.Kind == rewriter.LockTables || r.Kind == rewriter.XA && r.Starts("XA", "END")
}

// endBranch is XA END, the last moment at which a branch can take locks. A check that fails leaves it to be rolled back.
func (s *Session) endBranch(r *Request) (wire.End, error) {
	b, err := s.branch, s.Settle()
	if refusal, refused := errors.AsType[*wire.Error](err); refused {
		b.doomed = wire.Errorf(codeXARolledBack, "XA_RBROLLBACK: Transaction branch must be rolled back: %.400s", refusal.Message)
		if _, err := s.send(r, 0, wire.Discard); err != nil {
			return wire.End{}, err
		}
		return wire.End{}, b.doomed
	}
	if err := cmp.Or(err, s.markLog()); err != nil {
		return wire.End{}, err
	}
	return s.send(r, 0, r.Sink)
}

// refuseDoomed lets a branch that must not commit be ended, and rolls it back if it is to go on.
func (s *Session) refuseDoomed(verb string) (wire.End, error) {
	b := s.branch
	statements := []string{"XA END " + b.xid.SQL(), "XA ROLLBACK " + b.xid.SQL()}
	if verb == "END" {
		_, err := s.backend.Pipeline(statements[0])
		return s.success(), err
	}
	_, err := s.backend.Pipeline(statements...)
	return wire.End{}, cmp.Or(err, error(b.doomed))
}

// setConstraints is SET CONSTRAINTS.
func (s *Session) setConstraints(r *Request) (end wire.End, err error) {
	names, deferred, ok := r.ConstraintModes()
	if !ok {
		return end, wire.Errorf(codeSyntax, "Write SET CONSTRAINTS name, ... or ALL, and then DEFERRED or IMMEDIATE")
	}
	for _, name := range names {
		if err := s.checkDeferrable(name, deferred); err != nil {
			return end, err
		}
	}
	if s.alone() {
		end = s.success()
		end.Warnings, s.owed.warnings = 1, []wire.Row{warning("Warning", wire.Errorf(codeGeneral, "SET CONSTRAINTS has no effect outside a transaction"))}
		return end, nil
	}
	if !s.inTransaction() && !s.lockedTables {
		if err := s.begin(); err != nil {
			return end, err
		}
	}
	if s.cluster == nil {
		err = s.SetModes(names, deferred)
	} else {
		err = s.cluster.SetModes(r, names, deferred)
	}
	return s.success(), err
}

// SetModes defers the constraints of this site that are named, or without names all that can be; or else checks them now.
func (s *Session) SetModes(names []string, deferred bool) error {
	named := func(r *rule) bool {
		return r.Deferrable && (len(names) == 0 || slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, r.Name) }))
	}
	if !deferred {
		if err := s.newChecker().checkAll(slices.DeleteFunc(s.dueRules(), func(r *rule) bool { return !named(r) }), true); err != nil {
			return err
		}
	}
	if s.txn.modes == nil {
		s.txn.modes = map[*rule]bool{}
	}
	for _, r := range s.e.rules {
		if named(r) {
			s.txn.modes[r] = deferred
		}
	}
	s.txn.defersAll = s.txn.defersAll && deferred || deferred && len(names) == 0
	return nil
}

const nativeRemedy = "a native foreign key cannot be deferred; drop it, and declare it in bstproxy's constraints with deferrable: true"

func (s *Session) checkDeferrable(name string, deferred bool) error {
	known, deferrable := false, false
	if at := slices.IndexFunc(s.e.rules, func(r *rule) bool { return strings.EqualFold(r.Name, name) }); at >= 0 {
		known, deferrable = true, s.e.rules[at].Deferrable
	}
	if s.cluster != nil && !deferrable {
		elsewhere, can := s.cluster.Declares(name)
		known, deferrable = known || elsewhere, can
	}
	switch {
	case deferrable, known && !deferred, s.guest:
		return nil
	case known:
		return wire.Errorf(codeUnsupported, "Constraint %s is not deferrable; give it deferrable: true in bstproxy's constraints", rewriter.Quote(name))
	}
	rows, err := s.query("SELECT 1 FROM information_schema.referential_constraints WHERE CONVERT(constraint_name USING utf8mb4) COLLATE utf8mb4_general_ci = " + catalog.Text(name) + " LIMIT 1")
	switch {
	case err != nil:
		return err
	case len(rows) > 0 && !deferred:
		return nil
	case len(rows) > 0:
		return wire.Errorf(codeUnsupported, "Constraint %s is the backend's, and %s", rewriter.Quote(name), nativeRemedy)
	}
	return wire.Errorf(codeWrongValue, "There is no constraint %s; SHOW BST CONSTRAINTS lists them", rewriter.Quote(name))
}

// hintAtDeferral adds the remedy to the errors of those who take the backend's foreign keys for deferrable.
func (s *Session) hintAtDeferral(r *Request, end *wire.End) {
	if end.Err == nil || end.Err.State == "23000" && strings.HasPrefix(end.Err.Message, "CONSTRAINT ") {
		return
	}
	const noParent, isParent = 1452, 1451
	if code := end.Err.Code; code == codeSyntax && r.Kind == rewriter.DDL && r.Has("DEFERRABLE") || s.txn.defersAll && (code == noParent || code == isParent) {
		end.Err = &wire.Error{Code: code, State: end.Err.State, Message: fmt.Sprintf("%.380s (bstproxy: %s)", end.Err.Message, nativeRemedy)}
	}
}
