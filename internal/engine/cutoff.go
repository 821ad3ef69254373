package engine

import (
	"fmt"
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// sortedLimit returns the columns and directions by which a statement on one table
// takes its first rows, and how many it takes or skips.
func (x *run) sortedLimit(l *catalog.Layout) (columns []*catalog.Column, order string, limit int64) {
	if len(x.Refs) != 1 || len(x.Blocks) != 1 || !x.RowLocal() || x.Refs[0].Odd || x.plan.Programs || x.Effects || x.Ignore || x.CalcRows {
		return nil, "", 0
	}
	if t := x.Tagged(); x.Kind == rewriter.Select && (t == nil || t.Operands[0].Grouped || t.Operands[0].Distinct || !t.Operands[0].Having.Empty()) {
		return nil, "", 0
	}
	keys, _ := x.SortKeys(x.Blocks[0])
	for i, key := range keys {
		c := l.Column(key.Column)
		// UNION sorts these otherwise, or only their beginnings.
		if c == nil || c.Listed() || c.DataType == "json" || !keptByUnion[c.DataType] || !x.sortsWhole(c.Length) {
			return nil, "", 0
		}
		columns, order = append(columns, c), order+fmt.Sprint(i+1, map[bool]string{true: " DESC"}[key.Descending], ", ")
	}
	for _, part := range x.LimitParts(x.Blocks[0]) {
		n, ok := integer(x.value(part))
		if !ok || n > maxProofRows {
			return nil, "", 0
		}
		limit += n
	}
	return columns, order, limit
}

// sortsWhole reports whether ORDER BY looks at all of a string of so many characters.
func (x *run) sortsWhole(length int64) bool { return 8*length <= x.settings.sortLength }

// cutAtLimit marks as not passing the versions that sort after enough rows that every outcome has.
func (x *run) cutAtLimit(p *part, signatures map[int64]signature) error {
	columns, order, limit := x.sortedLimit(p.Layout)
	if !x.linked || len(columns) == 0 || limit == 0 {
		return nil
	}
	var passing, placed []int64
	owners, unseen := map[int64]*held{}, map[*held]int{}
	for _, h := range p.inDoubt() {
		placed, unseen[h] = append(placed, h.now.placed), len(h.now.outcomes.Values())
		for _, version := range h.now.outcomes.Values() {
			owners[version] = h
		}
		passing = append(passing, slices.DeleteFunc(h.now.versions(), func(v int64) bool { return signatures[v].passes != "1" })...)
	}
	l, alias, list := p.Layout, rewriter.Quote(x.Refs[0].Alias), catalog.List("", columns)
	// Each version comes twice: to be cut, and to be counted. So among ties, none is cut for the sake of another.
	q := x.NewSQL().Add("(SELECT ", list, ", ", raw("0"), ", ", raw("1"), " FROM ", l.Base.SQL(), " AS ", alias,
		" WHERE ", notInDoubt(l, alias, placed, x.versionLock()), " AND ")
	x.writeFilter(q, nil)
	q.Add(" ORDER BY ", strings.TrimSuffix(order, ", "), fmt.Sprint(" LIMIT ", limit), x.lockOf(x.Refs[0]), ")")
	for _, counts := range []string{"0", "1"} {
		q.Add(" UNION ALL (SELECT ", list, ", ", raw("_bst_version"), ", ", raw(counts), " FROM ", l.Versions.SQL(), byPrimary,
			" WHERE ", versionIn("", numberList(passing)), x.versionLock(), ")")
	}
	q.Add(" ORDER BY ", order, fmt.Sprint(len(columns)+2), " LIMIT ", noLimit)
	var cut []int64
	end, err := x.queryRows(q, func(row wire.Row) error {
		version, counts := row.Int(len(columns)), row.Int(len(columns)+1) == 1
		switch h := owners[version]; {
		case !counts && limit <= 0:
			cut = append(cut, version)
		case counts && version == absent:
			limit--
		case counts && h != nil:
			unseen[h]--
			limit -= truth(unseen[h] == 0)
		}
		return nil
	})
	if err != nil || end.Err != nil && circumstantial(end.Err.Code) {
		return failureOf(end, err)
	}
	for _, version := range cut {
		if s, listed := signatures[version]; listed && end.Err == nil && !x.mayHaveZeroedDates(end.Warnings) {
			s.passes = "0"
			signatures[version] = s
		}
	}
	return nil
}
