package engine

import (
	"slices"
	"strings"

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
	if x.unlisted() != "" {
		add(x.allHeads(u), byVersion)
		return found
	}
	// The backend cannot be asked which versions a program would write.
	if u.Unbounded && u.Written {
		add(x.allHeads(u), byVersion)
	} else if u.Unbounded {
		add(x.allHeads(u), byValuesRead)
	}
	for _, r := range x.readers(u) {
		add(x.headsByKey(u, r.filters), byValuesRead)
	}
	if x.Kind != rewriter.Insert || !slices.Contains(u.Refs, 0) {
		return found
	}
	switch heads, exact := x.headsInserted(u); {
	case exact && x.Upsert:
		add(heads, byVersion)
	case exact:
		add(heads, byKeys)
	case x.Upsert && !x.Replace: // an update that changes nothing leaves no log
		add(x.allHeads(u), byVersion)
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
func (x *run) filters(l *catalog.Layout, at int) (found []columnFilter) {
	ref, namesakes := x.Refs[at], 0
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
		if column != nil && (f.Only < 0 || f.Only == at) && (f.Qualifier == ref.Alias || f.Qualifier == "" && ref.Block.Bare(at, f.Column)) {
			found = append(found, columnFilter{f, column})
		}
	}
	return found
}

// reader is a reference through which the statement picks rows of a table.
type reader struct {
	ref     int
	filters []columnFilter
	view    bool
}

func (x *run) readers(u *use) (readers []reader) {
	for _, i := range u.Refs {
		readers = append(readers, reader{i, x.filters(u.Layout, i), false})
	}
	for _, view := range u.Through {
		readers = append(readers, reader{view.Ref, x.viewFilters(u, view), true})
	}
	return slices.DeleteFunc(readers, func(r reader) bool { return x.Kind == rewriter.Insert && x.Refs[r.ref].Target })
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
	for _, f := range x.filters(&columns, view.Ref) {
		if column := u.Layout.Column(view.Columns[f.column.Name]); column != nil {
			found = append(found, columnFilter{f.Filter, column})
		}
	}
	return found
}

// maxKeys bounds the keys that are looked up in memory for one statement.
const maxKeys = 4096

func (x *run) headsByKey(u *use, filters []columnFilter) []*head {
	filters = slices.DeleteFunc(slices.Clone(filters), func(f columnFilter) bool { return u.Layout == nil || !slices.Contains(u.Layout.Key(), f.column) })
	if len(filters) == 0 {
		return x.allHeads(u)
	}
	if keys, ok := x.spellKeys(u, filters); ok && integerKey(u.Layout) {
		return x.lookUp(u, keys)
	} else if ok && !x.anySpelt(u, keys) {
		return nil
	}
	var conditions []string
	for _, f := range filters {
		if condition := x.portableFilter(f.column, f.Filter); condition == "" {
			x.guessed = true
		} else {
			conditions = append(conditions, condition)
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
