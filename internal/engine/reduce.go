package engine

import (
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// wholeWhere returns the WHERE of a statement on one table, if it depends on nothing but the row.
func (x *run) wholeWhere() (rewriter.Span, bool) {
	if len(x.Refs) != 1 || !x.RowLocal() || x.Refs[0].Odd || len(x.Blocks) != 1 || x.plan.Programs || x.Effects || x.Blocks[0].Where.Empty() {
		return rewriter.Span{}, false
	}
	return x.Blocks[0].Where, true
}

// writeFilter adds a condition that each row which matters to the reference meets, and returns the spans that it took.
func (x *run) writeFilter(q *rewriter.SQL, filters []columnFilter) (taken []rewriter.Span) {
	if where, whole := x.wholeWhere(); whole {
		q.Add("(").Copy(where).Add(")")
		return []rewriter.Span{where}
	}
	return writeFilters(q, "", filters)
}

func writeFilters(q *rewriter.SQL, alias string, filters []columnFilter) (taken []rewriter.Span) {
	q.Add("TRUE")
	for _, f := range filters {
		operands := rewriter.Span{Start: f.Operands[0].Start, End: f.Operands[len(f.Operands)-1].End}
		if q.Add(" AND ", f.column.In(alias), " ", f.Operator); f.Operator == "IN" {
			q.Add(" (").Copy(operands).Add(")")
		} else {
			q.Copy(operands)
		}
		taken = append(taken, f.Span)
	}
	return taken
}

// signature is what a statement can see of a version.
type signature struct {
	passes       string // a digit for each reader
	values, keys string
}

func constrained(t *catalog.Table, c *catalog.Column) bool {
	named := func(names []string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return rewriter.SameColumn(name, c.Name) })
	}
	return slices.ContainsFunc(t.Layout.Uniques, func(x catalog.Index) bool { return slices.Contains(x.Columns, c) }) ||
		slices.ContainsFunc(t.Parents, func(fk *catalog.ForeignKey) bool { return named(fk.Columns) }) ||
		slices.ContainsFunc(t.Children, func(fk *catalog.ForeignKey) bool { return named(fk.Referenced) })
}

// signatures has the backend evaluate versions. With filtered, it uses the statement's filters.
func (x *run) signatures(p *part, versions []int64, filtered bool) (map[int64]signature, error) {
	found := map[int64]signature{}
	alias := "r"
	if len(p.Refs) == 1 && filtered {
		alias = rewriter.Quote(x.Refs[p.Refs[0]].Alias)
	}
	for batch := range batches(versions) {
		q := x.NewSQL().Add("SELECT ", raw("_bst_version"), ", CAST(CONCAT(''")
		var taken []rewriter.Span
		for _, r := range x.readers(p.use) {
			if !filtered {
				q.Add(", 1")
				continue
			}
			q.Add(", IF(")
			if taken = append(taken, x.writeFilter(q, r.filters)...); x.linked && !r.view {
				x.writeLinks(q, alias, []int{r.ref})
			}
			q.Add(", 1, 0)")
		}
		if x.Limited || x.settings.selectLimit || x.lookupRisk() != sameRows {
			taken = nil // the filter's index may decide which rows come first, or at all
		}
		used := p.Layout.Pick(func(c *catalog.Column) bool {
			return p.ReadByProgram(c.Name) || len(p.Refs) > 0 && (x.AllColumns || x.NamesOutside(taken, c.Name)) || p.Indirect() && x.Uses(c.Name)
		})
		keys := p.Layout.Pick(func(c *catalog.Column) bool { return constrained(p.Table, c) })
		q.Add(") AS BINARY), ", raw(catalog.Digest(alias, used)), ", ", raw(catalog.Digest(alias, keys)), " FROM ", p.Layout.Versions.SQL(),
			" AS ", alias, byPrimary, " WHERE ", versionIn("", batch), " LIMIT ", noLimit, x.versionLock())
		end, err := x.queryRows(q, func(row wire.Row) error {
			found[row.Int(0)] = signature{string(row[1]), string(row[2]), string(row[3])}
			return nil
		})
		// A write may make an error of what is a warning here.
		if err == nil && filtered && (end.Err != nil && !circumstantial(end.Err.Code) || end.Warnings > 0 && x.Kind.Writes()) {
			return x.signatures(p, versions, false)
		}
		if err := failureOf(end, err); err != nil {
			return nil, err
		}
	}
	if len(found) != len(versions) {
		return nil, errVersionGone
	}
	return found, nil
}

func (x *run) queryRows(q *rewriter.SQL, visit func(wire.Row) error) (wire.End, error) {
	return x.exchange(func() (wire.End, error) {
		return x.sendSpliced(x.Request, q, &wire.RowSink{Binary: x.Binary, OnRow: visit})
	})
}

// reduce merges, in each head's view, the versions that the statement cannot tell apart.
// So only the transactions that can affect it count toward its outcomes.
func (x *run) reduce() error {
	for _, p := range x.parts {
		heads := slices.DeleteFunc(p.inDoubt(), func(h *held) bool { return h.level == byVersion })
		var versions []int64
		for _, h := range heads {
			versions = append(versions, h.now.versions()...)
		}
		signatures, err := x.signatures(p, versions, x.spliceable())
		if err != nil {
			return err
		}
		if err := x.cutAtLimit(p, signatures); err != nil {
			return err
		}
		readers := x.readers(p.use)
		for _, h := range heads {
			x.reduceHead(p, readers, h, signatures)
		}
	}
	return nil
}

func (x *run) reduceHead(p *part, readers []reader, h *held, signatures map[int64]signature) {
	alike, first := map[int64]int64{}, map[signature]int64{{}: absent}
	for _, version := range h.now.versions() {
		s := signatures[version]
		for n, r := range readers {
			if x.Refs[r.ref].Target && s.passes[n] == '1' {
				h.level = byVersion
				return
			}
		}
		if !p.Unbounded && !strings.Contains(s.passes, "1") {
			s.passes, s.values = "", ""
		}
		if h.level < byKeys {
			s.keys = ""
		}
		if _, seen := first[s]; !seen {
			first[s] = version
		}
		alike[version] = first[s]
	}
	h.alike = alike
	h.view = h.view.Map(h.stand)
}
