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
	// touches also covers tables that have got BST since the plan was made.
	touches func(*table) bool
	// opaque says why the statement can only wait for a table with keys in doubt, if so.
	opaque   string
	unlogged string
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
	p := &plan{Reach: s.Reach(shape, database), schema: s}
	if p.unlogged = p.Unlogged; p.RoutineWrites {
		p.unlogged = cmp.Or(p.unlogged, "it ran a routine that writes")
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
			p.uses = append(p.uses, &use{&catalog.Use{Table: ct, Indirect: true, Written: true}, t})
		}
	}
	for _, u := range p.uses {
		p.tables = append(p.tables, u.table)
	}
	p.touches = func(t *table) bool {
		same := func(n rewriter.Name) bool { return s.Fold(n) == s.Fold(t.name) }
		return p.All || slices.Contains(p.tables, t) || slices.ContainsFunc(p.Unknown, same) ||
			slices.ContainsFunc(p.Uses, func(u *catalog.Use) bool { return same(u.Name) })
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
	if shape.DefinesProgram() {
		p.uses, p.tables, p.touches = nil, nil, func(*table) bool { return false }
	}
	return p
}

// planFor also sees to what only this session knows, and to names that may be new.
func (s *Session) planFor(r *Request) *plan {
	p := s.e.schema.Load().plan(r.Shape, r.Database)
	if s.shadowed(p) {
		shadow := *p
		shadow.opaque = "a temporary table hides one of its tables"
		shadow.unlogged = "it used a temporary table that hides another"
		return &shadow
	}
	unknown := slices.ContainsFunc(p.Unknown, func(n rewriter.Name) bool { return !s.temporary[p.schema.Fold(n)] })
	if (unknown || p.Programs || p.All) && s.e.anyHot() || unknown && s.branch != nil {
		if err := s.e.syncSchema(time.Millisecond); err != nil {
			blind := *s.e.schema.Load().plan(unknownShape, r.Database)
			blind.opaque = "the schema cannot be read: " + err.Error()
			return &blind
		}
		p = s.e.schema.Load().plan(r.Shape, r.Database)
	}
	return p
}

var unknownShape = &rewriter.Shape{Kind: rewriter.Unknown}

func (s *Session) shadowed(p *plan) bool {
	return len(s.temporary) > 0 && slices.ContainsFunc(p.Uses, func(u *catalog.Use) bool { return s.temporary[p.schema.Fold(u.Name)] })
}
