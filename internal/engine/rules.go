package engine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"bstproxy/internal/catalog"
	"bstproxy/internal/config"
	"bstproxy/internal/constraints"
	"bstproxy/internal/declared"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// rule is a declared constraint, for the life of the engine.
type rule struct {
	*declared.Declaration
	index int
	gate  *rewriter.Statement // a locking read of its tables

	checks, violations, waits, nanoseconds atomic.Int64
	verified                               atomic.Pointer[verification]
}

func (r *rule) count(took time.Duration, findings []finding) {
	r.checks.Add(1)
	r.nanoseconds.Add(int64(took))
	if len(findings) > 0 && findings[0].verdict == constraints.Broken {
		r.violations.Add(1)
	} else if len(findings) > 0 {
		r.waits.Add(1)
	}
}

// binding is a rule under one schema.
type binding struct {
	*declared.Constraint // nil if there is a problem
	problem              string
	passing              bool // the problem will go by itself
}

func (b binding) refusal(r *rule) error {
	if b.passing {
		return obstaclef("constraint %s cannot be checked yet: %s", r.Name, b.problem)
	}
	return wire.Errorf(codeGeneral, "Constraint %s cannot be checked: %s", rewriter.Quote(r.Name), b.problem)
}

func (e *Engine) readRules() error {
	for i, c := range e.Constraints {
		d, err := declared.Read(c, e.server.Dialect)
		if err != nil {
			return err
		}
		tables := make([]string, len(d.Names))
		for i, name := range d.Names {
			tables[i] = fmt.Sprint(name.SQL(), " t", i)
		}
		gate, _ := e.shapes.Read([]byte("SELECT 1 FROM "+strings.Join(tables, ", ")+shareLock), e.server.Dialect, false)
		e.rules = append(e.rules, &rule{Declaration: d, index: i, gate: gate})
	}
	return nil
}

// markGuarded picks the tables whose writes must be logged: those of constraints, and those that cascade to them.
func (in *installer) markGuarded() {
	for _, r := range in.rules {
		for _, name := range r.Names {
			if t := in.next.Find(name); t != nil {
				t.Guard()
			}
		}
	}
}

// tendSlotTables gives one to each schema that needs it, and takes it from the others.
func (in *installer) tendSlotTables() error {
	needed := map[string]bool{}
	for _, r := range in.rules {
		if t := in.next.Find(r.Names[0]); t != nil && r.Kind != config.CheckConstraint {
			needed[t.Schema] = true
		}
	}
	for _, t := range in.next.Tables {
		if t.Name == slotTable(t.Schema) && !needed[t.Schema] {
			if err := in.apply(t.Name, change{ddl: []string{"DROP TABLE IF EXISTS " + t.SQL()}}); err != nil {
				return err
			}
		}
	}
	for schema := range needed {
		name := slotTable(schema)
		in.claims.mu.Lock()
		if in.next.Find(name) == nil {
			delete(in.claims.slots, schema)
		}
		loaded := in.claims.slots[schema] != nil
		in.claims.mu.Unlock()
		var err error
		if in.next.Find(name) == nil {
			err = in.apply(name, change{ddl: []string{"CREATE TABLE " + name.SQL() + " (slot INT PRIMARY KEY, uses BIGINT NOT NULL DEFAULT 0) ENGINE=InnoDB"}})
		} else if !loaded {
			err = in.loadSlots(in.conn, schema)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (in *installer) bindRules() error {
	in.next.rules = in.rules
	for _, r := range in.rules {
		b := in.unready(r)
		if b.problem == "" {
			var err error
			if b.Constraint, err = r.Bind(in.next.Catalog, in.conn.queryDictionary); errors.Is(err, errOwnConnection) {
				return err
			} else if err != nil {
				b.problem, b.passing = err.Error(), circumstantial(wire.Code(err))
			}
		}
		in.next.constraints, in.unfinished = append(in.next.constraints, b), in.unfinished || b.passing
	}
	return nil
}

func (in *installer) unready(r *rule) binding {
	for _, name := range r.Names {
		t := in.next.Find(name)
		if t == nil {
			return binding{problem: fmt.Sprintf("%s does not exist", name)}
		}
		if entry := in.next.tables[t]; entry == nil || t.Layout == nil || in.status[entry].problem != "" {
			reason := cmp.Or(in.status[entry].problem, in.next.skipped[t.Name], reasonBusy)
			return binding{problem: fmt.Sprintf("%s needs the triggers of BST, but: %s", name, reason), passing: entry != nil || reason == reasonBusy}
		}
	}
	return binding{}
}

// affected lists the rules that a statement may break.
func (s *schema) affected(p *plan, shape *rewriter.Shape) (list []*rule) {
	for i, r := range s.rules {
		if p.All || slices.ContainsFunc(p.Uses, func(u *catalog.Use) bool {
			return u.Written && s.concerns(r, u.Table) && (s.constraints[i].Constraint == nil || !leavesAlone(s.constraints[i].Constraint, u, p, shape))
		}) {
			list = append(list, r)
		}
	}
	return list
}

func (s *schema) concerns(r *rule, t *catalog.Table) bool {
	return slices.ContainsFunc(r.Names, func(name rewriter.Name) bool { return s.Find(name) == t })
}

func leavesAlone(c *declared.Constraint, u *catalog.Use, p *plan, shape *rewriter.Shape) bool {
	return shape.Kind == rewriter.Update && !p.Programs && !u.Cascaded && !slices.ContainsFunc(u.Layout.Columns, func(column *catalog.Column) bool {
		return c.Watches(u.Table, column) && (column.Follows || slices.ContainsFunc(shape.Assigned, func(name string) bool { return rewriter.SameColumn(name, column.Name) }))
	})
}
