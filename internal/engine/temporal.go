package engine

import (
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
)

// Where clocks go back, two TIMESTAMPs have one local time. The server tells them apart
// when it uses an index, and not in a scan, and makes one of them in a temporary table.
// A date that the sql_mode would not let in is zeroed there, and only MySQL warns of that.

// fixedZone is true in a session whose time zone has no hour twice.
const fixedZone = "LEFT(@@time_zone, 1) IN ('+', '-') OR IF(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone) IN ('UTC', 'Etc/UTC')"

func (x *run) ambiguous(c *catalog.Column) bool {
	return c.DataType == "timestamp" && !x.settings.fixedZone
}

func (x *run) anyHotColumn(match func(*catalog.Column) bool) bool {
	return slices.ContainsFunc(x.hot, func(u *use) bool { return u.Layout != nil && slices.ContainsFunc(u.Layout.Columns, match) })
}

// comparesLocalTimes reports whether the rows that the statement picks may depend on the table's indexes.
func (x *run) comparesLocalTimes() bool {
	var values []rewriter.Span
	for _, b := range x.Blocks {
		if !b.Nested {
			values = append(values, b.List, b.Set)
		}
	}
	return x.anyHotColumn(func(c *catalog.Column) bool {
		return x.ambiguous(c) && (x.NamesOutside(values, c.Name) || x.Nested && x.Uses(c.Name))
	})
}

// mayHaveZeroedDates takes the count of warnings of SQL made from the statement.
func (x *run) mayHaveZeroedDates(warnings uint16) bool {
	return (warnings > 0 || x.settings.zeroesDates) && x.anyHotColumn(func(c *catalog.Column) bool {
		return (strings.HasPrefix(c.DataType, "date") || c.DataType == "timestamp") && x.Uses(c.Name)
	})
}
