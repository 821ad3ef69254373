package catalog

import (
	"math"
	"regexp"
	"strconv"
	"strings"

	"bstproxy/internal/rewriter"
)

// In names the column within a table alias, or alone if that is empty.
func (c *Column) In(alias string) string {
	if alias == "" {
		return rewriter.Quote(c.Name)
	}
	return alias + "." + rewriter.Quote(c.Name)
}

// Join writes something for each column, with a separator between.
func Join(columns []*Column, separator string, write func(*Column) string) string {
	parts := make([]string, len(columns))
	for i, c := range columns {
		parts[i] = write(c)
	}
	return strings.Join(parts, separator)
}

// List names columns within a table alias.
func List(alias string, columns []*Column) string {
	return Join(columns, ", ", func(c *Column) string { return c.In(alias) })
}

// SameKey is the condition that two aliases have one primary key.
func (l *Layout) SameKey(a, b string) string {
	return Join(l.Key(), " AND ", func(c *Column) string { return c.In(a) + " = " + c.In(b) })
}

// KeyValues lists the key of an alias as values that are equal only for one key, whatever the session's time zone and sql_mode.
func (l *Layout) KeyValues(alias string) string {
	return Join(l.Key(), ", ", func(c *Column) string {
		switch c.DataType {
		case "timestamp":
			return c.exact(alias)
		case "date", "datetime":
			return c.In(alias) + " + 0"
		}
		return c.In(alias)
	})
}

// Temporal reports whether the column holds dates, with or without a time.
func (c *Column) Temporal() bool {
	return c.DataType == "date" || c.DataType == "datetime" || c.DataType == "timestamp"
}

// HasLookalikes reports whether the server may take two values of the column for one.
func (c *Column) HasLookalikes() bool { return c.hidden("") != "" }

// updatedByValue reports whether an UPDATE leaves a row as it is if the column only gets an equal value, as 1.0 is to 1.
// A virtual column may tell the two apart, and then the row is written.
func (c *Column) updatedByValue() bool { return c.DataType == "json" && c.mySQL8 && !c.besideVirtual }

// Rounds reports whether the column keeps numbers or times to a limited number of digits.
func (c *Column) Rounds() bool {
	switch c.DataType {
	case "decimal", "float", "bit", "year", "time":
		return true
	case "double":
		return strings.Contains(c.Type, ",")
	}
	return c.Integer() || c.Temporal()
}

var declaredScale = regexp.MustCompile(`^(?:(?:datetime|timestamp|time)\(|\w+\(\d+,)(\d+)\)`)

// Scale is the number of digits that a column which rounds keeps after the point.
func (c *Column) Scale() (digits int) {
	if parts := declaredScale.FindStringSubmatch(c.Type); parts != nil {
		digits, _ = strconv.Atoi(parts[1])
	}
	return digits
}

func isTimestamp(c *Column) bool { return c.DataType == "timestamp" }

var integerBits = map[string]int{"tinyint": 8, "smallint": 16, "mediumint": 24, "int": 32, "bigint": 64}

// Integer reports whether the column is of an integer type.
func (c *Column) Integer() bool { return integerBits[c.DataType] > 0 }

// Listed reports whether the column is an ENUM or a SET.
func (c *Column) Listed() bool { return c.DataType == "enum" || c.DataType == "set" }

// WideSet reports whether the column may be a SET with too many members for a double, as which MySQL adds and compares it.
func (c *Column) WideSet() bool { return c.DataType == "set" && strings.Count(c.Type, ",") >= 48 }

// Holds reports whether an integer column stores n as it is.
func (c *Column) Holds(n int64) bool {
	bits := integerBits[c.DataType]
	if strings.Contains(c.Type, "unsigned") {
		return n >= 0 && uint64(n) <= uint64(math.MaxUint64)>>(64-bits)
	}
	return n>>(bits-1) == 0 || n>>(bits-1) == -1
}

// exact is an expression whose text differs wherever the stored values do,
// whatever the collation, the time zone or the display precision.
func (c *Column) exact(alias string) string {
	if c.WideSet() {
		return "CAST(" + c.In(alias) + " AS UNSIGNED)"
	}
	switch c.DataType {
	case "float", "double":
		return c.In(alias) + " + 0e0"
	case "enum", "set", "bit":
		return c.In(alias) + " + 0"
	case "timestamp":
		return "IF(" + c.In(alias) + " IS NULL, NULL, IFNULL(UNIX_TIMESTAMP(" + c.In(alias) + "), 0))"
	case "tinyint", "smallint", "mediumint", "int", "bigint", "decimal", "date", "datetime", "time", "year":
		return c.In(alias)
	}
	return "SHA2(" + c.In(alias) + ", 256)"
}

// hidden is an expression for what differs between some values that are equal and print alike, or "".
func (c *Column) hidden(alias string) string {
	value := c.In(alias)
	switch {
	case c.DataType == "float" || c.DataType == "double":
		return "ATAN2(" + value + ", -1) < 0" // the sign of a zero
	case c.DataType != "json":
		return ""
	case c.mySQL8: // a date prints as a string does, and a decimal as a double
		return "(SELECT BIT_XOR(CAST(CONV(LEFT(SHA2(CONCAT_WS(',', _bst_n, JSON_TYPE(_bst_part)), 256), 16), 16, 10) AS UNSIGNED))" +
			" FROM JSON_TABLE(JSON_EXTRACT(" + value + ", '$', '$**.*', '$**[*]'), '$[*]'" +
			" COLUMNS (_bst_n FOR ORDINALITY, _bst_part JSON PATH '$')) _bst_parts)"
	}
	return "SHA2(CONCAT_WS(',', JSON_SEARCH(" + value + ", 'all', '%') /*!50722 , JSON_STORAGE_SIZE(" + value + ") */), 256)"
}

// Digest is an expression that is equal for two rows exactly when those columns are.
func Digest(alias string, columns []*Column) string { return currentEdition.digest(alias, columns) }

func (e edition) digest(alias string, columns []*Column) string {
	if len(columns) == 0 {
		return "'-'"
	}
	field := func(expression string) string { return "IFNULL(CAST(" + expression + " AS BINARY),'n')" }
	return "SHA2(CONCAT_WS(','," + Join(columns, ",", func(c *Column) string {
		if e == firstEdition || c.hidden(alias) == "" {
			return field(c.exact(alias))
		}
		return field(c.exact(alias)) + "," + field(c.hidden(alias))
	}) + "), 256)"
}

// changed is the condition, in a trigger, that an update changed any of the columns.
func (e edition) changed(columns []*Column) string {
	same := Join(columns, " AND ", func(c *Column) string {
		switch {
		case c.DataType == "char" || c.DataType == "varchar":
			return "CAST(" + c.In("OLD") + " AS BINARY) <=> CAST(" + c.In("NEW") + " AS BINARY)"
		case e != firstEdition && c.updatedByValue():
			return c.In("OLD") + " <=> " + c.In("NEW")
		}
		return c.exact("OLD") + " <=> " + c.exact("NEW")
	})
	// These cost more, and are reached only if nothing else has changed.
	for _, c := range columns {
		if e != firstEdition && !c.updatedByValue() && c.hidden("OLD") != "" {
			same += " AND (" + c.hidden("OLD") + ") <=> (" + c.hidden("NEW") + ")"
		}
	}
	return "NOT (" + same + ")"
}

// equalTo is the condition, in a trigger, that a column has the value of a column of the trigger's row.
// MySQL would look a timestamp up by its local time, which in the hour that comes twice is another's too.
func (c *Column) equalTo(alias, value string) string {
	if c.DataType == "timestamp" {
		return "UNIX_TIMESTAMP(" + c.In(alias) + ") <=> UNIX_TIMESTAMP(" + value + ")"
	}
	return c.In(alias) + " = " + value
}
