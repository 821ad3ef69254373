package engine

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
)

// plan is what a shape means under one schema.
type plan struct {
	*catalog.Reach
	schema *schema
	uses   []*use // of BST tables, in name order
	tables []*table
	// touches also covers what DDL has brought within the statement's reach since the plan was made.
	touches func(t *table, now *schema) bool
	// opaque says why the statement can only wait for a table with keys in doubt, if so.
	opaque   string
	unlogged string
	checks   []*rule // those that it may break
	guarded  bool    // it uses a table whose triggers ask whether it is checked
	// withCascadeTriggers is the plan if foreign keys fire the triggers of the tables that they write, where that differs.
	withCascadeTriggers *plan
}

// use is how a statement reaches one BST table.
type use struct {
	*catalog.Use
	table *table
}

type planKey struct {
	shape    *rewriter.Shape
	database string
}

// planCache is emptied when its shapes have too many tokens.
type planCache struct {
	mu     sync.RWMutex
	plans  map[planKey]*plan
	tokens int
}

const planCacheTokens = 1 << 18

func (s *schema) plan(shape *rewriter.Shape, database string) *plan {
	c, key := &s.plans, planKey{shape, database}
	c.mu.RLock()
	p := c.plans[key]
	c.mu.RUnlock()
	if p != nil {
		return p
	}
	if p = s.newPlan(shape, database); shape.Size() < planCacheTokens/32 {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.tokens += 32 + shape.Size(); c.plans == nil || c.tokens > planCacheTokens {
			c.plans, c.tokens = map[planKey]*plan{}, 0
		}
		c.plans[key] = p
	}
	return p
}

func (s *schema) newPlan(shape *rewriter.Shape, database string) *plan {
	p := s.planReach(s.Reach(shape, database), shape, database)
	if p.CascadesToTriggers {
		p.withCascadeTriggers = s.planReach(s.ReachWithCascadeTriggers(shape, database), shape, database)
	}
	return p
}

func (s *schema) planReach(reach *catalog.Reach, shape *rewriter.Shape, database string) *plan {
	p := &plan{Reach: reach, schema: s}
	if p.unlogged = p.Unlogged; p.RoutineWrites {
		p.unlogged = cmp.Or(p.unlogged, "it ran a routine that writes")
	}
	if shape.Ignore && slices.ContainsFunc(p.Uses, func(u *catalog.Use) bool { return u.Cascaded }) {
		// The log would have the children of a parent that was skipped, which after a crash the branch does not hold.
		p.unlogged = cmp.Or(p.unlogged, "it used IGNORE on a table whose foreign keys cascade")
	}
	for _, u := range p.Uses {
		if t := s.tables[u.Table]; t != nil && !p.All {
			p.uses = append(p.uses, &use{u, t})
		} else if u.Written {
			p.unlogged = cmp.Or(p.unlogged, fmt.Sprintf("it wrote %s, which has no BST", u.Name))
		}
	}
	for _, ct := range s.Tables {
		if t := s.tables[ct]; t != nil && p.All {
			p.uses = append(p.uses, &use{&catalog.Use{Table: ct, Unbounded: true, Written: true}, t})
		}
	}
	for _, u := range p.uses {
		p.tables, p.guarded = append(p.tables, u.table), p.guarded || u.Guarded
	}
	p.checks = s.affected(p, shape)
	p.touches = func(t *table, now *schema) bool {
		return slices.Contains(p.tables, t) || now != s && slices.Contains(now.plan(shape, database).widest().tables, t)
	}
	switch {
	case shape.Kind == rewriter.DDL:
		p.opaque = "DDL needs a table with no key in doubt"
	case shape.Kind == rewriter.Load:
		p.opaque = "LOAD DATA cannot be run once per outcome"
	case shape.Kind == rewriter.Unknown:
		p.opaque = "the proxy does not understand the statement"
	case !shape.Kind.Data() || p.All:
		p.opaque = "a procedure or dynamic SQL cannot be run once per outcome"
	case shape.FullText:
		p.opaque = "a full-text index does not hold versions"
	}
	// USER and EVENT can also name a truncated table, or a trigger's definer.
	if shape.DefinesProgram() && !shape.Starts("TRUNCATE") && !shape.Has("EACH", "ROW") {
		p.uses, p.tables = nil, nil
	}
	return p
}

func (p *plan) widest() *plan { return cmp.Or(p.withCascadeTriggers, p) }

func (p *plan) writes(name rewriter.Name) bool {
	return slices.ContainsFunc(p.uses, func(u *use) bool { return u.Written && u.Name == name })
}

// noticeDDL is how old the catalog may be while keys are in doubt. To look before
// every statement would cost more than most statements do.
const noticeDDL = 5 * time.Millisecond

// planFor also sees to what only this session knows, and to DDL behind our back.
func (s *Session) planFor(r *Request) *plan {
	p := s.e.schema.Load().plan(r.Shape, r.Database)
	if isNew := len(p.Unknown) > 0; isNew && s.branch != nil || s.e.anyTerminated() {
		maxAge := noticeDDL
		if isNew {
			maxAge = 0
		}
		if err := s.e.syncSchema(maxAge); err != nil {
			blind := *s.e.schema.Load().plan(unknownShape, r.Database)
			blind.opaque = "the schema cannot be read: " + err.Error()
			s.noteTemporary(r, &blind)
			return &blind
		}
		p = s.e.schema.Load().plan(r.Shape, r.Database)
	}
	if s.branch != nil {
		s.e.notePlan(s.branch, planKey{r.Shape, r.Database}, p)
	}
	// A setting such as MySQL's enable_cascade_triggers has them fire.
	if p.withCascadeTriggers != nil && s.unlistedPart(r, p) != "" {
		p = p.withCascadeTriggers
	}
	defer s.noteTemporary(r, p)
	if p.opaque == "" && slices.ContainsFunc(p.uses, func(u *use) bool { return s.hidden(u.Name) }) {
		shadow := *p
		shadow.opaque = "a temporary table may hide one of its tables"
		shadow.unlogged = "it used a table that a temporary one may hide"
		return &shadow
	}
	return p
}

var unknownShape = &rewriter.Shape{Kind: rewriter.Unknown}

// anyTerminated reports whether a transaction is terminated, or was so within the life of an open one.
func (e *Engine) anyTerminated() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.txns) > 0
}
