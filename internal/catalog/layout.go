package catalog

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// Prefix starts the name of every object and column of the proxy's.
const Prefix = "_bst_"

// Layout is a BST table's columns and keys, and the names of its side tables.
type Layout struct {
	Base, Keys, Versions, Log rewriter.Name

	Columns []*Column
	Uniques []Index // the primary key first

	// Unlisted names a part of the definition whose effect on a row the version table may not share, if there is one.
	// Statements then run by outcome in the base table itself, with every key in doubt in play.
	Unlisted string
	// BaseOnly names one by which the base table may refuse or alter a single row as the version table would not.
	// Writes must then run in the base table, but versions read as their rows do.
	BaseOnly string
	// StaysPrepared says why no branch that writes the table can be terminated, if none can.
	StaysPrepared string
	// Zoned is set if a stored generated column or a check may depend on the writer's time zone.
	// ZoneIndexed is set if an index entry may, which no copy of the row keeps.
	Zoned, ZoneIndexed bool
	// Computes is set if it has a generated column or a check.
	Computes bool

	source       string
	definitions  []string
	indexes      []anyIndex
	collation    string
	rowFormat    string
	logsCascades bool
	mariaDB      bool
	compared     bool // with its version table
}

// Column is a column of a base table.
type Column struct {
	Name, Type, DataType, Charset, Collation string

	Length        int64 // in characters
	Nullable      bool
	DefaultNull   bool
	Generated     bool
	Virtual       bool
	Invisible     bool
	AutoIncrement bool
	FeedsIndex    bool // an index has an expression or a generated column that reads it
	Follows       bool // an UPDATE may change it without naming it
	Clock         bool // its default or update may read the time
	Computed      bool // its default is an expression, which may differ each time, or is shown rounded

	sources              []*Column // those that its expression reads
	expression, defaults string    // as information_schema shows them
	mySQL8               bool      // or a later one
	besideVirtual        bool      // its table has a virtual column, or an index on an expression
}

// Index is a unique key.
type Index struct {
	Columns  []*Column
	Prefixes []int64 // 0 for a whole column
}

// Names lists the index's columns.
func (x Index) Names() []string {
	var names []string
	for _, c := range x.Columns {
		names = append(names, c.Name)
	}
	return names
}

// Definition changes whenever the table's does.
func (l *Layout) Definition() string { return l.source }

// Key returns the columns of the primary key.
func (l *Layout) Key() []*Column { return l.Uniques[0].Columns }

// Column returns nil for a name that the table does not have.
func (l *Layout) Column(name string) *Column {
	for _, c := range l.Columns {
		if strings.EqualFold(c.Name, name) {
			return c
		}
	}
	return nil
}

// Pick returns the columns that keep accepts.
func (l *Layout) Pick(keep func(*Column) bool) []*Column {
	return slices.DeleteFunc(slices.Clone(l.Columns), func(c *Column) bool { return !keep(c) })
}

// Stored returns the columns that a copy of a row must be given.
func (l *Layout) Stored() []*Column { return l.Pick(func(c *Column) bool { return !c.Generated }) }

// Kept returns the columns whose values a row keeps, the stored generated ones too.
func (l *Layout) Kept() []*Column { return l.Pick(func(c *Column) bool { return !c.Virtual }) }

// Derives reports whether the server computes some of the values that a row keeps.
func (l *Layout) Derives() bool {
	return slices.ContainsFunc(l.Columns, func(c *Column) bool { return c.Generated && !c.Virtual })
}

func (l *Layout) owns(c *Catalog, n rewriter.Name) bool {
	return strings.HasPrefix(n.Name, Prefix) && slices.Contains([]rewriter.Name{c.Fold(l.Keys), c.Fold(l.Versions), c.Fold(l.Log)}, c.Fold(n))
}

// SideName names one of a table's side objects, within the backend's 64 characters.
func SideName(base rewriter.Name, role string) rewriter.Name {
	name := []rune(Prefix + role + "_" + base.Name)
	// Odd characters take five bytes each in a file name.
	if len(name) > 64 || len(name) > 48 && strings.ContainsFunc(base.Name, func(r rune) bool { return r > 'z' || r < '0' }) {
		name = append(name[:36], []rune("_"+hash(base.Name))...)
	}
	return rewriter.Name{Schema: base.Schema, Name: string(name)}
}

// SideNames returns a layout with nothing but the names.
func SideNames(base rewriter.Name) *Layout {
	return &Layout{Base: base, Keys: SideName(base, "keys"), Versions: SideName(base, "versions"), Log: SideName(base, "log")}
}

func hash(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return fmt.Sprintf("%x", sum[:8])
}

// ErrUnfit marks a table that cannot have BST as it is defined.
var ErrUnfit = errors.New("cannot have BST")

func unfit(reason string) error { return fmt.Errorf("%w: %s", ErrUnfit, reason) }

var nextAutoIncrement = regexp.MustCompile(` AUTO_INCREMENT=\d+`)

// ReadLayout reads a table's layout, or says why the table does not qualify.
// It reuses the previous one, which may be nil, if the table is unchanged.
func ReadLayout(query Query, t *Table, d rewriter.Dialect, previous *Layout) (*Layout, error) {
	switch {
	case t.Type != "BASE TABLE":
		return nil, unfit("it is not a plain table but a " + strings.ToLower(t.Type))
	case t.locked:
		return nil, errLocked
	case t.Engine == "":
		return nil, unfit("the server cannot open it: " + t.Comment)
	case t.Engine != "InnoDB":
		return nil, unfit("its engine is " + t.Engine + ", not InnoDB")
	case len(t.triggers) > 0:
		return nil, unfit("it has triggers, which a fold would fire again")
	}
	rows, err := query("SHOW CREATE TABLE " + t.SQL())
	if err != nil {
		return nil, err
	}
	l := SideNames(t.Name)
	l.source = hash(nextAutoIncrement.ReplaceAllString(string(rows[0][1]), ""))
	if previous != nil && previous.compared && previous.source == l.source && previous.rowFormat == t.rowFormat {
		*l = *previous
		return l, nil
	}
	if err := l.read(query, t.Name, t.Name, "PRIMARY"); err != nil {
		return nil, err
	}
	if err := l.readIndexes(query, t.Name); err != nil {
		return nil, err
	}
	for _, c := range l.Columns {
		if strings.HasPrefix(strings.ToLower(c.Name), Prefix) {
			return nil, unfit("the name of column " + c.Name + " starts with " + Prefix)
		}
		if c.Listed() && strings.Contains(c.Type, "?") && (c.Charset == "utf8mb4" || c.Charset == "binary") {
			return nil, unfit("a member of " + c.Name + " has a question mark, which is also how the backend shows characters that it cannot")
		}
	}
	definition, ok := rewriter.ReadDefinition(string(rows[0][1]), d)
	if !ok {
		return nil, unfit("its definition is not understood")
	}
	l.collation, l.rowFormat, l.mariaDB = t.Collation, t.rowFormat, d.MariaDB
	if err := l.readFeatures(definition); err != nil {
		return nil, err
	}
	if t.rowFormat != "Dynamic" {
		l.baseOnly("its row format, " + t.rowFormat + ", may have no room for a row")
	}
	return l, nil
}

// CompareVersions notes any column that the server has made otherwise in the version table, though given the same definition.
// It reports false if DDL keeps that table locked.
func (l *Layout) CompareVersions(query Query) (bool, error) {
	if l.compared {
		return true, nil
	}
	var versions Layout
	err := versions.readColumns(query, l.Versions)
	if wire.Code(err) != 0 {
		l.unlisted("its version table cannot be read now")
		return false, nil
	}
	if err != nil {
		return false, err
	}
	for _, c := range l.Columns {
		switch v := versions.Column(c.Name); {
		case v == nil || v.Type != c.Type || v.Collation != c.Collation || v.Nullable != c.Nullable || v.expression != c.expression:
			l.unlisted("column " + c.Name + " is not the same in the version table")
		case !c.AutoIncrement && (v.defaults != c.defaults || v.Follows != c.Follows):
			l.baseOnly("column " + c.Name + " has another default in the version table")
		}
	}
	l.compared = true
	return true, nil
}

// Describe reads the columns and indexes of a table without BST, if a row written to it is checked against a BST table as it was given.
func (t *Table) Describe(query Query) error {
	if t.Layout != nil || len(t.triggers) > 0 || !slices.ContainsFunc(t.Parents, func(fk *ForeignKey) bool { return fk.Parent.Layout != nil }) {
		return nil
	}
	t.described = &Layout{}
	err := error(errLocked)
	if !t.locked {
		err = t.described.readColumns(query, t.Name)
	}
	if err == nil {
		err = t.described.readIndexes(query, t.Name)
	}
	if errors.Is(err, errLocked) && t.describedBefore != nil {
		t.described, err = &Layout{Columns: t.describedBefore.Columns, indexes: t.describedBefore.indexes}, nil
	}
	return err
}

// Described returns a layout with at least the table's columns and indexes, or nil.
func (t *Table) Described() *Layout { return cmp.Or(t.Layout, t.described) }

// ReadStoredLayout reads the layout that a table had when its side tables were made.
func ReadStoredLayout(query Query, base rewriter.Name) (*Layout, error) {
	l := SideNames(base)
	if err := l.read(query, l.Versions, l.Keys, keyIndex); err != nil {
		return nil, err
	}
	l.Columns = l.Pick(func(c *Column) bool { return !strings.HasPrefix(c.Name, Prefix) })
	l.Uniques, l.Zoned = l.Uniques[:1], l.Derives()
	return l, nil
}

// Fits reports whether rows of layout l can be written to a table of layout now.
func (l *Layout) Fits(now *Layout) bool {
	return slices.Equal(l.Uniques[0].Names(), now.Uniques[0].Names()) && !slices.ContainsFunc(l.Stored(), func(c *Column) bool {
		n := now.Column(c.Name)
		return n == nil || n.Generated || n.Type != c.Type || n.Collation != c.Collation
	})
}

// Into returns the layout with which to write rows of layout l to a table that has been altered to now, which they fit.
func (l *Layout) Into(now *Layout) *Layout {
	into := *l
	into.Columns, into.ZoneIndexed = slices.Clone(l.Columns), now.ZoneIndexed
	for i, c := range l.Columns {
		n := now.Column(c.Name)
		if !c.Generated || c.Virtual || slices.Contains(l.Key(), c) {
			continue
		}
		altered := *c
		switch {
		case n == nil || n.Virtual || n.Type != c.Type || n.Collation != c.Collation || n.Generated && n.expression != c.expression:
			altered.Virtual = true // its values no longer matter
		case !n.Generated:
			altered.Generated = false
		}
		into.Columns[i] = &altered
	}
	return &into
}

func where(n rewriter.Name) string {
	return " WHERE table_schema = " + Text(n.Schema) + " AND table_name = " + Text(n.Name)
}

func (l *Layout) readColumns(query Query, table rewriter.Name) error {
	rows, err := askWhole(query, "SELECT column_name, column_type, data_type, character_set_name, collation_name, character_maximum_length,"+
		" extra, column_default, is_nullable, @@version LIKE '%MariaDB%', generation_expression, FALSE /*!80014 OR TRUE */"+
		" FROM information_schema.columns"+where(table)+" ORDER BY ordinal_position", layoutPatience)
	for _, row := range rows {
		l.Columns = append(l.Columns, newColumn(row, row.Int(9) == 1))
	}
	return err
}

func (l *Layout) read(query Query, columnsOf, keysOf rewriter.Name, primary string) error {
	if err := l.readColumns(query, columnsOf); err != nil {
		return err
	}
	rows, err := askWhole(query, "SELECT index_name, column_name, sub_part FROM information_schema.statistics"+where(keysOf)+
		" AND non_unique = 0 ORDER BY index_name <> '"+primary+"', index_name, seq_in_index", layoutPatience)
	if err != nil {
		return err
	}
	if len(rows) == 0 || string(rows[0][0]) != primary {
		return unfit("it has no primary key")
	}
	for i, row := range rows {
		if i == 0 || string(row[0]) != string(rows[i-1][0]) {
			l.Uniques = append(l.Uniques, Index{})
		}
		x, c := &l.Uniques[len(l.Uniques)-1], l.Column(string(row[1]))
		switch {
		case c == nil:
			return unfit("it has a unique key on an expression")
		case len(l.Uniques) == 1 && row[2] != nil:
			return unfit("its primary key covers only a prefix of " + c.Name)
		}
		x.Columns, x.Prefixes = append(x.Columns, c), append(x.Prefixes, row.Int(2))
	}
	return nil
}

func newColumn(row wire.Row, mariaDB bool) *Column {
	extra := strings.ToUpper(string(row[6]))
	c := &Column{
		Name: string(row[0]), Type: string(row[1]), DataType: strings.ToLower(string(row[2])),
		Charset: string(row[3]), Collation: string(row[4]), Length: row.Int(5),
		Virtual:       strings.Contains(extra, "VIRTUAL"),
		Invisible:     strings.Contains(extra, "INVISIBLE"),
		AutoIncrement: strings.Contains(extra, "AUTO_INCREMENT"),
	}
	c.Nullable = string(row[8]) == "YES"
	c.Generated = c.Virtual || strings.Contains(extra, "STORED")
	// MariaDB quotes a default that is a string, and MySQL does not.
	c.DefaultNull = c.Nullable && !c.Generated && (row[7] == nil || mariaDB && string(row[7]) == "NULL")
	c.Follows = c.Generated || strings.Contains(extra, "ON UPDATE")
	c.Clock = c.Follows || strings.Contains(string(row[7]), "(") || strings.Contains(string(row[7]), "CURRENT_")
	c.Computed = strings.Contains(string(row[7]), "(") && !strings.HasPrefix(strings.ToLower(string(row[7])), "current_timestamp")
	c.Computed = c.Computed || c.DataType == "float" && row[7] != nil && !c.DefaultNull
	c.defaults, c.expression, c.mySQL8 = string(row[7]), string(row[10]), row.Int(11) == 1
	return c
}
