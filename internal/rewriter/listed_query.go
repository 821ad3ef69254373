package rewriter

var (
	startsQuery = set("SELECT WITH VALUES TABLE")
	quantifiers = set("ALL DISTINCT")
	directions  = set("ASC DESC")
)

func (r *recognizer) commonTables() {
	if !r.take("WITH") {
		return
	}
	r.take("RECURSIVE")
	r.list(func() {
		r.path()
		r.optionalNames()
		r.need("AS")
		r.enclosed(r.query)
	})
}

func (r *recognizer) query() {
	r.commonTables()
	r.queryOperand()
	r.restOfQuery()
}

func (r *recognizer) restOfQuery() {
	for r.queryTail(); r.takeOneOf(setOperators); r.queryTail() {
		r.takeOneOf(quantifiers)
		r.queryOperand()
	}
}

func (r *recognizer) queryOperand() {
	switch {
	case r.take("SELECT"):
		r.block()
	case r.take("VALUES"):
		r.list(r.row)
	case r.take("TABLE"):
		r.path()
	default:
		r.enclosed(r.query)
	}
}

func (r *recognizer) block() {
	r.modifiers()
	r.list(r.item)
	if r.into(); r.take("FROM") {
		r.list(r.joinedTables)
	}
	if r.take("WHERE") {
		r.expression()
	}
	if r.take("GROUP", "BY") {
		r.list(r.sortKey)
		r.take("WITH", "ROLLUP")
	}
	if r.take("HAVING") {
		r.expression()
	}
	if r.take("WINDOW") {
		r.list(func() {
			r.path()
			r.need("AS")
			r.window()
		})
	}
}

func (r *recognizer) item() {
	if r.take("*") {
		return
	}
	if r.expression(); !r.takeKind(tokenString) {
		r.alias()
	}
}

func (r *recognizer) sortKey() {
	r.expression()
	r.takeOneOf(directions)
}

func (r *recognizer) into() {
	if r.word(r.i) == "INTO" && r.at(r.i+1).kind == tokenVariable && r.take("INTO") {
		r.list(r.operand)
	}
}

func (r *recognizer) queryTail() {
	r.orderAndLimit()
	r.into()
	r.lockClause()
	r.into()
}

func (r *recognizer) count() {
	if !r.takeKind(tokenNumber) && !r.takeKind(tokenParam) {
		r.stop()
	}
}

func (r *recognizer) orderAndLimit() {
	if r.take("ORDER", "BY") {
		r.list(r.sortKey)
	}
	if r.take("LIMIT") {
		if r.count(); r.take(",") || r.take("OFFSET") {
			r.count()
		}
	}
}

// lockClause lists those that lock every table of their block. So it lacks OF.
func (r *recognizer) lockClause() {
	if !r.take("FOR", "UPDATE") && !r.take("FOR", "SHARE") && !r.take("LOCK", "IN", "SHARE", "MODE") {
		return
	}
	if r.take("WAIT") {
		r.count()
	} else if !r.take("NOWAIT") {
		r.take("SKIP", "LOCKED")
	}
}

var (
	joinKinds   = set("INNER CROSS LEFT RIGHT OUTER NATURAL")
	indexHints  = set("USE FORCE IGNORE")
	indexWords  = set("INDEX KEY")
	joinStarter = set("JOIN STRAIGHT_JOIN")
)

func (r *recognizer) joinedTables() {
	for r.table(); ; {
		switch {
		case r.take("ON"):
			if r.next() == "DUPLICATE" {
				r.i-- // it belongs to the INSERT
				return
			}
			r.expression()
		case r.match(r.i, "USING", "(") && r.take("USING"):
			r.enclosed(r.path)
		case r.takeOneOf(joinKinds):
		case r.takeOneOf(joinStarter):
			r.table()
		default:
			return
		}
	}
}

func (r *recognizer) table() {
	if r.match(r.i, "LATERAL", "(") {
		r.take("LATERAL")
	}
	switch {
	case r.take("JSON_TABLE", "("):
		r.list(r.expression)
		if r.need("COLUMNS"); !r.stopped { // they have no expressions
			r.i = min(r.closing(r.i)+1, len(r.words))
		}
		r.need(")")
	case r.next() == "(":
		r.parenthesized(r.joinedTables)
	default:
		if r.path(); r.take("PARTITION") {
			r.enclosed(r.path)
		}
	}
	if r.alias() {
		r.optionalNames()
	}
	for r.takeOneOf(indexHints) {
		if !r.takeOneOf(indexWords) || r.take("FOR") && !r.take("JOIN") && !r.take("ORDER", "BY") && !r.take("GROUP", "BY") {
			r.stop()
		}
		r.enclosed(r.path)
	}
}

// parenthesized reads a query, or a list of items. A first item in parentheses of its own may turn out to start a query.
func (r *recognizer) parenthesized(item func()) {
	r.need("(")
	switch {
	case r.match(r.i, "VALUES", "("): // the function, or rows, which read as calls of it
		r.list(r.expression)
	case startsQuery[r.next()]:
		r.query()
	default:
		r.list(item)
	}
	r.restOfQuery()
	r.need(")")
}

var frameWords = set("ROWS RANGE BETWEEN AND UNBOUNDED PRECEDING FOLLOWING CURRENT ROW")

func (r *recognizer) window() {
	if r.need("("); !frameWords[r.next()] {
		r.takeName()
	}
	if r.take("PARTITION", "BY") {
		r.list(r.expression)
	}
	if r.take("ORDER", "BY") {
		r.list(r.sortKey)
	}
	for !r.stopped && !r.take(")") {
		if !r.takeOneOf(frameWords) {
			r.operand()
		}
	}
}
