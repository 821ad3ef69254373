package rewriter

import (
	"slices"
	"strings"
)

var aggregateNames = set("AVG BIT_AND BIT_OR BIT_XOR COUNT GROUP_CONCAT JSON_ARRAYAGG JSON_OBJECTAGG MAX MIN " +
	"STD STDDEV STDDEV_POP STDDEV_SAMP SUM VAR_POP VAR_SAMP VARIANCE ST_COLLECT")

// dissect lists what the result of a SELECT is made from.
func (s *Shape) dissect(op *Operand) {
	var aliases []string
	var mixed []Span // parts of expressions that also have an aggregate
	for _, span := range s.commaList(op.List) {
		item := Item{Span: span, Star: s.word(span.End-1) == "*"}
		if item.Star && span.End-span.Start > 2 {
			item.Qualifier = s.at(span.End - 3).text
		}
		if before := s.at(span.End - 2); span.End-span.Start > 1 && s.isName(span.End-1) && (before.upper == "AS" || before.upper == ")") {
			aliases, span.End = append(aliases, strings.ToLower(s.at(span.End-1).text)), span.End-1
		}
		rest := s.aggregates(op, span)
		if item.Aggregate = len(rest) > 1; item.Aggregate {
			mixed = append(mixed, rest...)
		}
		op.Items = append(op.Items, item)
	}
	groups := s.commaList(op.GroupBy)
	for _, span := range slices.Concat(groups, s.commaList(op.OrderBy)) {
		if last := s.word(span.End - 1); last == "ASC" || last == "DESC" {
			span.End--
		}
		single, first := span.End == span.Start+1, s.at(span.Start)
		switch rest := s.aggregates(op, span); {
		case len(rest) > 1:
			mixed = append(mixed, rest...)
		case single && (first.kind == tokenNumber || slices.Contains(aliases, strings.ToLower(first.text))):
			// It is an item. In GROUP BY, a column of the same name would come first.
			if first.kind != tokenNumber && span.Start < op.GroupBy.End {
				op.GroupAliases = append(op.GroupAliases, first.text)
			}
		default:
			op.Keys = append(op.Keys, span)
			op.Obscure = op.Obscure || slices.ContainsFunc(aliases, func(alias string) bool {
				return s.NamesOutside([]Span{{0, span.Start}, {span.End, len(s.words)}}, alias)
			})
		}
	}
	for _, span := range append(mixed, s.aggregates(op, op.Having)...) {
		op.Obscure = op.Obscure || !s.onlyColumnsOf(op, span, groups, aliases)
	}
	op.Grouped = len(op.Aggregates) > 0 || len(groups) > 0
}

// aggregates adds a span's aggregates to op, and returns the pieces around them.
func (s *Shape) aggregates(op *Operand, span Span) (rest []Span) {
	for i := span.Start; i < span.End; i++ {
		if !aggregateNames[s.word(i)] || s.word(i+1) != "(" {
			continue
		}
		a := Aggregate{Function: s.word(i), Argument: Span{i + 2, s.closing(i + 1)}}
		rest, span.Start, i = append(rest, Span{span.Start, i}), a.Argument.End+1, a.Argument.End
		if a.Distinct = s.word(a.Argument.Start) == "DISTINCT"; a.Distinct || s.word(a.Argument.Start) == "*" {
			a.Argument.Start++
		}
		a.Divides = slices.ContainsFunc(s.words[a.Argument.Start:a.Argument.End], func(w *lexeme) bool { return w.upper == "/" })
		op.Aggregates = append(op.Aggregates, a)
	}
	return append(rest, span)
}

// onlyColumnsOf reports whether each name in a span is an alias or one of the given columns.
func (s *Shape) onlyColumnsOf(op *Operand, span Span, columns []Span, aliases []string) bool {
	for i := span.Start; i < span.End; i++ {
		if !s.isName(i) || reserved[s.word(i)] || s.word(i+1) == "(" {
			continue
		}
		qualifier, name, next := s.column(i)
		if i = next - 1; qualifier == "" && slices.Contains(aliases, strings.ToLower(name)) && span.Start >= op.List.End {
			op.GroupAliases = append(op.GroupAliases, name)
			continue
		}
		if !slices.ContainsFunc(columns, func(c Span) bool {
			q, n, end := s.column(c.Start)
			return end == c.End && q == qualifier && strings.EqualFold(n, name)
		}) {
			return false
		}
	}
	return true
}

// SortKey is an item of ORDER BY that is a column.
type SortKey struct {
	Column     string
	Descending bool
}

// SortKeys fails unless each item of a block's ORDER BY is a column that no alias may hide.
func (s *Shape) SortKeys(b *Block) (keys []SortKey, ok bool) {
	for _, span := range s.commaList(b.OrderBy) {
		last := s.word(span.End - 1)
		if last == "ASC" || last == "DESC" {
			span.End--
		}
		c, ok := s.columnRef(b, span)
		if !ok || slices.ContainsFunc(s.commaList(b.List), func(item Span) bool {
			_, isColumn := s.columnRef(b, item)
			end := s.at(item.End - 1)
			return !isColumn && (end.kind == tokenString || s.isName(item.End-1) && SameColumn(end.text, c.Name))
		}) {
			return nil, false
		}
		keys = append(keys, SortKey{c.Name, last == "DESC"})
	}
	return keys, len(keys) > 0
}

// LimitParts returns the count and any offset of a block's LIMIT.
func (s *Shape) LimitParts(b *Block) (parts []Span) {
	for i := b.Limit.Start; i < b.Limit.End; i++ {
		if s.word(i) != "," && s.word(i) != "OFFSET" {
			parts = append(parts, Span{i, i + 1})
		}
	}
	return parts
}
