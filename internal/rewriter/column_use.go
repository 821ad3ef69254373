package rewriter

// ColumnUse is how a statement's conditions use a column.
type ColumnUse struct {
	Named    bool
	InCall   bool // as an argument of a function, or inside one
	Computed bool // in any way but to compare its own value
}

// opensGroup has the words before a parenthesis that is no call.
var opensGroup = set("AND OR XOR NOT WHERE ON HAVING IN EXISTS ANY SOME ALL ROW BETWEEN SELECT FROM JOIN USING BY")

// UseInConditions looks at each FROM, WHERE and HAVING. It goes by the name alone.
func (s *Shape) UseInConditions(column string) (use ColumnUse) {
	for _, b := range s.Blocks {
		for _, span := range []Span{b.From, b.Where, b.Having} {
			s.findUse(&use, column, span, ColumnUse{Computed: s.Has("CASE")})
		}
	}
	return use
}

func (s *Shape) findUse(use *ColumnUse, column string, span Span, around ColumnUse) {
	computes := func(i int) bool {
		w := s.word(i)
		return i >= span.Start && i < span.End && (arithmeticOperators[w] || w == "COLLATE" || w == "BINARY" || w == "~" || w == "||")
	}
	for i := range s.outer(span) {
		if s.word(i) == "(" {
			end := s.closing(i)
			call := s.isName(i-1) && !opensGroup[s.word(i-1)] && !aggregateNames[s.word(i-1)]
			s.findUse(use, column, Span{i + 1, end}, ColumnUse{InCall: around.InCall || call, Computed: around.Computed || call || computes(i-1) || computes(end+1)})
			continue
		}
		if !s.isName(i) || !SameColumn(s.at(i).text, column) {
			continue
		}
		start := i
		for s.word(start-1) == "." {
			start -= 2
		}
		use.Named, use.InCall = true, use.InCall || around.InCall
		use.Computed = use.Computed || around.Computed || computes(start-1) || computes(i+1)
	}
}
