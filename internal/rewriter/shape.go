package rewriter

import (
	"slices"
	"strings"
	"sync"
)

// Kind is the sort of a statement.
type Kind uint8

// The kinds. Those up to Load are data statements, whose tables are in Refs.
const (
	Select Kind = iota // also DO, and a SET that computes its values
	Insert             // also REPLACE
	Update
	Delete
	Load
	Program // CALL, a compound statement, HANDLER and the like: it may use whatever it names
	DDL
	Unknown // it may use anything
	Inert   // it reads and writes no rows of users' tables
	Begin
	End // COMMIT or ROLLBACK
	Savepoint
	LockTables
	UnlockTables
	XA
	Kill
	Prepare
	Execute
	Deallocate
	Own // one of the proxy's own statements
)

// Data reports whether k is a data statement.
func (k Kind) Data() bool { return k <= Load }

// Writes reports whether k is a data statement that changes rows.
func (k Kind) Writes() bool { return k.Data() && k != Select }

// Lock is the row lock that a SELECT asks for.
type Lock uint8

// The locks, weakest first.
const (
	NoLock Lock = iota
	ShareLock
	UpdateLock
)

// Name is a table or routine. An empty Schema means the connection's.
type Name struct{ Schema, Name string }

func (n Name) String() string { return n.Schema + "." + n.Name }

// SQL quotes the name.
func (n Name) SQL() string { return Quote(n.Schema) + "." + Quote(n.Name) }

// Span is a run of tokens; End is past the last.
type Span struct{ Start, End int }

// Empty reports whether the span has no tokens.
func (s Span) Empty() bool { return s.End <= s.Start }

// Shape is what holds for every statement that differs from this one only in its literals.
type Shape struct {
	Kind   Kind
	Refs   []Ref
	Blocks []*Block // outermost first
	Calls  []Name   // every name before a parenthesis
	Names  []Name   // unless it is a listed data statement: every name that might be a table or routine
	Lock   Lock
	Place  Place

	NoWait     bool
	Ignore     bool // it may skip rows, on an error or a lock, without failing
	Upsert     bool // REPLACE, or ON DUPLICATE KEY UPDATE
	Replace    bool
	Returning  bool
	Nested     bool // it has a subquery
	Ordered    bool
	Limited    bool
	AllColumns bool // it uses columns without naming them
	CalcRows   bool // SQL_CALC_FOUND_ROWS

	Clock       bool // it reads the statement's start time
	LastID      bool // it reads LAST_INSERT_ID()
	Random      bool // it calls RAND
	Volatile    bool // it may compute other values when repeated
	Effects     bool // it does something that a rollback does not undo
	FullText    bool // it reads an index that shows only committed rows
	Diagnostics bool // it asks about the previous statement
	Dynamic     bool // it runs SQL that its text does not show
	Settings    bool // it may change the connection's settings, other than by its Variables
	Tuned       bool // SET STATEMENT or a hint may give it settings that SQL made from it would lack
	Hinted      bool // it has optimizer hints
	Reserved    bool // it names one of the proxy's variables

	// Unlisted names the first part of a data statement that is not on the list of understood syntax, if any.
	Unlisted string
	// OtherFunctions are those that it calls, and that are not listed as the server's own.
	OtherFunctions []Name

	// Excess says which limit the statement is past, if so. It has then not been read.
	Excess string
	// Variables are the system variables that a SET may assign.
	Variables []string
	// NullTested lists the columns that it tests with IS NULL.
	NullTested []string
	// Assigned lists the columns that an UPDATE or an upsert sets, in lower case.
	Assigned []string

	equalities []equality

	words   []*lexeme
	verb    int // where the statement proper starts
	params  []int
	columns map[string]bool

	grammarOnce sync.Once
	tagged      *Tagged
}

var noLexeme = &lexeme{kind: tokenSymbol}

func (s *Shape) at(i int) *lexeme {
	if i < 0 || i >= len(s.words) {
		return noLexeme
	}
	return s.words[i]
}

func (s *Shape) word(i int) string { return s.at(i).upper }

// match reports whether the given words come next, from token i.
func (s *Shape) match(i int, words ...string) bool {
	for n, w := range words {
		if s.word(i+n) != w {
			return false
		}
	}
	return true
}

// Starts reports whether the statement begins with the given upper-case words.
func (s *Shape) Starts(words ...string) bool { return s.match(s.verb, words...) }

// Has reports whether the given upper-case words stand together anywhere in the statement.
func (s *Shape) Has(words ...string) bool {
	for i := range s.words {
		if s.match(i, words...) {
			return true
		}
	}
	return false
}

func (s *Shape) isName(i int) bool { return s.at(i).kind == tokenWord || s.at(i).kind == tokenName }

// name reads [schema.]name at token i, and returns the token after it.
func (s *Shape) name(i int) (Name, int) {
	if s.word(i+1) == "." && s.isName(i+2) {
		return Name{s.at(i).text, s.at(i + 2).text}, i + 3
	}
	return Name{Name: s.at(i).text}, i + 1
}

// closing returns the token that closes the parenthesis at token i.
func (s *Shape) closing(i int) int {
	for depth := 0; i < len(s.words); i++ {
		if w := s.word(i); w == "(" {
			depth++
		} else if w == ")" {
			if depth--; depth <= 0 {
				break
			}
		}
	}
	return i
}

// outer yields the tokens of a span that lie outside parentheses.
func (s *Shape) outer(span Span) func(func(int) bool) {
	return func(yield func(int) bool) {
		for i := span.Start; i < span.End && yield(i); i++ {
			if s.word(i) == "(" {
				i = s.closing(i)
			}
		}
	}
}

// commaList cuts a span at its outer commas.
func (s *Shape) commaList(span Span) []Span {
	if span.Empty() {
		return nil
	}
	var items []Span
	for i := range s.outer(span) {
		if s.word(i) == "," {
			items, span.Start = append(items, Span{span.Start, i}), i+1
		}
	}
	return append(items, span)
}

// Uses reports whether the statement may read a column of that name.
func (s *Shape) Uses(column string) bool {
	// The server also ignores accents in column names.
	return s.AllColumns || s.columns[strings.ToLower(column)] || !ascii(column) || s.columns[""]
}

// NamesOutside reports whether the statement names the column anywhere but in the given spans.
func (s *Shape) NamesOutside(spans []Span, column string) bool {
	for i, w := range s.words {
		if s.isName(i) && SameColumn(w.text, column) && !slices.ContainsFunc(spans, func(span Span) bool { return span.Start <= i && i < span.End }) {
			return true
		}
	}
	return false
}

// ParamCount is the number of parameters.
func (s *Shape) ParamCount() int { return len(s.params) }

// Size is the number of tokens.
func (s *Shape) Size() int { return len(s.words) }

// SameColumn reports whether two names may mean one column.
func SameColumn(a, b string) bool { return strings.EqualFold(a, b) || !ascii(a) || !ascii(b) }

// All is the whole statement.
func (s *Shape) All() Span { return Span{0, len(s.words)} }

func newShape(st *Statement) *Shape {
	s := &Shape{words: st.lexemes(), columns: map[string]bool{}}
	s.Kind = s.classify()
	s.markFeatures()
	if s.Kind.Data() && (st.Dialect.Foreign || !s.scan(st.Dialect)) {
		s.Kind, s.Refs, s.Blocks = Unknown, nil, nil
	}
	if s.Kind.Data() && s.Kind != Load {
		s.recognize()
	}
	hints := st.hinting()
	s.Hinted, s.Tuned = hints != noHints, s.Tuned || hints == otherHints
	if !s.Kind.Data() || s.Unlisted != "" {
		s.listNames()
	}
	s.locate(st.Dialect)
	s.Settings = s.Settings || s.Kind == Program || s.Kind == DDL || s.Kind == Unknown
	return s
}

func (s *Shape) listNames() {
	seen := map[Name]bool{}
	for i := range s.words {
		if !s.isName(i) || s.word(i-1) == "." && s.at(i-2).kind == tokenName {
			continue
		}
		name, _ := s.name(i)
		for _, n := range []Name{name, {Name: s.at(i).text}} {
			if !seen[n] {
				seen[n], s.Names = true, append(s.Names, n)
			}
		}
	}
}
