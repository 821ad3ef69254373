// Package catalog is a snapshot of the backend's schemas. It says which tables
// a statement can reach, and defines the side objects of a BST table.
package catalog

import (
	"fmt"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// Query runs SQL on one of the proxy's own connections, which use UTF-8.
type Query func(sql string) ([]wire.Row, error)

// Catalog does not change once its tables have their layouts.
type Catalog struct {
	Tables []*Table
	// Indirections is a fingerprint of the views, routines, foreign keys and users' triggers.
	Indirections string
	indirections []string // its parts, during Load
	// Partial is set if DDL has kept a table locked, so that its present definition is not known.
	Partial bool

	listed   map[listing]rowsByTable
	foldCase bool
	byName   map[rewriter.Name]*Table
	routines map[string][]*program // by lower-case name
}

// Table is a table or a view.
type Table struct {
	rewriter.Name
	Type, Engine, Collation, Comment, Created string

	// AutoIncrement and DrawsFromSequence are set if a column of it does.
	AutoIncrement, DrawsFromSequence bool

	Parents, Children []*ForeignKey
	// Triggers has the bodies of the proxy's triggers, by name. One whose definer
	// the backend lacks, as after a restore, cannot run. Its body is empty, so that it is made anew.
	Triggers map[string]string
	// Layout is set on tables that get BST.
	Layout *Layout
	// Guarded is set if a write to it can break a declared constraint.
	Guarded bool

	hasNamesake     bool
	rowFormat       string
	described       *Layout // only the columns, of a table that refers to a BST table
	describedBefore *Layout // in the previous catalog
	locked          bool    // by DDL, so that its definition is from the previous catalog, and may be outdated
	view            *program
	picks           *pick      // set on a view that only picks rows and columns of one table
	triggers        []*program // the user's
}

// SystemVersioned is the Type of a table that keeps its history.
const SystemVersioned = "SYSTEM VERSIONED"

// ForeignKey ties Columns of Child to Referenced of Parent.
type ForeignKey struct {
	Child, Parent       *Table
	Columns, Referenced []string
	OnDelete, OnUpdate  string
}

// Guard marks the table, and those whose foreign keys cascade to it.
func (t *Table) Guard() {
	if t.Guarded {
		return
	}
	t.Guarded = true
	for _, fk := range t.Parents {
		if cascades(fk.OnDelete) || cascades(fk.OnUpdate) {
			fk.Parent.Guard()
		}
	}
}

// UnloggedCascade returns a guarded table that a write to t can change without a log, or nil.
func (t *Table) UnloggedCascade() *Table {
	for _, fk := range t.Children {
		if fk.Child.Guarded && (cascades(fk.OnDelete) || cascades(fk.OnUpdate)) && (t.Layout == nil || !t.Layout.logsCascades) {
			return fk.Child
		}
	}
	return nil
}

// Fold returns the form of a name under which the backend compares it.
func (c *Catalog) Fold(n rewriter.Name) rewriter.Name {
	if c.foldCase {
		return rewriter.Name{Schema: strings.ToLower(n.Schema), Name: strings.ToLower(n.Name)}
	}
	return n
}

// Find returns nil for a name that the backend does not have.
func (c *Catalog) Find(n rewriter.Name) *Table { return c.byName[c.Fold(n)] }

var systemSchemas = []string{"information_schema", "performance_schema", "mysql", "sys", "_bst"}

// IsSystemSchema reports whether a schema is the server's or the proxy's own.
func IsSystemSchema(name string) bool { return slices.Contains(systemSchemas, strings.ToLower(name)) }

func userSchema(column string) string {
	return column + " NOT IN ('" + strings.Join(systemSchemas, "','") + "')"
}

func name(row wire.Row, i int) rewriter.Name {
	return rewriter.Name{Schema: string(row[i]), Name: string(row[i+1])}
}

// Load reads everything but layouts. The previous catalog, if any, stands in for tables that DDL keeps locked.
func Load(query Query, foldCase bool, previous *Catalog) (*Catalog, error) {
	c, err := load(query, foldCase, previous)
	if err == nil && previous == nil { // only a second scan can show that one has left something out
		return load(query, foldCase, c)
	}
	return c, err
}

func load(query Query, foldCase bool, previous *Catalog) (*Catalog, error) {
	c := &Catalog{foldCase: foldCase, byName: map[rewriter.Name]*Table{}, routines: map[string][]*program{}, listed: map[listing]rowsByTable{}}
	lists := lister{query: query, now: c.listed, locked: map[rewriter.Name]bool{}}
	if previous != nil {
		lists.previous = previous.listed
	}
	rules := map[[2]rewriter.Name]*ForeignKey{}
	for _, step := range []struct {
		listing
		add func(wire.Row)
	}{
		{tableListing, c.addTable},
		{viewListing, c.addView},
		{triggerListing, c.addTrigger},
		{ruleListing, func(row wire.Row) {
			if fk := c.addForeignKey(row); fk != nil {
				rules[[2]rewriter.Name{name(row, 0), {Name: string(row[4])}}] = fk
			}
		}},
		{referenceListing, func(row wire.Row) {
			if fk := rules[[2]rewriter.Name{name(row, 0), {Name: string(row[2])}}]; fk != nil {
				fk.Columns, fk.Referenced = append(fk.Columns, string(row[3])), append(fk.Referenced, string(row[4]))
			}
		}},
	} {
		rows, err := lists.read(step.listing)
		if err != nil {
			return nil, fmt.Errorf("reading the catalog: %w", err)
		}
		for _, row := range rows {
			step.add(row)
		}
	}
	routines, err := query("SELECT routine_schema, routine_name, routine_definition FROM information_schema.routines WHERE " +
		userSchema("routine_schema") + " UNION ALL SELECT NULL, name, '@' FROM mysql.func")
	if err != nil {
		return nil, fmt.Errorf("reading the catalog: %w", err)
	}
	for _, row := range routines {
		c.addRoutine(row)
	}
	for _, t := range c.Tables {
		if previous != nil && previous.Find(t.Name) != nil {
			t.describedBefore = previous.Find(t.Name).Described()
		}
		if t.locked = lists.locked[t.Name]; t.locked && t.view != nil {
			t.view, t.picks = newProgram(t.Schema, ""), nil
		}
		c.Partial = c.Partial || t.locked
	}
	c.sealIndirections()
	c.findNamesakes()
	return c, c.findSequenceDefaults(&lists)
}

// findSequenceDefaults spares most servers the reading of all columns.
func (c *Catalog) findSequenceDefaults(lists *lister) error {
	if !slices.ContainsFunc(c.Tables, func(t *Table) bool { return t.Type == "SEQUENCE" }) {
		return nil
	}
	rows, err := lists.read(sequenceListing)
	for _, row := range rows {
		if t := c.Find(name(row, 0)); t != nil {
			t.DrawsFromSequence = true
		}
	}
	return err
}

func (c *Catalog) addTable(row wire.Row) {
	t := &Table{Name: name(row, 0), Type: string(row[2]), Engine: string(row[3]), Collation: string(row[4]), Comment: string(row[5]), Created: string(row[6])}
	t.AutoIncrement, t.rowFormat = row.Int(7) == 1, string(row[8])
	if t.Type == "VIEW" {
		t.view = newProgram(t.Schema, "")
	}
	if t.Type != "TEMPORARY" {
		c.Tables, c.byName[c.Fold(t.Name)] = append(c.Tables, t), t
	}
}

func (c *Catalog) addView(row wire.Row) {
	c.noteIndirection("view", row...)
	if t := c.Find(name(row, 0)); t != nil {
		t.view, t.picks = newProgram(t.Schema, string(row[2])), readPick(string(row[2]))
	}
}

func (c *Catalog) addTrigger(row wire.Row) {
	switch t := c.Find(name(row, 0)); {
	case t == nil:
	case strings.HasPrefix(string(row[2]), Prefix):
		if t.Triggers == nil {
			t.Triggers = map[string]string{}
		}
		if t.Triggers[string(row[2])] = string(row[3]); row.Int(4) == 0 {
			t.Triggers[string(row[2])] = ""
		}
	default:
		c.noteIndirection("trigger", row...)
		t.triggers = append(t.triggers, newProgram(t.Schema, string(row[3])))
	}
}

// addRoutine also takes loadable functions, which have no schema and unknown effects.
func (c *Catalog) addRoutine(row wire.Row) {
	c.noteIndirection("routine", row...)
	key := strings.ToLower(string(row[1]))
	c.routines[key] = append(c.routines[key], newProgram(string(row[0]), string(row[2])))
}

func (c *Catalog) addForeignKey(row wire.Row) *ForeignKey {
	c.noteIndirection("foreign key", row...)
	fk := &ForeignKey{Child: c.Find(name(row, 0)), Parent: c.Find(name(row, 2)), OnDelete: string(row[5]), OnUpdate: string(row[6])}
	if fk.Child == nil || fk.Parent == nil {
		return nil
	}
	fk.Child.Parents, fk.Parent.Children = append(fk.Child.Parents, fk), append(fk.Parent.Children, fk)
	return fk
}

// cascades reports whether a foreign key's rule changes the child.
func cascades(rule string) bool { return rule == "CASCADE" || rule == "SET NULL" }

// Text writes a string as a literal that no sql_mode reads differently.
func Text(s string) string { return fmt.Sprintf("_utf8mb4 X'%x'", s) }
