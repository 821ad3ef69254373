package catalog

import (
	"fmt"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
)

// cascadeLogs are the statements with which a table's triggers log the children
// that its foreign keys change: InnoDB fires no trigger for those.
//
// No BEFORE UPDATE trigger may read NEW. MariaDB would take the column for one that
// is written, and an UPDATE through a view would then miss rows. So a child that
// follows its parent is found afterwards. One that may become NULL must be found
// before, and if the key then stays as it was, the log is marked as Overlogged.
type cascadeLogs struct {
	beforeDelete, beforeUpdate, afterUpdate []string
}

// Overlogged stands in a key log in place of a head, if the log may have keys that the transaction has not written.
const Overlogged = -1

// InnoDB refuses deeper cascades. The number of paths is our own limit.
const (
	maxCascadeDepth = 15
	maxCascadePaths = 64
)

// logCascades returns nil if they cannot all be logged.
func logCascades(t *Table) *cascadeLogs {
	logs, paths := &cascadeLogs{}, 0
	moved := map[string]movedColumn{}
	for _, c := range t.Layout.Columns {
		moved[strings.ToLower(c.Name)] = movedColumn{c.In("OLD"), []*Column{c}}
	}
	whole := follow(t, cascade{alias: "OLD", deleted: true}, &paths, func(to cascade) {
		logs.beforeDelete = append(logs.beforeDelete, to.log(false))
	})
	whole = whole && follow(t, cascade{alias: "NEW", moved: moved}, &paths, func(to cascade) {
		if !to.nulled {
			logs.afterUpdate = append(logs.afterUpdate, when(changed(to.sources), []string{to.log(true)}))
		}
	})
	whole = whole && follow(t, cascade{alias: "OLD", moved: moved}, new(int), func(to cascade) {
		if to.nulled || slices.ContainsFunc(to.sources, func(c *Column) bool { return c.Nullable }) {
			mark := InsertLog + fmt.Sprintf("%s (_bst_tag, _bst_seq, _bst_key) VALUES (@_bst_log, %d - (@_bst_seq := @_bst_seq + 1), %d);",
				t.Layout.Log.SQL(), int64(-1)<<62, Overlogged)
			logs.beforeUpdate = append(logs.beforeUpdate, to.log(false))
			logs.afterUpdate = append(logs.afterUpdate, when("@_bst_nulls AND NOT ("+changed(to.sources)+")", []string{mark}))
		}
	})
	if !whole {
		return nil
	}
	return logs
}

// cascade is a path from the trigger's row to rows that are deleted or updated with it.
type cascade struct {
	layout        *Layout
	alias         string
	tables, where []string
	deleted       bool
	nulled        bool                   // a step on the way sets a key to NULL
	moved         map[string]movedColumn // by lower-case name
	sources       []*Column              // the columns of the trigger's row whose change brings it about
}

// movedColumn is a column that follows columns of the trigger's row, and its value before.
type movedColumn struct {
	old     string
	sources []*Column
}

func follow(t *Table, from cascade, paths *int, visit func(cascade)) bool {
	for _, fk := range t.Children {
		rule := fk.OnUpdate
		if from.deleted {
			rule = fk.OnDelete
		}
		// InnoDB refuses an update that comes back to a table that it has updated.
		if !cascades(rule) || fk.Child.Layout == nil || len(from.tables) == maxCascadeDepth || !from.deleted && fk.Child == fk.Parent {
			continue
		}
		to, affected := from.step(fk, rule)
		if !affected {
			continue
		}
		// Afterwards, the children of two parents with one value could not be told apart.
		if *paths++; *paths > maxCascadePaths || !from.deleted && !fk.unique() {
			return false
		}
		if visit(to); !follow(fk.Child, to, paths, visit) {
			return false
		}
	}
	return true
}

func (fk *ForeignKey) unique() bool {
	return slices.ContainsFunc(fk.Parent.Layout.Uniques, func(x Index) bool {
		return !slices.ContainsFunc(x.Names(), func(name string) bool {
			return !slices.ContainsFunc(fk.Referenced, func(referenced string) bool { return strings.EqualFold(referenced, name) })
		})
	})
}

func (c cascade) step(fk *ForeignKey, rule string) (to cascade, affected bool) {
	to = cascade{
		layout: fk.Child.Layout, alias: fmt.Sprint("c", len(c.tables)), moved: map[string]movedColumn{},
		deleted: c.deleted && rule == "CASCADE", nulled: c.nulled || rule == "SET NULL",
	}
	to.tables, to.where = append(slices.Clip(c.tables), fk.Child.SQL()+" "+to.alias), slices.Clip(c.where)
	for i, column := range fk.Columns {
		to.where = append(to.where, fmt.Sprintf("%s.%s = %s.%s", to.alias, rewriter.Quote(column), c.alias, rewriter.Quote(fk.Referenced[i])))
		if m, moves := c.moved[strings.ToLower(fk.Referenced[i])]; moves {
			to.moved[strings.ToLower(column)], to.sources, affected = m, append(to.sources, m.sources...), true
		}
	}
	if rule == "SET NULL" {
		for _, column := range fk.Columns {
			to.moved[strings.ToLower(column)] = movedColumn{sources: to.sources}
		}
	}
	return to, affected || c.deleted
}

// log writes the keys at the end of the path, and after an update also the keys that they had before.
func (c cascade) log(after bool) (statements string) {
	keys := []string{List(c.alias, c.layout.Key()), Join(c.layout.Key(), ", ", func(column *Column) string {
		if m, moves := c.moved[strings.ToLower(column.Name)]; moves && after {
			return m.old
		}
		return column.In(c.alias)
	})}
	for _, key := range slices.Compact(keys) {
		statements += fmt.Sprintf("%s SELECT %s%s FROM %s WHERE %s LOCK IN SHARE MODE; ",
			c.layout.insertLog(), logColumns, key, strings.Join(c.tables, " STRAIGHT_JOIN "), strings.Join(c.where, " AND "))
	}
	return statements
}
