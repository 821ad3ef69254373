package catalog

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
)

// Trigger is one of the proxy's triggers on a base table.
//
// They read two variables of the writer's connection. @_bst_log is NULL for a
// writer that bypasses the proxy, 0 for one whose keys need no log, and otherwise
// the tag to log them under. @_bst_seq numbers the log's rows.
type Trigger struct {
	rewriter.Name
	event, body string
	base        rewriter.Name
}

func (t Trigger) label() string { return "bst_" + hash(t.event, t.body) + "_" }

// Create makes the trigger with a new label, which tells one installation from the next.
func (t Trigger) Create() string {
	// The handler keeps the user's writes working if the table is altered while no proxy runs.
	return fmt.Sprintf("CREATE TRIGGER %s %s ON %s FOR EACH ROW %s%s: BEGIN DECLARE EXIT HANDLER FOR 1054, 1146 BEGIN END; %s END",
		t.SQL(), t.event, t.base.SQL(), t.label(), rand.Text()[:10], t.body)
}

// Installed reports whether the table has this very trigger.
func (t Trigger) Installed(on *Table) bool {
	return strings.HasPrefix(on.Triggers[t.Name.Name], t.label())
}

// Stamp changes whenever one of the table's triggers is made anew.
func (t *Table) Stamp() string {
	var labels []string
	for _, body := range t.Triggers {
		label, _, _ := strings.Cut(body, ":")
		labels = append(labels, label)
	}
	slices.Sort(labels)
	return hash(labels...)
}

// WantedTriggers defines t's triggers. Every BST table must have its layout by now.
func (t *Table) WantedTriggers() []Trigger {
	l := t.Layout
	// Only a row that really changes is logged. After a crash, a prepared branch
	// has no lock on any other, and what we read there could be anyone's.
	update := fmt.Sprintf("IF %s THEN %s %s ELSEIF %s THEN %s END IF;", changed(l.Key()), l.log("OLD"), l.log("NEW"),
		changed(l.Pick(func(c *Column) bool { return !c.Virtual })), l.log("NEW"))
	triggers := []Trigger{
		{SideName(t.Name, "insert"), "AFTER INSERT", l.logOrGuard(l.log("NEW"), "NEW"), t.Name},
		{SideName(t.Name, "update"), "AFTER UPDATE", l.logOrGuard(update, "OLD", "NEW"), t.Name},
		{SideName(t.Name, "delete"), "AFTER DELETE", l.logOrGuard(l.log("OLD"), "OLD"), t.Name},
	}
	onDelete, onUpdate := &cascadeLog{}, &cascadeLog{}
	onDelete.follow(t, cascade{alias: "OLD", deleted: true})
	moved := map[string]movedColumn{}
	for _, c := range l.Columns {
		moved[strings.ToLower(c.Name)] = movedColumn{c.In("NEW"), []*Column{c}}
	}
	onUpdate.follow(t, cascade{alias: "OLD", moved: moved})
	if l.logsCascades = !onDelete.tooMany && !onUpdate.tooMany; !l.logsCascades {
		return triggers
	}
	add := func(role, event string, log *cascadeLog) {
		if len(log.statements) > 0 {
			body := "IF @_bst_log > 0 AND @@foreign_key_checks THEN " + strings.Join(log.statements, " ") + " END IF;"
			triggers = append(triggers, Trigger{SideName(t.Name, role), event, body, t.Name})
		}
	}
	add("ondelete", "BEFORE DELETE", onDelete)
	add("onupdate", "BEFORE UPDATE", onUpdate)
	return triggers
}

func (l *Layout) insertLog() string {
	return "INSERT INTO " + l.Log.SQL() + " (_bst_tag, _bst_seq, " + List("", l.Key()) + ")"
}

const logColumns = "@_bst_log, (@_bst_seq := @_bst_seq + 1), "

func (l *Layout) log(row string) string {
	return l.insertLog() + " VALUES (" + logColumns + List(row, l.Key()) + ");"
}

// logOrGuard logs for the proxy's clients, and keeps other writers off keys in doubt.
func (l *Layout) logOrGuard(log string, rows ...string) string {
	var inDoubt []string
	for _, row := range rows {
		inDoubt = append(inDoubt, fmt.Sprintf("EXISTS (SELECT 1 FROM %s k WHERE %s AND k._bst_state IS NOT NULL LOCK IN SHARE MODE)",
			l.Keys.SQL(), l.SameKey("k", row)))
	}
	// The named lock spares them gap locks on the key table, which would hold up a termination.
	return fmt.Sprintf("IF @_bst_log > 0 THEN %s ELSEIF @_bst_log IS NULL AND IS_FREE_LOCK('%s') THEN IF %s THEN"+
		" SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = 1205, MESSAGE_TEXT = 'The row is in doubt; write it through bstproxy'; END IF; END IF;",
		log, l.QuietLock(), strings.Join(inDoubt, " OR "))
}

// cascadeLog logs, before a parent changes, the children that its foreign keys
// will change: InnoDB fires no trigger for those.
type cascadeLog struct {
	statements []string
	tooMany    bool
}

// cascade is a path from the trigger's row to rows that are deleted or updated with it.
type cascade struct {
	alias         string
	tables, where []string
	deleted       bool
	moved         map[string]movedColumn // by lower-case name
}

// movedColumn is a column's new value, and the columns of the trigger's row
// whose change brings it. Without any, it comes with the delete.
type movedColumn struct {
	value   string
	sources []*Column
}

// InnoDB refuses deeper cascades. The number of paths is our own limit.
const (
	maxCascadeDepth = 15
	maxCascadePaths = 64
)

func (c *cascadeLog) follow(t *Table, from cascade) {
	for _, fk := range t.Children {
		rule := fk.OnUpdate
		if from.deleted {
			rule = fk.OnDelete
		}
		if !cascades(rule) || fk.Child.Layout == nil || len(from.tables) == maxCascadeDepth {
			continue
		}
		to, sources, ok := from.step(fk, rule)
		// InnoDB refuses an update that comes back to a table that it has updated.
		if !ok || !from.deleted && fk.Child == fk.Parent {
			continue
		}
		if c.tooMany = c.tooMany || len(c.statements) >= maxCascadePaths; c.tooMany {
			return
		}
		c.statements = append(c.statements, logCascade(to, fk.Child.Layout, sources))
		c.follow(fk.Child, to)
	}
}

func (from cascade) step(fk *ForeignKey, rule string) (to cascade, sources []*Column, affected bool) {
	to = cascade{alias: fmt.Sprint("c", len(from.tables)), deleted: from.deleted && rule == "CASCADE", moved: map[string]movedColumn{}}
	to.tables, to.where = append(slices.Clip(from.tables), fk.Child.SQL()+" "+to.alias), slices.Clip(from.where)
	for i, column := range fk.Columns {
		to.where = append(to.where, fmt.Sprintf("%s.%s = %s.%s", to.alias, rewriter.Quote(column), from.alias, rewriter.Quote(fk.Referenced[i])))
		if m, moves := from.moved[strings.ToLower(fk.Referenced[i])]; moves {
			to.moved[strings.ToLower(column)], sources, affected = m, append(sources, m.sources...), true
		}
	}
	if rule == "SET NULL" {
		for _, column := range fk.Columns {
			to.moved[strings.ToLower(column)] = movedColumn{"NULL", sources}
		}
	}
	return to, sources, affected || from.deleted
}

func logCascade(to cascade, l *Layout, sources []*Column) string {
	keys := []string{List(to.alias, l.Key()), Join(l.Key(), ", ", func(c *Column) string {
		if m, moves := to.moved[strings.ToLower(c.Name)]; moves {
			return m.value
		}
		return c.In(to.alias)
	})}
	var log string
	for _, key := range slices.Compact(keys) {
		log += fmt.Sprintf("%s SELECT %s%s FROM %s WHERE %s LOCK IN SHARE MODE; ",
			l.insertLog(), logColumns, key, strings.Join(to.tables, " STRAIGHT_JOIN "), strings.Join(to.where, " AND "))
	}
	if len(sources) > 0 {
		return "IF " + changed(sources) + " THEN " + log + "END IF;"
	}
	return log
}
