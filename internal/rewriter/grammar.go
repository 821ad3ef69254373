package rewriter

import (
	"errors"
	"slices"
	"strings"

	"github.com/xwb1989/sqlparser"
)

// Tagged describes a statement within the grammar of the tagged route: a
// row-local UPDATE or DELETE, or inner joins and set operations without subqueries.
type Tagged struct {
	Operands []Operand
}

// Operand is one block of a tagged statement.
type Operand struct {
	*Block
	// Operator joins it to the operands before: UNION, EXCEPT or INTERSECT, perhaps with " ALL".
	Operator   string
	Distinct   bool
	Grouped    bool // it has aggregates or GROUP BY
	Items      []Item
	Aggregates []Aggregate
	// Keys are the expressions of GROUP BY and ORDER BY that are neither items nor aggregates.
	Keys []Span
	// GroupAliases are the names that were taken for items where a column would come first.
	GroupAliases []string
	// Obscure is set if the result may depend on more than Items, Keys and Aggregates.
	Obscure bool
}

// Item is an entry of a select list.
type Item struct {
	Span      Span
	Star      bool
	Aggregate bool   // it has one
	Qualifier string // of a star
}

// Aggregate is a call of an aggregate function.
type Aggregate struct {
	Function string
	Distinct bool
	Argument Span // empty in COUNT(*)
	Divides  bool // its argument may carry more digits than it shows
}

// maxGrammarTokens keeps the parser, which recurses, away from huge statements.
const maxGrammarTokens = 20000

// Tagged returns nil for a statement outside that grammar.
func (s *Shape) Tagged() *Tagged {
	s.grammarOnce.Do(func() { s.tagged = s.parse() })
	return s.tagged
}

// RowLocal reports whether the statement's expressions give the same on a copy of a row as on the row.
func (s *Shape) RowLocal() bool {
	return !s.Nested && !s.Volatile && !s.FullText && !s.columns["_rowid"]
}

func (s *Shape) parse() *Tagged {
	if !s.RowLocal() || s.Returning || s.Ignore || len(s.Blocks) == 0 || len(s.words) > maxGrammarTokens ||
		slices.ContainsFunc(s.Refs, func(r Ref) bool { return r.Odd }) {
		return nil
	}
	t, next := &Tagged{}, s.verb
	for n, b := range s.Blocks {
		var between []string
		for ; next < b.All.Start; next++ {
			between = append(between, s.word(next))
		}
		op := Operand{Block: b, Operator: strings.TrimSuffix(strings.Join(between, " "), " DISTINCT")}
		if n == 0 && op.Operator != "" || n > 0 && !setOperators[strings.TrimSuffix(op.Operator, " ALL")] || !s.operand(&op) {
			return nil
		}
		t.Operands, next = append(t.Operands, op), b.All.End
	}
	if next < len(s.words) { // such as UNION VALUES
		return nil
	}
	return t
}

func (s *Shape) operand(op *Operand) bool {
	text := op.All
	if !op.Lock.Empty() {
		text.End = op.Lock.Start
	}
	tree, err := parseShape(s.forParser(text))
	if err != nil {
		return false
	}
	switch tree := tree.(type) {
	case *sqlparser.Update:
		return len(op.Refs) == 1 && tree.Limit == nil && innerJoins(tree.TableExprs)
	case *sqlparser.Delete:
		return len(op.Refs) == 1 && tree.Limit == nil && tree.Targets == nil
	case *sqlparser.Select:
		op.Distinct = tree.Distinct != ""
		s.dissect(op)
		return len(op.Items) == len(tree.SelectExprs) && innerJoins(tree.From)
	}
	return false
}

func innerJoins(tables sqlparser.TableExprs) bool {
	for _, table := range tables {
		switch table := table.(type) {
		case *sqlparser.AliasedTableExpr:
		case *sqlparser.JoinTableExpr:
			if table.Join != sqlparser.JoinStr && table.Join != sqlparser.StraightJoinStr ||
				!innerJoins(sqlparser.TableExprs{table.LeftExpr, table.RightExpr}) {
				return false
			}
		default:
			return false
		}
	}
	return true
}

func parseShape(text string) (tree sqlparser.Statement, err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("the parser failed")
		}
	}()
	return sqlparser.ParseStrictDDL(text)
}

// reserved lists the words that reach the parser as keywords.
var reserved = set("SELECT UPDATE DELETE SET FROM WHERE GROUP BY HAVING ORDER LIMIT OFFSET ASC DESC AS DISTINCT ALL " +
	"JOIN INNER CROSS LEFT RIGHT OUTER NATURAL STRAIGHT_JOIN ON USING USE FORCE IGNORE INDEX KEY FOR INTO WITH " +
	"AND OR XOR NOT IS NULL TRUE FALSE IN BETWEEN LIKE REGEXP RLIKE ESCAPE EXISTS DIV MOD CASE WHEN THEN ELSE END " +
	"INTERVAL BINARY COLLATE DEFAULT CAST CONVERT CHAR SIGNED UNSIGNED DECIMAL INTEGER GROUP_CONCAT SEPARATOR " +
	"CURRENT_TIMESTAMP CURRENT_DATE CURRENT_TIME CURRENT_USER LOCALTIME LOCALTIMESTAMP UTC_DATE UTC_TIME UTC_TIMESTAMP")

// forParser writes a span with no byte of the client's: the parser misreads
// some literals, comments and names, and needs none of them.
func (s *Shape) forParser(span Span) string {
	var text strings.Builder
	for i := span.Start; i < span.End; i++ {
		switch w := s.at(i); {
		case w.upper == "DISTINCTROW":
			text.WriteString("DISTINCT")
		case modifiers[w.upper] && !reserved[w.upper] && w.upper != "QUICK",
			w.kind == tokenWord && s.at(i+1).kind >= tokenString && (w.text[0] == '_' || literalPrefixes[w.upper]):
		case w.kind.literal(), w.kind == tokenVariable:
			text.WriteString("?")
		case w.upper == "XOR":
			text.WriteString("OR")
		case w.kind == tokenSymbol, reserved[w.upper] && (s.word(i+1) != "(" || !callsToo[w.upper]):
			text.WriteString(w.upper)
		default:
			text.WriteString("n")
		}
		text.WriteByte(' ')
	}
	return text.String()
}

var (
	literalPrefixes = set("N DATE TIME TIMESTAMP")
	callsToo        = set("LEFT RIGHT CURRENT_TIMESTAMP LOCALTIME LOCALTIMESTAMP UTC_TIMESTAMP CURRENT_USER")
)
