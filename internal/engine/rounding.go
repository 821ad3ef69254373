package engine

import (
	"fmt"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// To look a constant up in an index, the server gives it the column's type, and may not
// compare the two again: at = '10:00:00.3' can find 10:00:00.

// maxComparands bounds those that the server is asked about.
const maxComparands = 1000

// checkRounding sets mayRound unless each constant is a value of the indexed columns that it is compared with.
func (x *run) checkRounding() error {
	q, asked := x.NewSQL().Add("SELECT CAST(TRUE"), 0
	for _, c := range x.Comparands() {
		for _, column := range x.roundingColumns(c.Column) {
			if l := x.value(c.Value); l.Kind == rewriter.Null || listedLiteral(column, l) || column.Integer() && l.Kind == rewriter.String && isDigits(l.Text) {
				continue
			}
			if asked++; !c.Pure || !hasCast(column) || asked > maxComparands {
				x.mayRound = true
				return nil
			}
			if q.Add(" AND ("); !c.Upper.Empty() {
				q.Add("(").Copy(c.Value).Add(") <> (").Copy(c.Upper).Add(") OR ")
			}
			writeFits(q, column, c.Value)
			q.Add(")")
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
		columns = append(columns, u.Layout.Pick(func(c *catalog.Column) bool {
			return u.Layout.Indexed(c) && c.Rounds() && slices.ContainsFunc(u.namesOf(c), func(n string) bool { return rewriter.SameColumn(name, n) })
		})...)
	}
	return columns
}

// hasCast reports whether SQL can round a value as the column does.
func hasCast(c *catalog.Column) bool {
	return c.DataType != "bit" && c.DataType != "year" && (c.DataType != "float" || c.Type == "float")
}

// writeFits adds the condition that the column's type takes the value as it is.
func writeFits(q *rewriter.SQL, c *catalog.Column, value rewriter.Span) {
	castsAlike := func(widest, own string) {
		q.Add("CAST(").Copy(value).Add(" AS ", widest, ") = CAST(").Copy(value).Add(" AS ", own, ")")
	}
	q.Add("(").Copy(value).Add(") IS NULL OR ")
	switch c.DataType {
	case "date":
		castsAlike("DATETIME(6)", "DATE")
	case "datetime", "timestamp":
		castsAlike("DATETIME(6)", fmt.Sprintf("DATETIME(%d)", c.Scale()))
		q.Add(" AND CAST(").Copy(value).Add(" AS CHAR) NOT REGEXP ':.*[+-]'") // an offset, as in a variable
	case "time":
		castsAlike("TIME(6)", fmt.Sprintf("TIME(%d)", c.Scale()))
	default:
		if c.Type == "float" {
			castsAlike("DOUBLE", "FLOAT")
			return
		}
		q.Add("ROUND(").Copy(value).Add(fmt.Sprintf(", %d) = (", c.Scale())).Copy(value).Add(")")
		// Several values of the column equal a double that is too large to count with.
		q.Add(" AND (").Copy(value).Add(") + 1 <> (").Copy(value).Add(")")
	}
}
