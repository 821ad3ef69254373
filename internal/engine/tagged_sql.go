package engine

import (
	"fmt"
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
)

// source is a reference to a table whose versions matter to the statement.
type source struct {
	rewriter.Ref
	layout          *catalog.Layout
	versions, keyed []int64
}

func (s source) alias() string { return rewriter.Quote(s.Alias) }

func (x *run) sources(b *rewriter.Block) (sources []source) {
	for _, p := range x.parts {
		s := source{layout: p.Layout}
		heads := p.unsettled()
		for _, h := range heads {
			s.versions, s.keyed = append(s.versions, h.view.Values()...), append(s.keyed, h.keyed())
		}
		for _, i := range p.Refs {
			if s.Ref = x.Refs[i]; len(heads) > 0 && (b == nil || s.Block == b) {
				sources = append(sources, s)
			}
		}
	}
	return sources
}

// notInDoubt is the condition that a base row's key has none of the given versions.
func notInDoubt(l *catalog.Layout, alias string, versions []int64, lock string) string {
	return fmt.Sprintf("(%s) NOT IN (SELECT %s FROM %s%s WHERE %s%s)",
		l.KeyValues(alias), l.KeyValues(""), l.Versions.SQL(), byPrimary, versionIn("", numberList(versions)), lock)
}

func visible(l *catalog.Layout) []*catalog.Column {
	return l.Pick(func(c *catalog.Column) bool { return !c.Invisible })
}

// maxSources bounds a tagged query, which has a branch for each subset of its sources.
const maxSources = 5

// sql is the tagged query. Each table in it is its base rows whose keys are not in doubt,
// and its versions; a join of such unions is a union of plain joins, which keep their indexes.
// A row's last column lists its operand and the versions that it was made from.
func (p *proof) sql(orderBy string) *rewriter.SQL {
	q := p.NewSQL()
	for n, op := range p.Tagged().Operands {
		sources := p.sources(op.Block)
		for subset := range 1 << len(sources) {
			// Rows made from no version are the same in every outcome.
			if subset == 0 && !p.whole {
				continue
			}
			if len(q.Text) > 0 {
				q.Add(" UNION ALL ")
			}
			p.writeBranch(q, n, op, sources, subset)
		}
	}
	return q.Add(orderBy, fmt.Sprint(" LIMIT ", maxProofRows+1))
}

func (p *proof) writeBranch(q *rewriter.SQL, n int, op rewriter.Operand, sources []source, subset int) {
	var edits []rewriter.Edit
	var tags, conditions []string
	for i, s := range sources {
		if subset>>i&1 == 0 {
			conditions = append(conditions, notInDoubt(s.layout, s.alias(), s.keyed, p.versionLock()))
			continue
		}
		edits = append(edits, rewriter.Edit{Span: s.Span, Write: func(q *rewriter.SQL) { q.Add(" ", s.layout.Versions.SQL(), " AS ", s.alias(), byPrimary, " ") }})
		tags = append(tags, s.alias()+"._bst_version")
		conditions = append(conditions, versionIn(s.alias(), numberList(s.versions)))
	}
	if q.Add("(SELECT "); op.Distinct && !op.Grouped || p.setsOnly() {
		q.Add("DISTINCT ")
	}
	for _, item := range op.Items {
		if item.Star {
			q.Add(p.expand(op, item, sources))
		} else {
			q.Copy(item.Span)
		}
		q.Add(", ")
	}
	if len(p.Blocks) == 1 {
		for _, key := range op.Keys {
			q.Copy(key).Add(", ")
		}
	}
	if op.Grouped {
		for _, a := range op.Aggregates {
			writeAggregate(q, a)
		}
		q.Add(raw("COUNT(*)"), ", ")
	}
	q.Add(raw("CONCAT_WS(',', " + strings.Join(append([]string{fmt.Sprint(n)}, tags...), ", ") + ")"))
	if !op.From.Empty() {
		q.Add(" FROM ").CopyWith(op.From, edits).Add(" WHERE ", strings.Join(append(conditions, "TRUE"), " AND "))
		if !op.Where.Empty() {
			q.Add(" AND (").Copy(op.Where).Add(")")
		}
	}
	if !op.GroupBy.Empty() {
		q.Add(" GROUP BY").Copy(op.GroupBy).Add(strings.Join(append([]string{""}, tags...), ", "))
	} else if op.Grouped && len(tags) > 0 {
		q.Add(" GROUP BY ", strings.Join(tags, ", "))
	}
	q.Add(p.versionLock(), ")")
}

func isExtreme(a rewriter.Aggregate) bool { return a.Function == "MIN" || a.Function == "MAX" }

// writeAggregate adds two columns: how many values went in, or an extreme's bytes, and what came of them.
func writeAggregate(q *rewriter.SQL, a rewriter.Aggregate) {
	first := "COUNT"
	if isExtreme(a) {
		first = a.Function
	}
	if q.Add("CAST(", first, "("); a.Argument.Empty() {
		q.Add("*")
	}
	q.Copy(a.Argument).Add(") AS BINARY), ")
	switch a.Function {
	case "COUNT":
		q.Add("0, ")
	case "AVG":
		q.Add("SUM(").Copy(a.Argument).Add("), ")
	default:
		q.Add(a.Function, "(").Copy(a.Argument).Add("), ")
	}
}

// expand spells out a star, which would take in the version table's own columns.
func (p *proof) expand(op rewriter.Operand, item rewriter.Item, sources []source) string {
	var columns []string
	for _, i := range op.Refs {
		ref := p.Refs[i]
		if item.Qualifier != "" && item.Qualifier != ref.Alias {
			continue
		}
		if at := slices.IndexFunc(sources, func(s source) bool { return s.Span == ref.Span }); at >= 0 {
			columns = append(columns, catalog.List(sources[at].alias(), visible(sources[at].layout)))
		} else {
			columns = append(columns, rewriter.Quote(ref.Alias)+".*")
		}
	}
	return strings.Join(columns, ", ")
}
