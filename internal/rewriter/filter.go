package rewriter

import (
	"slices"
	"strings"
)

// Filter is a conjunct such as "t.id IN (1, 2)". A row that fails it cannot matter to its block.
type Filter struct {
	Qualifier, Column string
	Operator          string // a comparison, IN or BETWEEN
	Operands          []Span
	Span              Span
	Only              int // as in Link
}

// Values is the column list, if any, and the rows of an INSERT.
type Values struct {
	Columns []string
	Rows    [][]Span
}

var (
	comparisons = set("= < > <= >=")
	// looser are the operators that bind less tightly than AND.
	looser = set("OR XOR || :=")
)

// column reads [[schema.]table.]column at token i, and returns the token after it.
func (s *Shape) column(i int) (qualifier, name string, next int) {
	for s.word(i+1) == "." && s.isName(i+2) {
		qualifier, i = s.at(i).text, i+2
	}
	return qualifier, s.at(i).text, i + 1
}

// conjuncts cuts a condition into parts that must all hold. It may leave some out.
func (s *Shape) conjuncts(span Span, depth int) []Span {
	var conjuncts []Span
	between := false
	rest := span
	for i := range s.outer(span) {
		switch w := s.word(i); {
		case looser[w], w == "CASE", w == "{":
			return nil
		case w == "BETWEEN" && between:
			return nil
		case w == "BETWEEN":
			between = true
		case w == "AND" && between:
			between = false
		case w == "AND", w == "&&":
			conjuncts, rest.Start = append(conjuncts, Span{rest.Start, i}), i+1
		}
	}
	var out []Span
	for _, c := range append(conjuncts, rest) {
		if s.word(c.Start) != "(" || s.closing(c.Start) != c.End-1 {
			out = append(out, c)
		} else if depth < 16 && !s.isQuery(Span{c.Start + 1, c.End - 1}) {
			out = append(out, s.conjuncts(Span{c.Start + 1, c.End - 1}, depth+1)...)
		}
	}
	return out
}

func (s *Shape) isQuery(span Span) bool {
	for i := range s.outer(span) {
		if w := s.word(i); w == "SELECT" || w == "TABLE" || setOperators[w] {
			return true
		}
	}
	return false
}

func (s *Shape) filter(c Span) (Filter, bool) {
	f := Filter{Span: c}
	start := c.Start
	if equals := s.find(c, "="); s.constant(Span{c.Start, equals}) {
		f.Operator, f.Operands, start = "=", []Span{{c.Start, equals}}, equals+1
	}
	if start >= c.End || !s.isName(start) || reserved[s.word(start)] {
		return f, false
	}
	var next int
	if f.Qualifier, f.Column, next = s.column(start); f.Operator != "" {
		return f, next == c.End
	}
	rest := Span{next + 1, c.End}
	switch f.Operator = s.word(next); {
	case comparisons[f.Operator]:
		f.Operands = []Span{rest}
	case f.Operator == "BETWEEN":
		and := s.find(rest, "AND")
		f.Operands = []Span{{rest.Start, and}, {and + 1, rest.End}}
	case f.Operator == "IN" && s.word(rest.Start) == "(" && s.closing(rest.Start) == c.End-1:
		f.Operands = s.commaList(Span{rest.Start + 1, c.End - 1})
	}
	return f, len(f.Operands) > 0 && !slices.ContainsFunc(f.Operands, func(o Span) bool { return !s.constant(o) })
}

// constant reports whether a span is one literal or parameter, with its sign or character set.
func (s *Shape) constant(span Span) bool {
	last := s.at(span.End - 1).kind
	switch first := s.word(span.Start); span.End - span.Start {
	case 1:
		return last.literal()
	case 2:
		return first == "-" && last == tokenNumber || first == "_BINARY" && (last == tokenString || last == tokenBits)
	}
	return false
}

// maxRows bounds the rows of an INSERT that are looked at one by one.
const maxRows = 1000

// values reads what follows an INSERT's table, if that is a short list of rows.
func (s *Shape) values(i int) *Values {
	v := &Values{}
	if s.word(i) == "SET" {
		end := min(s.find(Span{i, len(s.words)}, "ON"), s.find(Span{i, len(s.words)}, "RETURNING"))
		var row []Span
		for _, item := range s.commaList(Span{i + 1, end}) {
			_, name, next := s.column(item.Start)
			v.Columns, row = append(v.Columns, name), append(row, Span{next + 1, item.End})
		}
		v.Rows = [][]Span{row}
		return v
	}
	if s.word(i) == "(" {
		end := s.closing(i)
		for _, item := range s.commaList(Span{i + 1, end}) {
			_, name, _ := s.column(item.Start)
			v.Columns = append(v.Columns, name)
		}
		i = end + 1
	}
	if s.word(i) != "VALUES" && s.word(i) != "VALUE" {
		return nil
	}
	for ; s.word(i+1) == "(" && len(v.Rows) < maxRows; i++ {
		end := s.closing(i + 1)
		v.Rows = append(v.Rows, s.commaList(Span{i + 2, end}))
		if i = end; s.word(end+1) != "," {
			if next := s.word(end + 1); end+1 == len(s.words) || next == "ON" || next == "AS" || next == "RETURNING" {
				return v
			}
			break
		}
	}
	return nil
}

// LiteralKind tells literals apart.
type LiteralKind uint8

// The kinds of literal. Computed stands for any other expression.
const (
	Computed LiteralKind = iota
	Null
	Default
	Number // Text is the literal as written
	Bits   // likewise
	String // Text is its bytes, in the connection's character set
	Bytes  // Text is its bytes
	Param  // Index says which
)

// Literal is the value of a span.
type Literal struct {
	Kind  LiteralKind
	Text  string
	Index int
}

// Literal reads the literal that fills a span.
func (st *Statement) Literal(span Span) Literal {
	last := span.End - 1
	switch {
	case last == span.Start && st.word(last) == "NULL":
		return Literal{Kind: Null}
	case last == span.Start && st.word(last) == "DEFAULT":
		return Literal{Kind: Default}
	case !st.constant(span):
		return Literal{}
	}
	switch text := st.bytes(last); st.at(last).kind {
	case tokenParam:
		index, _ := slices.BinarySearch(st.params, last)
		return Literal{Kind: Param, Index: index}
	case tokenNumber:
		return Literal{Kind: Number, Text: strings.Repeat("-", last-span.Start) + string(text)}
	case tokenBits:
		if last > span.Start || len(strings.Trim(string(text[1:]), "'x0123456789abcdefABCDEF")) > 0 {
			return Literal{}
		}
		return Literal{Kind: Bits, Text: string(text)}
	default:
		kind := String
		if last > span.Start {
			kind = Bytes
		}
		return Literal{Kind: kind, Text: string(st.Dialect.unquote(text, !st.Dialect.NoBackslashEscapes))}
	}
}
