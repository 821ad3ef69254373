package rewriter

import "slices"

// ColumnRef is a column as a block names it.
type ColumnRef struct {
	Block           *Block
	Qualifier, Name string
}

// Link says that a row of Near's table, which is in the link's own block, matters
// only if some row of Far's table has the same value.
type Link struct {
	Near, Far ColumnRef
	// Only, unless it is -1, is the one reference that Near may be of: the optional side of an outer join.
	Only int
}

var joinWords = set(", JOIN INNER CROSS STRAIGHT_JOIN LEFT RIGHT NATURAL FULL")

func (s *Shape) link(b *Block) {
	s.linkCondition(b, b.Where, -1)
	if s.hasDerived(b) {
		b.Outer = nil // a derived table's alias may hide one further out
	}
	for i := b.From.Start; i < b.From.End; i++ {
		if b.Natural = b.Natural || s.word(i) == "NATURAL"; s.match(i, "USING", "(") {
			for _, name := range s.commaList(Span{i + 2, s.closing(i + 1)}) {
				b.Using = append(b.Using, s.at(name.Start).text)
			}
		}
	}
	var conditions []Span
	var only []int
	optional, open := false, false
	for i := range s.outer(b.From) {
		switch w := s.word(i); {
		case w == "{", (w == "RIGHT" || w == "FULL") && s.word(i+1) != "(":
			return
		case w == "USING" && len(b.Refs) == 2 && s.Refs[b.Refs[1]].Span.End == i && !s.hasDerived(b):
			s.linkUsing(b, optional)
		case w == "ON":
			// Of a nested join we would not know which side is optional.
			last := slices.IndexFunc(b.Refs, func(r int) bool { return s.Refs[r].Span.End == i })
			if open || last < 0 {
				return
			}
			conditions, only, open = append(conditions, Span{i + 1, b.From.End}), append(only, -1), true
			if optional {
				only[len(only)-1] = b.Refs[last]
			}
		case joinWords[w] && (w != "LEFT" || s.word(i+1) != "("):
			if open {
				conditions[len(conditions)-1].End, open = i, false
			}
			optional = w == "LEFT" || optional && w == "JOIN" && (s.word(i-1) == "LEFT" || s.word(i-1) == "OUTER")
		}
	}
	for n, span := range conditions {
		s.linkCondition(b, span, only[n])
	}
}

func (s *Shape) linkUsing(b *Block, optional bool) {
	only := -1
	if optional {
		only = b.Refs[1]
	}
	for _, name := range b.Using {
		left, right := ColumnRef{b, s.Refs[b.Refs[0]].Alias, name}, ColumnRef{b, s.Refs[b.Refs[1]].Alias, name}
		b.Links = append(b.Links, Link{left, right, only}, Link{right, left, only})
	}
	b.mergesLeft = true
}

// Bare reports whether a column's name alone, if the reference has such a column, means that one.
func (b *Block) Bare(ref int, column string) bool {
	merged := slices.ContainsFunc(b.Using, func(name string) bool { return SameColumn(name, column) })
	return !b.Natural && (!merged || b.mergesLeft && ref == b.Refs[0])
}

func (s *Shape) hasDerived(b *Block) bool {
	return slices.ContainsFunc(s.words[b.From.Start:max(b.From.Start, b.From.End)], func(w *lexeme) bool {
		return w.upper == "SELECT" || w.upper == "JSON_TABLE" || w.upper == "VALUES"
	})
}

// columnRef reads a span that is nothing but a column.
func (s *Shape) columnRef(b *Block, span Span) (ColumnRef, bool) {
	qualifier, name, next := s.column(span.Start)
	return ColumnRef{b, qualifier, name}, next == span.End && s.isName(span.Start) && !reserved[s.word(span.Start)]
}

func (s *Shape) linkCondition(b *Block, condition Span, only int) {
	for _, c := range s.conjuncts(condition, 0) {
		if f, ok := s.filter(c); ok {
			f.Only = only
			b.Filters = append(b.Filters, f)
		}
		_, _, operator := s.column(c.Start)
		near, ok := s.columnRef(b, Span{c.Start, operator})
		if w := s.word(operator); !ok || w != "=" && w != "IN" {
			continue
		}
		if far, ok := s.columnRef(b, Span{operator + 1, c.End}); ok {
			b.Links = append(b.Links, Link{near, far, only}, Link{far, near, only})
		}
		inner := slices.IndexFunc(s.Blocks, func(sub *Block) bool { return sub.All == Span{operator + 2, c.End - 1} })
		if inner >= 0 {
			if far, ok := s.columnRef(s.Blocks[inner], s.Blocks[inner].List); ok {
				b.Links = append(b.Links, Link{near, far, only})
			}
		}
	}
}
