package rewriter

import (
	"slices"
	"strings"
)

var (
	prefixOperators = set("NOT ! - + ~ BINARY")
	infixOperators  = set("= <=> <> != < <= > >= + - * / % ^ & | << >> && || := -> ->> AND OR XOR DIV MOD LIKE REGEXP RLIKE ESCAPE BETWEEN IN")
	truthValues     = set("NULL TRUE FALSE UNKNOWN")
	timeUnits       = set("MICROSECOND SECOND MINUTE HOUR DAY WEEK MONTH QUARTER YEAR SECOND_MICROSECOND MINUTE_MICROSECOND MINUTE_SECOND " +
		"HOUR_MICROSECOND HOUR_SECOND HOUR_MINUTE DAY_MICROSECOND DAY_SECOND DAY_MINUTE DAY_HOUR YEAR_MONTH")
	subqueryWords = set("EXISTS ANY SOME ALL ROW")

	arithmeticOperators = set("+ - * / % ^ & | << >> -> ->> DIV MOD")
	equalityOperators   = set("= <=> <> != IN")
)

// expression needs only enough precedence to find the sides of an equality.
func (r *recognizer) expression() {
	var open equality
	for more := true; more && !r.stopped; {
		for r.take("NOT") {
		}
		side := r.arithmetic()
		if !open.left.Empty() && !r.stopped {
			open.right = side
			r.equalities = append(r.equalities, open)
		}
		open = equality{}
		if equalityOperators[r.next()] {
			open = equality{left: side, in: r.next() == "IN"}
		}
		more = r.operator()
	}
}

func (r *recognizer) arithmetic() Span {
	start := r.i
	for more := true; more && !r.stopped; more = r.takeOneOf(arithmeticOperators) {
		for r.takeOneOf(prefixOperators) {
		}
		r.operand()
	}
	return Span{start, r.i}
}

// operator reads what follows an operand, and reports whether another must come.
func (r *recognizer) operator() bool {
	for {
		switch next := r.next(); {
		case next == "," || next == ")":
			return false
		case r.take("IS"):
			if r.take("NOT"); !r.takeOneOf(truthValues) {
				r.stop()
			}
		case r.take("COLLATE"):
			r.charsetName()
		default:
			if next == "NOT" && infixOperators[r.word(r.i+1)] {
				r.take("NOT")
			}
			return r.takeOneOf(infixOperators) || r.take("SOUNDS", "LIKE") || r.take("MEMBER", "OF")
		}
	}
}

func (r *recognizer) charsetName() {
	if !r.takeKind(tokenString) && !r.takeName() {
		r.stop()
	}
}

func (r *recognizer) operand() {
	if r.depth++; r.depth > maxRecursion {
		r.stop()
	}
	switch next := r.next(); {
	case r.stopped, r.literal(), r.takeKind(tokenVariable):
	case next == "(":
		r.parenthesized(r.expression)
	case subqueryWords[next] && r.word(r.i+1) == "(":
		r.take(next)
		r.parenthesized(r.expression)
	case r.take("CASE"):
		r.cases()
	case r.take("INTERVAL"):
		r.expression()
		r.takeOneOf(timeUnits)
	case r.take("NEXT", "VALUE", "FOR"), r.take("PREVIOUS", "VALUE", "FOR"):
		r.path()
	default:
		if name, after := r.name(r.i); r.isName(r.i) && r.word(after) == "(" {
			r.call(name, after)
		} else {
			r.path()
		}
	}
	r.depth--
}

func (r *recognizer) literal() bool {
	prefix, following := r.next(), r.at(r.i+1).kind
	introduces := strings.HasPrefix(prefix, "_") && Charset(strings.ToLower(prefix[1:])).Listed()
	if following == tokenString && (introduces || literalPrefixes[prefix]) || following == tokenBits && introduces {
		r.i++
	}
	if !r.at(r.i).kind.literal() {
		return false
	}
	// Strings side by side are one.
	for r.i++; r.at(r.i-1).kind == tokenString && r.at(r.i).kind == tokenString; {
		r.i++
	}
	return true
}

func (r *recognizer) cases() {
	if r.next() != "WHEN" {
		r.expression()
	}
	for r.take("WHEN") {
		r.expression()
		r.need("THEN")
		r.expression()
	}
	if r.take("ELSE") {
		r.expression()
	}
	r.need("END")
}

// argumentWords stand between the arguments of functions such as TRIM and GROUP_CONCAT.
var argumentWords = set(", * DISTINCT ALL LEADING TRAILING BOTH FROM FOR USING ORDER BY ASC DESC SEPARATOR LIMIT OFFSET")

func (r *recognizer) call(name Name, open int) {
	builtin := r.next() // a quoted or qualified name is a stored function's
	if !functions[builtin] && !aggregateNames[builtin] && !volatileCalls[builtin] && !effectCalls[builtin] && !slices.Contains(r.OtherFunctions, name) {
		r.OtherFunctions = append(r.OtherFunctions, name)
	}
	for r.i = open + 1; !r.stopped && !r.take(")"); {
		switch {
		case r.take("AS"), r.take("RETURNING"), builtin == "CONVERT" && r.take(","):
			r.dataType()
		case r.take("USING"):
			r.charsetName()
		case r.takeOneOf(argumentWords):
		default:
			if r.expression(); !argumentWords[r.next()] && r.next() != ")" && r.next() != "AS" && r.next() != "RETURNING" {
				r.stop()
			}
		}
	}
	if r.take("OVER") && !r.takeName() {
		r.window()
	}
}

var typeWords = set("BINARY CHAR NCHAR VARCHAR DATE DATETIME TIME YEAR DECIMAL DEC DOUBLE PRECISION FLOAT REAL SIGNED UNSIGNED INTEGER INT JSON UUID INET4 INET6")

func (r *recognizer) dataType() {
	for {
		switch {
		case r.take("CHARACTER", "SET"), r.take("CHARSET"), r.take("COLLATE"):
			r.charsetName()
		case r.next() == "(":
			r.enclosed(r.count)
		case !r.takeOneOf(typeWords):
			if r.next() != ")" {
				r.stop()
			}
			return
		}
	}
}
