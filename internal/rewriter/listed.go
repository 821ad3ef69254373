package rewriter

// The scanner finds tables in any syntax, but the engine's shortcuts also rely on what the rest of a
// statement does not do. So they are kept for the syntax that is listed here. This reads only statements
// that a server accepts, and so need not reject wrong ones: it only must not pass over a construct that it does not know.

// recognizer walks a data statement. At the first token that is not listed it stops, and all its loops end.
type recognizer struct {
	*Shape
	i       int
	depth   int
	stopped bool
}

// maxRecursion is above what maxDepth levels of parentheses need.
const maxRecursion = 4 * maxDepth

// recognize sets Unlisted, OtherFunctions and equalities.
func (s *Shape) recognize() {
	r := recognizer{Shape: s, i: s.verb}
	if r.statement(); !r.stopped && r.i == len(s.words) {
		return
	}
	s.Unlisted = "its end"
	if r.i < len(s.words) {
		s.Unlisted = "its syntax at " + s.skeleton(Span{r.i, min(r.i+3, len(s.words))})
	}
}

func (r *recognizer) stop() { r.stopped = true }

// next returns the word at hand, or "" if that is a literal or a quoted name.
func (r *recognizer) next() string {
	if r.stopped {
		return ""
	}
	return r.word(r.i)
}

// take passes over the words if they come next.
func (r *recognizer) take(words ...string) bool {
	if r.stopped || !r.match(r.i, words...) {
		return false
	}
	r.i += len(words)
	return true
}

func (r *recognizer) takeOneOf(words map[string]bool) bool {
	return words[r.next()] && r.take(r.next())
}

func (r *recognizer) takeKind(kind tokenKind) bool {
	if r.stopped || r.i == len(r.words) || r.at(r.i).kind != kind {
		return false
	}
	r.i++
	return true
}

func (r *recognizer) need(words ...string) {
	if !r.take(words...) {
		r.stop()
	}
}

// notNames are the words that are never taken for a column, a table or an alias.
var notNames = set("SELECT FROM WHERE GROUP HAVING ORDER LIMIT UNION EXCEPT INTERSECT FOR LOCK INTO SET ON USING AS WITH " +
	"JOIN INNER CROSS LEFT RIGHT NATURAL STRAIGHT_JOIN USE FORCE IGNORE PARTITION PROCEDURE RETURNING FETCH WHEN THEN ELSE _ROWID")

// notAliases may name a column, but after one they start a clause, here or on some server.
var notAliases = set("WINDOW OFFSET QUALIFY TABLESAMPLE FULL MINUS")

func (r *recognizer) takeName() bool {
	if r.stopped || !r.isName(r.i) || notNames[r.next()] || r.columns["_rowid"] && SameColumn(r.at(r.i).text, "_rowid") {
		return false
	}
	r.i++
	return true
}

// path reads a name with its qualifiers, or a star with them.
func (r *recognizer) path() {
	if !r.takeName() {
		r.stop()
	}
	for r.take(".") {
		if !r.take("*") && !r.takeKind(tokenName) && !r.takeKind(tokenWord) {
			r.stop()
		}
	}
}

func (r *recognizer) list(item func()) {
	for item(); r.take(","); {
		item()
	}
}

// enclosed reads a list in parentheses, which may be empty.
func (r *recognizer) enclosed(item func()) {
	if r.need("("); !r.take(")") {
		r.list(item)
		r.need(")")
	}
}

func (r *recognizer) optionalNames() {
	if r.next() == "(" {
		r.enclosed(r.path)
	}
}

func (r *recognizer) alias() bool {
	return r.take("AS") && (r.takeKind(tokenString) || r.takeName()) || !notAliases[r.next()] && r.takeName()
}

var variableScopes = set("SESSION LOCAL GLOBAL")

func (r *recognizer) statement() {
	r.commonTables()
	switch {
	case r.take("INSERT"), r.take("REPLACE"):
		r.insert()
	case r.take("UPDATE"):
		r.modifiers()
		r.list(r.joinedTables)
		r.need("SET")
		r.list(r.assignment)
		r.rowsToWrite()
	case r.take("DELETE"):
		r.delete()
	case r.take("DO"):
		r.list(r.expression)
	case r.take("SET"):
		r.list(func() {
			r.takeOneOf(variableScopes)
			r.expression()
		})
	default:
		r.query()
	}
}

func (r *recognizer) modifiers() {
	for r.takeOneOf(modifiers) {
	}
}

func (r *recognizer) insert() {
	r.modifiers()
	if r.path(); r.take("PARTITION") {
		r.enclosed(r.path)
	}
	if r.next() == "(" && !startsQuery[r.word(r.i+1)] && r.word(r.i+1) != "(" {
		r.enclosed(r.path)
	}
	switch {
	case r.take("VALUES"), r.take("VALUE"):
		r.list(r.row)
	case r.take("SET"):
		r.list(r.assignment)
	default:
		r.query()
	}
	if r.next() == "AS" && r.alias() {
		r.optionalNames()
	}
	if r.take("ON", "DUPLICATE", "KEY", "UPDATE") {
		r.list(r.assignment)
	}
	r.returning()
}

func (r *recognizer) assignment() {
	if r.path(); !r.take(":=") {
		r.need("=")
	}
	r.expression()
}

func (r *recognizer) row() {
	r.take("ROW")
	r.enclosed(r.expression)
}

func (r *recognizer) delete() {
	if r.modifiers(); r.next() != "FROM" {
		r.list(r.path)
	}
	r.need("FROM")
	if r.list(r.joinedTables); r.take("USING") {
		r.list(r.joinedTables)
	}
	r.rowsToWrite()
	r.returning()
}

func (r *recognizer) rowsToWrite() {
	if r.take("WHERE") {
		r.expression()
	}
	r.orderAndLimit()
}

func (r *recognizer) returning() {
	if r.take("RETURNING") {
		r.list(r.item)
	}
}
