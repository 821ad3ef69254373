package engine

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
)

// value reads a literal, or a parameter as the literal that it equals.
func (r *Request) value(span rewriter.Span) rewriter.Literal {
	l := r.Literal(span)
	if l.Kind != rewriter.Param {
		return l
	}
	if r.via != nil {
		return r.via.Literal(r.via.Arguments()[l.Index])
	}
	if l.Index < len(r.Params) {
		if n, ok := r.Params[l.Index].Integer(); ok {
			return rewriter.Literal{Kind: rewriter.Number, Text: strconv.FormatInt(n, 10)}
		}
		if text, ok := r.Params[l.Index].Text(); ok {
			return rewriter.Literal{Kind: rewriter.String, Text: string(text)}
		}
	}
	return rewriter.Literal{}
}

func (r *Request) stringValue(span rewriter.Span) (string, bool) {
	l := r.value(span)
	return l.Text, l.Kind == rewriter.String
}

// integer accepts only spellings that every comparison and conversion takes for that integer.
func integer(l rewriter.Literal) (int64, bool) {
	n, err := strconv.ParseInt(l.Text, 10, 64)
	exactAsDouble := len(l.Text) < 16 && strconv.FormatInt(n, 10) == l.Text
	return n, err == nil && (l.Kind == rewriter.Number || l.Kind == rewriter.String && exactAsDouble)
}

const maxPortable = 4096

func binaryType(c *catalog.Column) bool { return c.DataType == "binary" || c.DataType == "varbinary" }

var (
	plainDecimal = regexp.MustCompile(`^-?\d{1,15}(\.\d{1,15})?$`)
	plainTime    = regexp.MustCompile(`^[01]\d:[0-5]\d:[0-5]\d$`)
)

// listedLiteral reports whether no setting, and no type that the server derives for a parameter, changes how
// the literal compares with the column. An offset in a time, a zero date, and a number that must be rounded all depend on those.
func listedLiteral(c *catalog.Column, l rewriter.Literal) bool {
	n, isInteger := integer(l)
	text := l.Kind == rewriter.String || l.Kind == rewriter.Bytes
	switch c.DataType {
	case "tinyint", "smallint", "mediumint", "int", "bigint":
		return isInteger || l.Kind == rewriter.Number && (fitsScale(c, l.Text) || isDigits(l.Text))
	case "year": // whether 1 is 2001 depends on the form of the value
		return isInteger && n >= 1901 && n <= 2155
	case "bit":
		return l.Kind == rewriter.Number && isDigits(l.Text)
	case "decimal", "double":
		return (l.Kind == rewriter.Number || l.Kind == rewriter.String) && fitsScale(c, l.Text)
	case "char", "varchar", "enum", "uuid", "inet4", "inet6":
		return l.Kind == rewriter.String
	case "binary", "varbinary":
		return text || l.Kind == rewriter.Bits
	case "date":
		return l.Kind == rewriter.String && isTime(time.DateOnly, l.Text)
	case "datetime":
		return l.Kind == rewriter.String && (isTime(time.DateOnly, l.Text) || isTime(time.DateTime, l.Text) ||
			c.Type == "datetime(3)" && isTime(time.DateTime+".999", l.Text) || c.Type == "datetime(6)" && isTime(time.DateTime+".999999", l.Text) ||
			c.Type == "datetime(6)" && isTime(time.DateTime+".000000", l.Text))
	case "time":
		return l.Kind == rewriter.String && plainTime.MatchString(l.Text)
	}
	return false
}

func fitsScale(c *catalog.Column, number string) bool {
	_, fraction, _ := strings.Cut(number, ".")
	return plainDecimal.MatchString(number) && (!c.Rounds() || len(strings.TrimRight(fraction, "0")) <= c.Scale())
}

func isDigits(text string) bool { return strings.Trim(text, "0123456789") == "" }

func isTime(layout, text string) bool {
	at, err := time.Parse(layout, text)
	return err == nil && at.Format(layout) == text && at.Year() > 0
}

// portable writes a literal so that it compares with the column on our connection
// as it does on the client's, or returns "".
func (x *run) portable(c *catalog.Column, l rewriter.Literal) string {
	switch {
	case len(l.Text) > maxPortable || !listedLiteral(c, l):
	case l.Kind == rewriter.Number, l.Kind == rewriter.Bits:
		return l.Text
	case l.Kind == rewriter.Bytes:
		return fmt.Sprintf("_binary X'%x'", l.Text)
	case l.Kind != rewriter.String || x.settings.converts || !x.readAlike():
	case binaryType(c):
		return fmt.Sprintf("_binary X'%x'", l.Text)
	default:
		return fmt.Sprintf("_%s X'%x'", x.settings.literalsIn, l.Text)
	}
	return ""
}

// portableFilter writes a filter, on the given column, for our connection, or returns "".
func (x *run) portableFilter(c *catalog.Column, f rewriter.Filter) string {
	operands := make([]string, len(f.Operands))
	for i, span := range f.Operands {
		if operands[i] = x.portable(c, x.value(span)); operands[i] == "" {
			return ""
		}
	}
	if f.Operator == "BETWEEN" {
		return c.In("") + " BETWEEN " + operands[0] + " AND " + operands[1]
	}
	return c.In("") + " " + f.Operator + " (" + strings.Join(operands, ", ") + ")"
}

// oddNullTest reports whether IS NULL may match a zero date or the last generated id. It does so only in the table's own WHERE.
func (x *run) oddNullTest() bool {
	return slices.ContainsFunc(x.NullTested, func(name string) bool {
		return slices.ContainsFunc(x.plan.uses, func(u *use) bool {
			return u.Layout == nil || slices.ContainsFunc(u.Layout.Columns, func(c *catalog.Column) bool {
				return rewriter.SameColumn(c.Name, name) && (strings.HasPrefix(c.DataType, "date") && !c.Nullable || c.AutoIncrement && x.settings.autoIsNull)
			})
		})
	})
}

// storedAsIs reports whether the column would hold exactly this value, with no rounding, cutting or padding.
func (x *run) storedAsIs(c *catalog.Column, l rewriter.Literal) bool {
	text := l.Kind == rewriter.String || l.Kind == rewriter.Bytes
	switch n, isInteger := integer(l); {
	case c.Generated:
		return false
	case c.Integer():
		return isInteger && c.Holds(n) && (n != 0 || !c.AutoIncrement)
	case c.DataType == "char" || c.DataType == "varchar":
		same := isASCII(l.Text) || c.Charset == "utf8mb4" && x.Dialect.Charset == "utf8mb4" && utf8.ValidString(l.Text)
		return l.Kind == rewriter.String && same && l.Text != "" && !strings.HasSuffix(l.Text, " ") && int64(utf8.RuneCountInString(l.Text)) <= c.Length
	case c.DataType == "date" || c.DataType == "datetime":
		layout := map[string]string{"date": time.DateOnly, "datetime": time.DateTime}[c.DataType]
		return l.Kind == rewriter.String && isTime(layout, l.Text)
	case c.DataType == "binary":
		return text && int64(len(l.Text)) == c.Length
	}
	return c.DataType == "varbinary" && text && int64(len(l.Text)) <= c.Length
}

func isASCII(text string) bool {
	for i := range len(text) {
		if text[i] > '~' {
			return false
		}
	}
	return true
}
