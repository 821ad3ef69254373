package catalog

import (
	"slices"

	"bstproxy/internal/rewriter"
)

// anyIndex is an index of any kind. A part that is an expression has the name "".
type anyIndex struct {
	name    string
	unique  bool
	columns []string
	inPart  []string // those of which it has only a prefix
}

func (l *Layout) readIndexes(query Query, table rewriter.Name) error {
	rows, err := askWhole(query, "SELECT index_name, non_unique, column_name, sub_part FROM information_schema.statistics"+where(table)+
		" ORDER BY index_name, seq_in_index", layoutPatience)
	for i, row := range rows {
		if i == 0 || string(row[0]) != string(rows[i-1][0]) {
			l.indexes = append(l.indexes, anyIndex{name: string(row[0]), unique: row.Int(1) == 0})
		}
		last := &l.indexes[len(l.indexes)-1]
		last.columns = append(last.columns, string(row[2]))
		if row[3] != nil {
			last.inPart = append(last.inPart, string(row[2]))
		}
	}
	return err
}

// Indexed reports whether the column is part of an index.
func (l *Layout) Indexed(c *Column) bool {
	return slices.ContainsFunc(l.indexes, func(x anyIndex) bool { return slices.Contains(x.columns, c.Name) })
}

// IndexedInPart reports whether an index has only a prefix of the column.
func (l *Layout) IndexedInPart(c *Column) bool {
	return slices.ContainsFunc(l.indexes, func(x anyIndex) bool { return slices.Contains(x.inPart, c.Name) })
}

// Rechecking names the columns whose change has InnoDB look for the row's parent. It does that whenever it writes
// an entry of the foreign key's index, and each entry has the clustered key. This matters for an orphan.
func (fk *ForeignKey) Rechecking() []string {
	names := slices.Clone(fk.Columns)
	l := fk.Child.Described()
	if l == nil {
		return names
	}
	hasPrimary := slices.ContainsFunc(l.indexes, func(x anyIndex) bool { return x.name == "PRIMARY" })
	for _, x := range l.indexes {
		mayCluster := x.name == "PRIMARY" || x.unique && !hasPrimary
		if mayCluster || rewriter.SameColumn(x.columns[0], fk.Columns[0]) {
			names = append(names, x.columns...)
		}
	}
	return names
}
