package engine

import (
	"fmt"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// Versions have none of their table's indexes, so they match as its rows do only where a lookup and a scan agree. To look
// a constant up, the server gives it the column's type, and may not compare the two again: at = '10:00:00.3' can find 10:00:00.

// mayUseIndexedExpression reports whether the optimizer may put an indexed generated column, which
// has a type and a collation of its own, in place of one of the statement's expressions.
func (x *run) mayUseIndexedExpression() bool {
	return x.anyHotColumn(func(c *catalog.Column) bool {
		if !c.FeedsIndex {
			return false
		}
		plain := x.shownOrAssigned()
		for _, b := range x.Blocks {
			for _, f := range b.Filters {
				plain = append(plain, f.Span)
			}
		}
		return x.NamesOutside(plain, c.Name)
	})
}

// maxComparands bounds those that the server is asked about.
const maxComparands = 1000

// checkRounding sets mayRound unless each constant is a value of the indexed columns that it is compared with.
func (x *run) checkRounding() error {
	q, asked := x.NewSQL().Add("SELECT CAST(TRUE"), 0
	for _, c := range x.Comparands() {
		for _, column := range x.roundingColumns(c.Column) {
			if l := x.value(c.Value); l.Kind == rewriter.Null || listedLiteral(column, l) {
				continue
			}
			if asked++; !c.Pure || asked > maxComparands {
				x.mayRound = true
				return nil
			}
			writeFits(q.Add(" AND "), column, c.Value)
		}
	}
	if asked == 0 {
		return nil
	}
	x.mayRound = true
	end, err := x.queryRows(q.Add(" AS BINARY) LIMIT 1"), func(row wire.Row) error {
		x.mayRound = row.Int(0) != 1
		return nil
	})
	if err == nil && end.Err != nil && circumstantial(end.Err.Code) {
		return end.Err
	}
	return err
}

// roundingColumns returns the indexed numbers and times that the statement may mean by a name.
func (x *run) roundingColumns(name string) (columns []*catalog.Column) {
	for _, u := range x.plan.uses {
		if u.Layout == nil {
			continue
		}
		names := []string{name}
		for _, view := range u.Through {
			for shown, base := range view.Columns {
				if rewriter.SameColumn(shown, name) {
					names = append(names, base)
				}
			}
		}
		columns = append(columns, u.Layout.Pick(func(c *catalog.Column) bool {
			return u.Layout.Indexed(c) && c.Rounds() && slices.ContainsFunc(names, func(n string) bool { return rewriter.SameColumn(c.Name, n) })
		})...)
	}
	return columns
}

// writeFits adds the condition that the column's type takes the value as it is.
func writeFits(q *rewriter.SQL, c *catalog.Column, value rewriter.Span) {
	castsAlike := func(widest, own string) {
		q.Add("CAST(").Copy(value).Add(" AS ", widest, ") = CAST(").Copy(value).Add(" AS ", own, ")")
	}
	q.Add("((").Copy(value).Add(") IS NULL OR ")
	switch c.DataType {
	case "date":
		castsAlike("DATETIME(6)", "DATE")
	case "datetime", "timestamp":
		castsAlike("DATETIME(6)", fmt.Sprintf("DATETIME(%d)", c.Scale()))
	case "time":
		castsAlike("TIME(6)", fmt.Sprintf("TIME(%d)", c.Scale()))
	default:
		// Above this, several values of the column can equal one double.
		limit := "1e15"
		if c.DataType == "float" {
			limit = "1e7"
		}
		q.Add("ROUND(").Copy(value).Add(fmt.Sprintf(", %d) = (", c.Scale())).Copy(value).Add(") AND ABS(").Copy(value).Add(") < ", limit)
	}
	q.Add(")")
}
