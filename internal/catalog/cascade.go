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
	// guardDelete and guardUpdate keep writers that bypass the proxy from cascading into keys in doubt.
	guardDelete, guardUpdate []string
	timestamps               bool // some of the logged keys have one
}

// Overlogged stands in a key log in place of a head, if the log may have keys that the transaction has not written.
const Overlogged = -1

// InnoDB refuses deeper cascades. The number of paths is our own limit.
const (
	maxCascadeDepth = 15
	maxCascadePaths = 64
)

// logCascades reports whether they can all be logged. If not, none is.
func (e edition) logCascades(t *Table) (cascadeLogs, bool) {
	logs, paths := cascadeLogs{}, 0
	byTimestamp := false
	note := func(to cascade) {
		logs.timestamps = logs.timestamps || slices.ContainsFunc(to.layout.Key(), isTimestamp)
		byTimestamp = byTimestamp || to.byTimestamp
	}
	moved := map[string]movedColumn{}
	for _, c := range t.Layout.Columns {
		moved[strings.ToLower(c.Name)] = movedColumn{c.In("OLD"), []*Column{c}}
	}
	whole := follow(t, cascade{alias: "OLD", deleted: true}, &paths, func(to cascade) {
		note(to)
		logs.beforeDelete = append(logs.beforeDelete, to.log(false))
		logs.guardDelete = append(logs.guardDelete, to.guard(to.tables[:len(to.tables)-1], to.where))
	})
	whole = whole && follow(t, cascade{alias: "NEW", moved: moved}, &paths, func(to cascade) {
		note(to)
		logs.guardUpdate = append(logs.guardUpdate, when(e.changed(to.sources), []string{to.guard(nil, to.had)}))
		if !to.nulled {
			logs.afterUpdate = append(logs.afterUpdate, when(e.changed(to.sources), []string{to.log(true)}))
		}
	})
	whole = whole && follow(t, cascade{alias: "OLD", moved: moved}, new(int), func(to cascade) {
		if to.nulled || slices.ContainsFunc(to.sources, func(c *Column) bool { return c.Nullable }) {
			mark := InsertLog + fmt.Sprintf("%s (_bst_tag, _bst_seq, _bst_key) VALUES (@_bst_log, %d - (@_bst_seq := @_bst_seq + 1), %d);",
				t.Layout.Log.SQL(), int64(-1)<<62, Overlogged)
			logs.beforeUpdate = append(logs.beforeUpdate, to.log(false))
			logs.afterUpdate = append(logs.afterUpdate, when("@_bst_nulls AND NOT ("+e.changed(to.sources)+")", []string{mark}))
		}
	})
	switch {
	case e == firstEdition:
		logs.guardDelete, logs.guardUpdate = nil, nil
	case byTimestamp: // in the hour that comes twice, MySQL would look up the children of another parent
		whole = false
	}
	if !whole {
		return cascadeLogs{guardDelete: logs.guardDelete, guardUpdate: logs.guardUpdate}, false
	}
	return logs, true
}

// cascade is a path from the trigger's row to rows that are deleted or updated with it.
type cascade struct {
	layout        *Layout
	alias         string
	tables, where []string
	had           []string // conditions that the last table's rows met before an update
	byTimestamp   bool     // the last foreign key has one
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
		m, moves := c.moved[strings.ToLower(fk.Referenced[i])]
		if moves {
			to.moved[strings.ToLower(column)], to.sources, affected = m, append(to.sources, m.sources...), true
		}
		if child := to.layout.Column(column); child != nil {
			to.byTimestamp = to.byTimestamp || isTimestamp(child)
			if m.old != "" {
				to.had = append(to.had, child.equalTo(to.alias, m.old))
			}
		}
	}
	if rule == "SET NULL" {
		for _, column := range fk.Columns {
			to.moved[strings.ToLower(column)] = movedColumn{sources: to.sources}
		}
	}
	return to, affected || c.deleted
}

// guard refuses the write if any version of a key in doubt is at the end of the path, given the tables before that.
func (c cascade) guard(tables, where []string) string {
	tables = append(slices.Clip(tables), c.layout.Versions.SQL()+" "+c.alias, c.layout.Keys.SQL()+" k")
	where = append(slices.Clip(where), "k._bst_key = "+c.alias+"._bst_key", "k._bst_state IS NOT NULL")
	inDoubt := fmt.Sprintf("EXISTS (SELECT 1 FROM %s WHERE %s LOCK IN SHARE MODE)", strings.Join(tables, " STRAIGHT_JOIN "), strings.Join(where, " AND "))
	refusal := when(inDoubt, []string{refuse("A row that refers to this one is in doubt; write it through bstproxy")})
	return when("IS_FREE_LOCK('"+c.layout.QuietLock()+"')", []string{refusal})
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
