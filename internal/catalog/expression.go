package catalog

import (
	"slices"
	"strings"
	"unicode"

	"bstproxy/internal/rewriter"
)

// steadyForms are the parts of an expression whose meaning no setting of a session changes.
var steadyForms = strings.Fields(`name string number , + - * % = <> < <= > >= <=> & | ^ ~ << >> AND OR XOR NOT IS NULL TRUE FALSE IN BETWEEN LIKE
	CASE WHEN THEN ELSE END IF IFNULL NULLIF COALESCE GREATEST LEAST ABS FLOOR CEILING ROUND MOD DIV CHECK ENFORCED
	CONCAT CONCAT_WS LOWER UPPER LCASE UCASE LEFT RIGHT SUBSTR TRIM REPLACE LENGTH OCTET_LENGTH CHAR_LENGTH HEX UNHEX MD5 SHA SHA2 CRC32
	JSON_VALID JSON_EXTRACT JSON_UNQUOTE JSON_VALUE JSON_LENGTH _UTF8MB4 _UTF8MB3 _LATIN1 _ASCII`)

func (l *Layout) named(expression rewriter.Terms) (columns []*Column) {
	for _, t := range expression.Flat() {
		if c := l.Column(t.Text); t.Form == rewriter.NameForm && c != nil {
			columns = append(columns, c)
		}
	}
	return columns
}

// uses reports whether the expression names a column that passes the test.
func (l *Layout) uses(expression rewriter.Terms, test func(*Column) bool) bool {
	return slices.ContainsFunc(l.named(expression), test)
}

func hasForm(expression rewriter.Terms, forms ...string) bool {
	return slices.ContainsFunc(expression.Flat(), func(t rewriter.Term) bool { return slices.Contains(forms, t.Form) })
}

// steady reports whether an expression has one value for a row, whoever writes it.
func (l *Layout) steady(expression rewriter.Terms) bool {
	if slices.ContainsFunc(expression.Flat(), func(t rewriter.Term) bool { return !slices.Contains(steadyForms, t.Form) }) {
		return false
	}
	subtracts := hasForm(expression, "-") // see NO_UNSIGNED_SUBTRACTION
	return !l.uses(expression, func(c *Column) bool {
		return c.DataType == "timestamp" || c.Virtual || subtracts && strings.Contains(c.Type, "unsigned")
	})
}

// readsPadded reports whether PAD_CHAR_TO_FULL_LENGTH may change the expression's value.
func (l *Layout) readsPadded(expression rewriter.Terms) bool {
	return l.uses(expression, func(c *Column) bool { return c.DataType == "char" })
}

// readsZone reports whether time_zone may change the expression's value, given the columns of which that is known.
func (l *Layout) readsZone(expression rewriter.Terms, zoned map[*Column]bool) bool {
	return hasForm(expression, "FROM_UNIXTIME", "UNIX_TIMESTAMP") ||
		l.uses(expression, func(c *Column) bool { return zoned[c] || c.DataType == "timestamp" })
}

func (l *Layout) isDateOfTimestamp(expression rewriter.Terms) bool {
	return expression.Flat().Form() == "CAST name AS DATE " && l.uses(expression, func(c *Column) bool { return c.DataType == "timestamp" && !c.Generated })
}

// mayBeMangled reports whether SHOW CREATE TABLE may have changed a string. It puts question marks
// for four-byte characters, and converts others without changing the character set that it names.
func mayBeMangled(expression rewriter.Terms) bool {
	charset := ""
	for _, t := range expression.Flat() {
		isASCII := !strings.ContainsFunc(t.Text, func(r rune) bool { return r > unicode.MaxASCII })
		converted := strings.HasPrefix(charset, "_") && !strings.HasPrefix(charset, "_UTF8") && !isASCII
		if t.Form == rewriter.StringForm && (strings.Contains(t.Text, "?") || converted) {
			return true
		}
		charset = t.Form
	}
	return false
}
