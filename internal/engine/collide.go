package engine

import (
	"slices"
	"strconv"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
)

// A run that fails, or skips a row, leaves no log of the keys in doubt that it has
// met. The statement's literals often tell which they can be. If not, any can.

// newRow gives what a write puts in a column.
type newRow func(*catalog.Column) rewriter.Literal

// insertedRows returns nil if the text does not list the rows.
func (x *run) insertedRows(l *catalog.Layout) (rows []newRow) {
	v := x.Refs[0].Block.Insert
	if v == nil || !isASCII(strings.Join(v.Columns, "")) {
		return nil
	}
	columns := visible(l)
	for _, row := range v.Rows {
		rows = append(rows, func(c *catalog.Column) rewriter.Literal {
			at := slices.Index(columns, c)
			if len(v.Columns) > 0 {
				at = slices.IndexFunc(v.Columns, func(name string) bool { return strings.EqualFold(name, c.Name) })
			}
			if at < 0 || at >= len(row) {
				return rewriter.Literal{Kind: rewriter.Default}
			}
			return x.value(row[at])
		})
	}
	return rows
}

// assignedValue is the newRow of an UPDATE, or of an upsert's update.
func (x *run) assignedValue(c *catalog.Column) rewriter.Literal {
	var values []rewriter.Literal
	for _, b := range x.Blocks {
		for _, a := range b.Assignments {
			if rewriter.SameColumn(a.Column, c.Name) {
				values = append(values, x.value(a.Value))
			}
		}
	}
	// With several tables, an assignment may be to another's column.
	if len(values) != 1 || len(x.Refs[0].Block.Refs) != 1 || !isASCII(c.Name) {
		return rewriter.Literal{}
	}
	return values[0]
}

func (x *run) assigns(c *catalog.Column) bool {
	return len(x.Assigned) > 0 && c.Follows || slices.ContainsFunc(x.Assigned, func(name string) bool { return rewriter.SameColumn(name, c.Name) })
}

// search collects conditions, of which a version must meet one to be involved in a constraint.
type search struct {
	*run
	conditions []string
	blind      bool // any version may be
}

// equalTo adds the versions whose columns theirs have the values that the row gives the columns ours.
func (s *search) equalTo(row newRow, ours, theirs []*catalog.Column) {
	var equal []string
	for i, c := range ours {
		switch v := row(c); {
		// NULL equals nothing, and a generated id is checked against the log.
		case v.Kind == rewriter.Null && (c.Nullable || c.AutoIncrement), v.Kind == rewriter.Default && (c.DefaultNull || c.AutoIncrement):
			return
		case s.storedAsIs(c, v) && s.portable(theirs[i], v) != "":
			equal = append(equal, theirs[i].In("")+" = "+s.portable(theirs[i], v))
		}
	}
	s.conditions, s.blind = append(s.conditions, strings.Join(equal, " AND ")), s.blind || len(equal) == 0
}

// wholeColumns leaves out those of which an index has only a prefix.
func wholeColumns(index catalog.Index) (columns []*catalog.Column) {
	for i, c := range index.Columns {
		if index.Prefixes[i] == 0 {
			columns = append(columns, c)
		}
	}
	return columns
}

// headsInserted returns the heads with a version that an inserted row may collide with, if the text shows that.
func (x *run) headsInserted(u *use) (heads []*head, exact bool) {
	rows, s := x.insertedRows(u.Layout), search{run: x}
	var keys []string
	for _, row := range rows {
		for n, index := range u.Layout.Uniques {
			if key, ok := x.integerKey(row, index); n == 0 && ok {
				keys = append(keys, key)
			} else {
				s.equalTo(row, wholeColumns(index), wholeColumns(index))
			}
		}
	}
	s.blind = s.blind || rows == nil
	heads, x.insertKeysKnown = s.find(u)
	x.insertByKeyAlone = x.insertKeysKnown && len(keys) == len(rows) && len(u.Layout.Uniques) == 1
	return append(heads, x.lookUp(u, keys)...), x.insertKeysKnown
}

func (x *run) integerKey(row newRow, index catalog.Index) (string, bool) {
	var texts []string
	for _, c := range index.Columns {
		n, _ := integer(row(c))
		if texts = append(texts, strconv.FormatInt(n, 10)); !c.Integer() || !x.storedAsIs(c, row(c)) {
			return "", false
		}
	}
	return strings.Join(texts, ","), true
}

func (s *search) find(u *use) (heads []*head, exact bool) {
	if s.blind || len(s.conditions) == 0 {
		return nil, !s.blind
	}
	heads, err := s.probe(u, u.Layout.Versions, strings.Join(s.conditions, " OR "))
	return heads, err == nil
}

// constraintHeads returns the heads of a table that could decide one of the statement's key or foreign key checks.
func (x *run) constraintHeads(u *use) []*head {
	s := search{run: x, blind: x.misplaced}
	for _, w := range x.plan.Uses {
		if w == u.Use && u.Keyed {
			for _, index := range u.Layout.Uniques {
				s.written(w, index.Columns, wholeColumns(index), wholeColumns(index))
			}
		}
		for _, fk := range w.AsChild {
			if fk.Parent == u.Table {
				ours := columnsNamed(w.Described(), fk.Columns)
				rechecking := columnsNamed(w.Described(), fk.Rechecking())
				s.blind = s.blind || rechecking == nil
				s.written(w, rechecking, ours, columnsNamed(u.Layout, fk.Referenced))
			}
		}
		for _, fk := range w.AsParent {
			if fk.Child == u.Table {
				s.referring(w, fk, u.Layout)
			}
		}
	}
	if heads, exact := s.find(u); exact {
		return heads
	}
	return x.allHeads(u)
}

func columnsNamed(l *catalog.Layout, names []string) (columns []*catalog.Column) {
	for _, name := range names {
		if l == nil || l.Column(name) == nil {
			return nil
		}
		columns = append(columns, l.Column(name))
	}
	return columns
}

// plainTarget reports whether the table is written only as the statement's first.
func (x *run) plainTarget(w *catalog.Use) bool {
	return w.Described() != nil && !w.Cascaded && !w.Indirect() && slices.Contains(w.Refs, 0) &&
		!slices.ContainsFunc(w.Refs, func(i int) bool { return i > 0 && x.Refs[i].Target })
}

// written adds the versions that equal a new or changed row, if the write changes any of the given key's columns.
func (s *search) written(w *catalog.Use, key, ours, theirs []*catalog.Column) {
	if !s.plainTarget(w) || len(ours) != len(theirs) {
		s.blind = true
		return
	}
	if s.Kind == rewriter.Insert {
		rows := s.insertedRows(w.Described())
		s.blind = s.blind || rows == nil
		for _, row := range rows {
			s.equalTo(row, ours, theirs)
		}
	}
	if slices.ContainsFunc(key, s.assigns) {
		s.equalTo(s.assignedValue, ours, theirs)
	}
}

// referring adds the versions that refer to a row that the statement may delete or change.
func (s *search) referring(w *catalog.Use, fk *catalog.ForeignKey, child *catalog.Layout) {
	var all []string
	if s.plainTarget(w) && s.Kind != rewriter.Insert {
		for _, f := range s.filters(w.Described(), 0) {
			at := slices.IndexFunc(fk.Referenced, func(name string) bool { return strings.EqualFold(name, f.column.Name) })
			if at >= 0 && child.Column(fk.Columns[at]) != nil {
				all = append(all, s.portableFilter(child.Column(fk.Columns[at]), f.Filter))
			}
		}
	}
	all = slices.DeleteFunc(all, func(condition string) bool { return condition == "" })
	s.conditions, s.blind = append(s.conditions, strings.Join(all, " AND ")), s.blind || len(all) == 0
}
