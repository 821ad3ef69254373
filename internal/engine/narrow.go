package engine

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
)

// level is how finely the versions of a key must be told apart for a statement.
type level uint8

const (
	byValuesRead level = iota + 1 // by whether they pass its filters, and by the columns that it reads
	byKeys                        // and by the columns of keys and foreign keys
	byVersion                     // one by one, since it may write them
)

// candidates returns the heads that the statement can meet by naming their table.
// With since above 0 they include heads cleared in that epoch or later.
func (x *run) candidates(u *use, since int64) map[*head]level {
	found := map[*head]level{}
	add := func(heads []*head, l level) {
		x.e.mu.Lock()
		defer x.e.mu.Unlock()
		for _, h := range heads {
			if h != nil && (u.table.live[h] || since > 0 && h.clearedAt >= since) {
				found[h] = max(found[h], l)
			}
		}
	}
	// The backend cannot be asked which versions a program would write.
	indirectly := byValuesRead
	if u.Written {
		indirectly = byVersion
	}
	if u.Unbounded {
		add(x.allHeads(u), indirectly)
	}
	for _, view := range u.Through {
		add(x.headsByKey(u, x.viewFilters(u, view)), indirectly)
	}
	for _, i := range u.Refs {
		ref := x.Refs[i]
		if x.Kind != rewriter.Insert || !ref.Target {
			add(x.headsByKey(u, x.filters(u.Layout, ref)), byValuesRead)
			continue
		}
		switch heads, exact := x.headsInserted(u, ref); {
		case exact && x.Upsert:
			add(heads, byVersion)
		case exact:
			add(heads, byKeys)
		case x.Upsert:
			add(x.allHeads(u), byVersion)
		}
	}
	return found
}

func (x *run) allHeads(u *use) []*head {
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	heads := make([]*head, 0, len(u.table.heads))
	for _, h := range u.table.heads {
		heads = append(heads, h)
	}
	return heads
}

// columnFilter is a filter of the statement on one of a table's columns.
type columnFilter struct {
	rewriter.Filter
	column *catalog.Column
}

// filters returns those that surely are about the given reference.
func (x *run) filters(l *catalog.Layout, ref rewriter.Ref) (found []columnFilter) {
	namesakes := 0
	for _, i := range ref.Block.Refs {
		if strings.EqualFold(x.Refs[i].Alias, ref.Alias) {
			namesakes++
		}
	}
	if namesakes > 1 || ref.Odd || ref.Shadowed {
		return nil
	}
	for _, f := range ref.Block.Filters {
		column := &catalog.Column{Name: f.Column}
		if l != nil {
			column = l.Column(f.Column)
		} else if f.Qualifier == "" {
			continue // without a layout, it may be another table's
		}
		if column != nil && (f.Qualifier == ref.Alias || f.Qualifier == "" && !x.Has("USING") && !x.Has("NATURAL")) {
			found = append(found, columnFilter{f, column})
		}
	}
	return found
}

// viewFilters returns the filters on a view as filters on the table behind it.
func (x *run) viewFilters(u *use, view catalog.ViewRef) (found []columnFilter) {
	if u.Layout == nil {
		return nil
	}
	var columns catalog.Layout
	for name := range view.Columns {
		columns.Columns = append(columns.Columns, &catalog.Column{Name: name})
	}
	for _, f := range x.filters(&columns, x.Refs[view.Ref]) {
		found = append(found, columnFilter{f.Filter, u.Layout.Column(view.Columns[f.column.Name])})
	}
	return found
}

// maxKeys bounds the keys that are looked up in memory for one statement.
const maxKeys = 4096

func (x *run) headsByKey(u *use, filters []columnFilter) []*head {
	filters = slices.DeleteFunc(filters, func(f columnFilter) bool { return u.Layout == nil || !slices.Contains(u.Layout.Key(), f.column) })
	if len(filters) == 0 {
		return x.allHeads(u)
	}
	if keys, ok := x.integerKeys(u, filters); ok {
		return x.lookUp(u, keys)
	}
	var conditions []string
	for _, f := range filters {
		operands := make([]string, len(f.Operands))
		for i, span := range f.Operands {
			operands[i] = x.portable(f.column, x.value(span))
		}
		if slices.Contains(operands, "") {
			x.guessed = true
		} else {
			conditions = append(conditions, f.column.In("")+" "+comparison(f.Operator, operands))
		}
	}
	if len(conditions) > 0 {
		if heads, err := x.probe(u, u.Layout.Keys, strings.Join(conditions, " AND ")); err == nil {
			return heads
		}
	}
	x.guessed = true
	return x.allHeads(u)
}

func comparison(operator string, operands []string) string {
	if operator == "BETWEEN" {
		return "BETWEEN " + operands[0] + " AND " + operands[1]
	}
	return operator + " (" + strings.Join(operands, ", ") + ")"
}

// integerKeys lists the keys that the filters allow, if they fix each key column to integers.
func (x *run) integerKeys(u *use, filters []columnFilter) ([]string, bool) {
	keys := []string{""}
	for _, column := range u.Layout.Key() {
		at := slices.IndexFunc(filters, func(f columnFilter) bool { return f.column == column && (f.Operator == "=" || f.Operator == "IN") })
		if at < 0 || !column.Integer() || len(keys)*len(filters[at].Operands) > maxKeys {
			return nil, false
		}
		var longer []string
		for _, span := range filters[at].Operands {
			n, ok := integer(x.value(span))
			if !ok {
				return nil, false
			}
			for _, key := range keys {
				longer = append(longer, strings.TrimPrefix(key+","+strconv.FormatInt(n, 10), ","))
			}
		}
		keys = longer
	}
	return keys, true
}

func (x *run) lookUp(u *use, keys []string) (heads []*head) {
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	for _, key := range keys {
		if h := u.table.byKey[key]; h != nil {
			heads = append(heads, h)
		}
	}
	return heads
}

// probe asks on a connection of ours: on the client's it would take a snapshot or lock a gap.
func (x *run) probe(u *use, table rewriter.Name, where string) (heads []*head, err error) {
	err = x.e.dirtyRead(func(c *conn) error {
		heads, err = x.findHeads(c, u.table, "SELECT DISTINCT _bst_key FROM "+table.SQL()+" WHERE "+where)
		return err
	})
	return heads, err
}

func (x *run) findHeads(c *conn, t *table, sql string) (heads []*head, err error) {
	rows, err := c.query(sql)
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	for _, row := range rows {
		if h := t.heads[row.Int(0)]; h != nil {
			heads = append(heads, h)
		}
	}
	return heads, err
}

// value reads a literal, or a parameter as the literal that it equals.
func (r *Request) value(span rewriter.Span) rewriter.Literal {
	l := r.Literal(span)
	if l.Kind != rewriter.Param {
		return l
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

// integer accepts only spellings that every comparison and conversion takes for that integer.
func integer(l rewriter.Literal) (int64, bool) {
	n, err := strconv.ParseInt(l.Text, 10, 64)
	exactAsDouble := len(l.Text) < 16 && strconv.FormatInt(n, 10) == l.Text
	return n, err == nil && (l.Kind == rewriter.Number || l.Kind == rewriter.String && exactAsDouble)
}

const maxPortable = 4096

func binaryType(c *catalog.Column) bool { return c.DataType == "binary" || c.DataType == "varbinary" }

// portable writes a literal so that it compares with the column on our connection
// as it does on the client's, or returns "".
func (x *run) portable(c *catalog.Column, l rewriter.Literal) string {
	switch {
	case c.DataType == "timestamp" || len(l.Text) > maxPortable:
	case l.Kind == rewriter.Number, l.Kind == rewriter.Bits:
		return l.Text
	case l.Kind == rewriter.Bytes:
		return fmt.Sprintf("_binary X'%x'", l.Text)
	case l.Kind != rewriter.String || x.settings.converts || !x.spliceable():
	case binaryType(c):
		return fmt.Sprintf("_binary X'%x'", l.Text)
	default:
		return fmt.Sprintf("_%s X'%x'", x.settings.literalsIn, l.Text)
	}
	return ""
}

// spliceable reports whether the statement's text would now be read, within SQL of ours, as it is by itself.
func (x *run) spliceable() bool {
	return x.Dialect == x.settings.dialect && x.Database == x.settings.database && !x.Tuned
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
	case c.DataType == "binary":
		return text && int64(len(l.Text)) == c.Length
	}
	return c.DataType == "varbinary" && text && int64(len(l.Text)) <= c.Length
}

// insertedValue returns what a row of an INSERT gives a column.
func (x *run) insertedValue(l *catalog.Layout, v *rewriter.Values, row []rewriter.Span, c *catalog.Column) rewriter.Literal {
	at := slices.Index(l.Pick(func(c *catalog.Column) bool { return !c.Invisible }), c)
	if len(v.Columns) > 0 {
		if at = slices.IndexFunc(v.Columns, func(name string) bool { return strings.EqualFold(name, c.Name) }); !isASCII(strings.Join(v.Columns, "")) && at < 0 {
			return rewriter.Literal{}
		}
	}
	if at < 0 || at >= len(row) {
		return rewriter.Literal{Kind: rewriter.Default}
	}
	return x.value(row[at])
}

// headsInserted returns the heads with a version that an inserted row collides with,
// if the text shows that. A generated key is checked after the insert.
func (x *run) headsInserted(u *use, ref rewriter.Ref) (heads []*head, exact bool) {
	values, l := ref.Block.Insert, u.Layout
	if values == nil {
		return nil, false
	}
	var keys, conditions []string
	for _, row := range values.Rows {
		for n, index := range l.Uniques {
			var texts, equal []string
			for i, c := range index.Columns {
				v := x.insertedValue(l, values, row, c)
				if c.AutoIncrement && (v.Kind == rewriter.Null || v.Kind == rewriter.Default) {
					break
				}
				literal := x.portable(c, v)
				if !x.storedAsIs(c, v) || literal == "" || index.Prefixes[i] > 0 {
					return nil, false
				}
				if number, _ := integer(v); c.Integer() {
					texts = append(texts, strconv.FormatInt(number, 10))
				}
				equal = append(equal, c.In("")+" = "+literal)
			}
			if n == 0 && len(texts) == len(index.Columns) {
				keys = append(keys, strings.Join(texts, ","))
			} else if len(equal) == len(index.Columns) {
				conditions = append(conditions, strings.Join(equal, " AND "))
			}
		}
	}
	var err error
	if len(conditions) > 0 {
		heads, err = x.probe(u, l.Versions, strings.Join(conditions, " OR "))
	}
	x.insertKeysKnown = err == nil
	x.insertByKeyAlone = len(keys) == len(values.Rows) && len(l.Uniques) == 1
	return append(heads, x.lookUp(u, keys)...), err == nil
}
