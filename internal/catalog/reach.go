package catalog

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
)

// Reach is every base table that a statement might read, write or be checked against.
type Reach struct {
	Uses    []*Use
	All     bool            // it may use any table
	Unknown []rewriter.Name // tables that the catalog does not have
	// Programs is set if a view, routine or trigger takes part.
	Programs bool
	// CascadesToTriggers is set if a foreign key may write a table that has triggers. By default they do not fire.
	CascadesToTriggers bool
	// Unlisted names a part of the statement that is not understood, if any.
	Unlisted string
	// Unrepeatable says why a rollback would not undo the statement, if so.
	Unrepeatable string
	// Unlogged says why the key logs may miss one of its writes, if so.
	Unlogged string
	// RoutineWrites is set if a stored routine in it changes rows, which may be of temporary tables.
	RoutineWrites bool
	// ProgramDeletes is set if a routine or trigger in it may delete or replace rows.
	ProgramDeletes bool
	// Nulls is set if it may update a key whose children could then become NULL.
	Nulls bool
	// Locks is set if a view or routine in it has a locking read.
	Locks bool
	// Temporary is set if it may make, rename or drop a temporary table.
	Temporary bool
	// Commits is set if a procedure or compound statement in it may end the transaction.
	Commits bool
	// EndsBranch is set if one may run XA END, and Savepoints if one may set a savepoint or roll back to it.
	EndsBranch, Savepoints bool
	// Decides is set if one may run XA COMMIT or XA ROLLBACK.
	Decides bool
	// Survives is set if one may handle a deadlock, and then go on outside the transaction.
	Survives bool
	// Emptied are the tables that it may truncate, drop or replace, and Repartitioned those that may lose or gain a partition's rows.
	Emptied, Repartitioned []*Table
	// Meddles is set if a routine or trigger in it names one of the proxy's variables.
	Meddles bool

	catalog              *Catalog
	seen                 map[*program]bool
	cascadesFireTriggers bool
}

// Use is how a statement reaches one table.
type Use struct {
	*Table
	Refs []int // where the statement names it
	// Through has the references to views that only pick its rows and columns.
	Through []ViewRef
	// Unbounded is set if another view, a routine or a trigger may use any of its rows.
	Unbounded bool
	Written   bool
	Cascaded  bool // a foreign key's rule may write it
	Unseen    bool // and no trigger would log that
	Keyed     bool // the statement may give one of its rows a new unique value
	Related   bool // its rows can decide a foreign key check
	// AsChild and AsParent are the foreign keys that a write to it may be checked against.
	AsChild, AsParent []*ForeignKey

	programs []*program
	changes  map[string]bool
}

// Indirect reports whether the table is used where the statement's text does not show.
func (u *Use) Indirect() bool { return u.Unbounded || len(u.Through) > 0 }

// ReadByProgram reports whether a view, routine or trigger of the statement may read the column.
func (u *Use) ReadByProgram(column string) bool {
	return slices.ContainsFunc(u.programs, func(p *program) bool { return p.star || p.mentions(column) })
}

// change is what a write may do to rows.
type change struct {
	inserts, deletes, anyColumn bool
	columns                     []string
	depth                       int // of the cascade that makes it
	logged                      bool
}

func (c change) updates(t *Table, columns []string) bool {
	if c.anyColumn || len(c.columns) == 0 {
		return c.anyColumn
	}
	return slices.ContainsFunc(columns, func(column string) bool {
		// Without a layout we cannot tell which columns follow others.
		follows := t.Layout == nil || t.Layout.Column(column) == nil || t.Layout.Column(column).Follows
		return follows || slices.ContainsFunc(c.columns, func(set string) bool { return rewriter.SameColumn(set, column) })
	})
}

var anyChange = change{inserts: true, deletes: true, anyColumn: true}

// Reach follows a statement through views, routines, triggers and foreign keys.
func (c *Catalog) Reach(s *rewriter.Shape, database string) *Reach {
	return c.reach(s, database, false)
}

// ReachWithCascadeTriggers also follows the triggers of the tables that foreign keys write.
func (c *Catalog) ReachWithCascadeTriggers(s *rewriter.Shape, database string) *Reach {
	return c.reach(s, database, true)
}

func (c *Catalog) reach(s *rewriter.Shape, database string, cascadesFireTriggers bool) *Reach {
	r := &Reach{catalog: c, cascadesFireTriggers: cascadesFireTriggers, seen: map[*program]bool{}}
	if s.Kind.Data() {
		r.dataStatement(s, database)
	} else {
		r.otherStatement(s, database)
	}
	if r.All {
		r.Unrepeatable, r.Unlogged = "it runs SQL that the proxy cannot see", "it ran SQL that the proxy cannot see"
	}
	slices.SortFunc(r.Uses, func(a, b *Use) int { return strings.Compare(a.String(), b.String()) })
	return r
}

func (r *Reach) dataStatement(s *rewriter.Shape, database string) {
	c := change{columns: s.Assigned, deletes: s.Kind == rewriter.Delete || s.Replace}
	c.inserts = s.Kind == rewriter.Insert || s.Kind == rewriter.Load
	for i, ref := range s.Refs {
		name := rewriter.Name{Schema: cmp.Or(ref.Schema, database), Name: ref.Name.Name}
		switch t := r.catalog.Find(name); {
		case t == nil:
			if !ref.Shadowed && !IsSystemSchema(name.Schema) {
				r.Unknown = append(r.Unknown, name)
			}
			if ref.Target {
				r.Unlogged = fmt.Sprintf("it wrote %s, which has no BST", name)
				r.Unrepeatable = fmt.Sprintf("it writes %s, which the proxy does not know", name)
			}
		case t.view != nil:
			if !r.throughView(t, i, ref, c) {
				r.run(t.view, ref.Target)
			}
		default:
			u := r.use(t)
			u.Refs, u.Unbounded = append(u.Refs, i), u.Unbounded || ref.Shadowed
			if ref.Target {
				r.write(u, c)
			}
		}
	}
	r.calls(s.Calls, database)
	r.unlistedParts(s, database)
	// A write has a target. If none was found, the statement was misread.
	r.All = r.All || s.Kind.Writes() && !slices.ContainsFunc(s.Refs, func(ref rewriter.Ref) bool { return ref.Target })
	if s.Effects || s.Kind == rewriter.Load {
		r.Unrepeatable = "it has effects that a rollback does not undo"
	}
}

// unlistedParts assumes the worst of syntax and functions that are not listed.
func (r *Reach) unlistedParts(s *rewriter.Shape, database string) {
	r.Unlisted = s.Unlisted
	for _, n := range s.OtherFunctions {
		if len(r.catalog.routinesNamed(n, database)) == 0 {
			r.Unlisted = cmp.Or(r.Unlisted, "the function "+n.Name)
			r.Unrepeatable = fmt.Sprintf("it calls %s, which the proxy does not know", n.Name)
		}
	}
	// Syntax that is not known may name a table where the scan does not look.
	for _, n := range s.Names {
		t := r.catalog.Find(rewriter.Name{Schema: cmp.Or(n.Schema, database), Name: n.Name})
		switch {
		case t == nil, slices.ContainsFunc(s.Refs, func(ref rewriter.Ref) bool { return ref.Name.Name == n.Name }):
		case t.view != nil:
			r.run(t.view, s.Kind.Writes())
		default:
			u := r.use(t)
			if u.Unbounded = true; s.Kind.Writes() {
				r.write(u, anyChange)
			}
		}
	}
}

func (r *Reach) otherStatement(s *rewriter.Shape, database string) {
	if s.Starts("HANDLER") && s.Has("CLOSE") && s.Size() == 3 {
		return // it reads nothing, and frees the table for DDL
	}
	if s.Starts("SHOW") && !s.Has("SELECT") && !s.Has(";") {
		r.calls(s.Calls, database)
		return
	}
	r.All = s.Kind != rewriter.Program && s.Kind != rewriter.DDL || s.Dynamic
	r.Unrepeatable = "the proxy cannot undo it"
	r.Temporary = s.Has("TEMPORARY") || s.Kind == rewriter.Program && (s.Has("RENAME") || s.Has("DROP"))
	c := readControl(database, harmless.ReplaceAllString(s.Outline(), " "))
	c.survives = s.Has("HANDLER", "FOR") // the outline lacks the error numbers
	if s.OnlyStoresBody() {
		c = &control{commits: true}
	}
	r.addControl(c)
	dropsSchema := s.Starts("DROP", "DATABASE") || s.Starts("DROP", "SCHEMA") || s.Has("REPLACE", "DATABASE") || s.Has("REPLACE", "SCHEMA")
	call := s.Starts("CALL") && !s.Has(";")
	for _, n := range s.Names {
		name := rewriter.Name{Schema: cmp.Or(n.Schema, database), Name: n.Name}
		switch t := r.catalog.Find(name); {
		case t == nil:
		case t.view != nil:
			r.run(t.view, !call)
		case s.Kind == rewriter.DDL || call:
			r.use(t).Unbounded = true
		default:
			r.use(t).Unbounded = true
			r.write(r.use(t), anyChange)
		}
		for _, t := range r.catalog.Tables {
			if dropsSchema && strings.EqualFold(t.Schema, n.Name) || r.catalog.serves(name, t) {
				r.use(t).Unbounded = true
			}
		}
	}
	r.calls(s.Names, database)
	// A procedure that we do not know may be new.
	r.All = r.All || call && len(r.seen) == 0 && !slices.ContainsFunc(s.Names, func(n rewriter.Name) bool { return slices.Contains(systemSchemas, cmp.Or(n.Schema, database)) })
	if !call {
		r.Unlogged = "it ran a statement whose writes the proxy cannot list"
	}
}

// serves reports whether a name is that of one of the table's side objects, and so stands for the table.
func (c *Catalog) serves(name rewriter.Name, t *Table) bool {
	if !strings.HasPrefix(name.Name, Prefix) || !strings.EqualFold(name.Schema, t.Schema) {
		return false
	}
	_, isTrigger := t.Triggers[name.Name]
	return isTrigger || SideNames(t.Name).owns(c, name)
}

func (r *Reach) calls(names []rewriter.Name, database string) {
	for _, n := range names {
		for _, p := range r.catalog.routinesNamed(n, database) {
			r.RoutineWrites = r.RoutineWrites || p.modifies
			r.run(p, p.modifies)
		}
	}
}

func (c *Catalog) routinesNamed(n rewriter.Name, database string) []*program {
	return slices.DeleteFunc(slices.Clone(c.routines[strings.ToLower(n.Name)]), func(p *program) bool {
		return p.schema != "" && !strings.EqualFold(p.schema, cmp.Or(n.Schema, database))
	})
}

func (r *Reach) use(t *Table) *Use {
	r.All = r.All || t.locked // it may by now have any trigger, or be a view of anything
	for _, u := range r.Uses {
		if u.Table == t {
			return u
		}
	}
	r.Uses = append(r.Uses, &Use{Table: t, changes: map[string]bool{}})
	return r.Uses[len(r.Uses)-1]
}

// run adds whatever a program names, as written if writes is set.
func (r *Reach) run(p *program, writes bool) {
	if wrote, seen := r.seen[p]; seen && (wrote || !writes) {
		return
	}
	r.seen[p], r.Programs, r.All = writes, true, r.All || p.dynamic
	r.ProgramDeletes = r.ProgramDeletes || p.modifies && (p.words["delete"] || p.words["replace"])
	r.Temporary, r.Locks = r.Temporary || p.defines, r.Locks || p.locks
	r.addControl(p.control)
	r.Meddles = r.Meddles || p.reserved
	if p.effects {
		r.Unrepeatable = "a routine or trigger in it has effects that a rollback does not undo"
	}
	for _, t := range r.catalog.Tables {
		if !p.names(t.Schema, t.Name.Name) {
			continue
		}
		if t.view != nil {
			r.run(t.view, writes)
			continue
		}
		u := r.use(t)
		u.Unbounded, u.programs = true, append(u.programs, p)
		if writes {
			r.write(u, anyChange)
		}
	}
	for name, routines := range r.catalog.routines {
		for _, callee := range routines {
			if p.names(callee.schema, name) {
				r.RoutineWrites = r.RoutineWrites || callee.modifies
				r.run(callee, callee.modifies)
			}
		}
	}
}

func (r *Reach) write(u *Use, c change) {
	key := fmt.Sprint(c.inserts, c.deletes, c.anyColumn, c.columns, c.depth > 0, c.logged)
	if u.changes[key] {
		return
	}
	u.changes[key], u.Written = true, true
	if u.Layout == nil {
		r.Unlogged = fmt.Sprintf("it wrote %s, which has no BST", u.Name)
	}
	if u.Engine != "InnoDB" {
		r.Unrepeatable = fmt.Sprintf("it writes %s, which has no transactions", u.Name)
	}
	if c.depth == 0 {
		c.logged = u.Layout != nil && u.Layout.logsCascades
	} else {
		u.Cascaded, r.CascadesToTriggers = true, r.CascadesToTriggers || len(u.triggers) > 0
		if !c.logged {
			u.Unseen, r.Unlogged = true, fmt.Sprintf("it may have cascaded to %s without a log", u.Name)
		}
	}
	if c.depth == 0 || r.cascadesFireTriggers {
		for _, p := range u.triggers {
			r.run(p, p.modifies)
			c.anyColumn = c.anyColumn || len(c.columns) > 0
		}
	}
	u.Keyed = u.Keyed || c.inserts || u.Layout != nil && slices.ContainsFunc(u.Layout.Uniques, func(x Index) bool { return c.updates(u.Table, x.Names()) })
	for _, fk := range u.Parents {
		if c.inserts || c.updates(u.Table, fk.Rechecking()) {
			r.use(fk.Parent).Related, u.AsChild = true, append(u.AsChild, fk)
		}
	}
	for _, fk := range u.Children {
		r.checkChild(u, fk, c)
	}
}

func (r *Reach) checkChild(u *Use, fk *ForeignKey, c change) {
	updated := c.updates(u.Table, fk.Referenced)
	if !updated && !c.deletes {
		return
	}
	child := r.use(fk.Child)
	child.Related, u.AsParent = true, append(u.AsParent, fk)
	r.Nulls = r.Nulls || updated && (fk.OnUpdate == "SET NULL" || fk.OnUpdate == "CASCADE" && u.Layout != nil &&
		slices.ContainsFunc(fk.Referenced, func(name string) bool { return u.Layout.Column(name) == nil || u.Layout.Column(name).Nullable }))
	next := change{deletes: c.deletes && fk.OnDelete == "CASCADE", depth: c.depth + 1, logged: c.logged && u.Layout != nil}
	if c.deletes && fk.OnDelete == "SET NULL" || updated && cascades(fk.OnUpdate) {
		next.columns = fk.Columns
	}
	if next.deletes || next.columns != nil {
		r.write(child, next)
	}
}
