package rewriter

import "slices"

// equality is two expressions that a statement compares with =, <=>, <> or IN.
type equality struct {
	left, right Span
	in          bool
}

// Comparand is a constant expression that the server may look up in an index on Column.
type Comparand struct {
	Column string
	Value  Span
	Upper  Span // if Value is the lower bound of a BETWEEN, which is a lookup only if the two are equal
	Pure   bool // to evaluate it once more changes nothing, and gives the same value
}

// Comparands lists those of a listed statement.
func (s *Shape) Comparands() (found []Comparand) {
	for _, e := range s.equalities {
		values := []Span{e.right}
		if e.in {
			values = s.members(e.right)
		}
		for _, value := range values {
			found = s.appendComparands(found, e.left, value)
			found = s.appendComparands(found, value, e.left)
		}
	}
	for _, b := range s.Blocks {
		for _, f := range b.Filters {
			if f.Operator == "BETWEEN" {
				found = append(found, Comparand{Column: f.Column, Value: f.Operands[0], Upper: f.Operands[1], Pure: true})
			}
		}
	}
	return found
}

// members returns the items of a list in parentheses, or else the span itself.
func (s *Shape) members(span Span) []Span {
	if s.word(span.Start) == "ROW" {
		span.Start++
	}
	inner := Span{span.Start + 1, span.End - 1}
	if s.word(span.Start) != "(" || s.closing(span.Start) != span.End-1 || s.isQuery(inner) {
		return []Span{span}
	}
	return s.commaList(inner)
}

func (s *Shape) appendComparands(found []Comparand, column, value Span) []Comparand {
	columns, values := s.members(column), s.members(value)
	switch {
	case len(columns) != len(values):
	case len(columns) == 1 && columns[0] == column && values[0] == value:
		if ref, isColumn := s.columnRef(nil, column); isColumn && !s.readsRows(value) {
			found = append(found, Comparand{Column: ref.Name, Value: value, Pure: s.pure(value)})
		}
	default:
		for i := range columns {
			found = s.appendComparands(found, columns[i], values[i])
		}
	}
	return found
}

var beforeCharset = set("USING COLLATE CHARSET SET")

// readsRows reports whether an expression has a column or a subquery.
func (s *Shape) readsRows(span Span) bool {
	for i := span.Start; i < span.End; i++ {
		w := s.word(i)
		isSyntax := reserved[w] || w == "CHARACTER" || w == "CHARSET" || timeUnits[w] || typeWords[w] || s.word(i+1) == "(" || s.at(i+1).kind.literal() || beforeCharset[s.word(i-1)]
		if startsQuery[w] || s.isName(i) && !isSyntax {
			return true
		}
	}
	return false
}

func (s *Shape) pure(span Span) bool {
	for i := span.Start; i < span.End; i++ {
		w := s.word(i)
		isCall := s.isName(i) && s.word(i+1) == "("
		if w == ":=" || isCall && (volatileCalls[w] || effectCalls[w] || w == "LAST_INSERT_ID" && s.word(i+2) != ")" ||
			slices.Contains(s.OtherFunctions, Name{Name: s.at(i).text})) {
			return false
		}
	}
	return true
}
