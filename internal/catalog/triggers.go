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
// They read variables of the writer's connection. @_bst_log is NULL for a
// writer that bypasses the proxy, 0 for one whose keys need no log, and otherwise
// the tag to log them under. @_bst_seq numbers the log's rows. @_bst_nulls is set
// for a statement that may change a key whose children could then become NULL.
// @_bst_checked is set for one whose declared constraints the proxy will check.
type Trigger struct {
	rewriter.Name
	event, body string
	base        rewriter.Name
	// Mode is the sql_mode under which it must be made, if not that of the proxy's connections.
	Mode string
}

// Under a mode with a rule for dates, the server copies a timestamp by way of its local time.
// In the hour that comes twice, a trigger would then log another key.
const timestampMode = "NO_AUTO_VALUE_ON_ZERO"

// edition tells the triggers of the first release, which stay while a branch may need them, from today's.
type edition int

const (
	firstEdition edition = iota
	currentEdition
)

func (t Trigger) label() string { return "bst_" + hash(t.event, handler, t.body+t.Mode) + "_" }

// Unlogged is the message with which a trigger fails a write whose key it cannot log.
const Unlogged = "bstproxy cannot log the key of a row, as its table has changed; try again"

// The handler keeps the user's writes working if the table is altered while no proxy runs.
// It must not let one pass that needs a log, since a termination would lose that.
const handler = "DECLARE EXIT HANDLER FOR 1054, 1146 IF @_bst_log > 0 THEN SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = 1205, MESSAGE_TEXT = '" + Unlogged + "'; END IF;"

// Create makes the trigger with a new label, which tells one installation from the next.
func (t Trigger) Create() string {
	return fmt.Sprintf("CREATE TRIGGER %s %s ON %s FOR EACH ROW %s%s: BEGIN %s %s END",
		t.SQL(), t.event, t.base.SQL(), t.label(), rand.Text()[:10], handler, t.body)
}

// Installed reports whether the table has this very trigger.
func (t Trigger) Installed(on *Table) bool {
	return strings.HasPrefix(on.Triggers[t.Name.Name], t.label())
}

// SpareName names a trigger of a table whose name differs from another's only in case, which MySQL 8 ignores in a trigger's.
func SpareName(base rewriter.Name, role string) rewriter.Name {
	return rewriter.Name{Schema: base.Schema, Name: Prefix + role + "_" + hash(base.Name)}
}

// triggerName keeps to the kind of name that the table's triggers have.
func (t *Table) triggerName(role string) rewriter.Name {
	_, hasUsual := t.Triggers[SideName(t.Name, "insert").Name]
	_, hasSpare := t.Triggers[SpareName(t.Name, "insert").Name]
	if hasSpare || t.hasNamesake && !hasUsual {
		return SpareName(t.Name, role)
	}
	return SideName(t.Name, role)
}

// findNamesakes marks each table whose usual trigger names another one may have taken.
func (c *Catalog) findNamesakes() {
	lower := func(t *Table) rewriter.Name {
		return rewriter.Name{Schema: t.Schema, Name: strings.ToLower(t.Name.Name)}
	}
	taken := map[rewriter.Name]*Table{}
	for _, t := range c.Tables {
		if len(t.Triggers) > 0 {
			taken[lower(t)] = t
		}
	}
	for _, t := range c.Tables {
		t.hasNamesake = taken[lower(t)] != nil && taken[lower(t)] != t
	}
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
	cascades, whole := currentEdition.logCascades(t)
	t.Layout.logsCascades = whole
	return currentEdition.triggers(t, cascades)
}

// HasFirstTriggers reports whether t has just the triggers that the first release would give it.
func (t *Table) HasFirstTriggers() bool {
	cascades, _ := firstEdition.logCascades(t)
	first := firstEdition.triggers(t, cascades)
	return len(first) == len(t.Triggers) && !slices.ContainsFunc(first, func(trigger Trigger) bool { return !trigger.Installed(t) })
}

// EludesFirstTriggers reports whether a row can change without the first release's triggers logging its key.
func (l *Layout) EludesFirstTriggers() bool {
	return slices.ContainsFunc(l.Key(), isTimestamp) || slices.ContainsFunc(l.Kept(), (*Column).HasLookalikes)
}

func (e edition) triggers(t *Table, cascades cascadeLogs) []Trigger {
	l := t.Layout
	watched := l.Kept()
	// MariaDB would compute a column anew because a trigger reads it. It never updates a row for such a column alone.
	if e != firstEdition && l.mariaDB {
		watched = l.Stored()
	}
	// Only a row that really changes is logged. After a crash, a prepared branch
	// has no lock on any other, and what we read there could be anyone's.
	update := fmt.Sprintf("IF %s THEN %s %s ELSEIF %s THEN %s END IF;", e.changed(l.Key()), l.log("OLD"), l.log("NEW"),
		e.changed(watched), l.log("NEW")) + when("@@foreign_key_checks", cascades.afterUpdate)
	insert, remove := e.logOrGuard(l, l.log("NEW"), "NEW"), e.logOrGuard(l, l.log("OLD"), "OLD")
	if t.ReplacesInPlace() {
		remove += when("@_bst_same >= 0", []string{"SET @_bst_old = " + e.digest("OLD", l.Stored()) + ";"})
		insert += when("@_bst_old IS NOT NULL", []string{"SET @_bst_same = @_bst_same + (CAST(@_bst_old AS BINARY) = " + e.digest("NEW", l.Stored()) + "), @_bst_old = NULL;"})
	}
	// It comes before the write, since an error within a function does not always undo that.
	guard := ""
	if t.Guarded {
		guard = when("@_bst_log IS NOT NULL AND NOT @_bst_checked <=> TRUE", []string{"SIGNAL SQLSTATE '42000' SET MYSQL_ERRNO = 1235," +
			" MESSAGE_TEXT = 'bstproxy cannot check constraints for a statement that may commit by itself, or whose SQL it cannot see';"})
	}
	mode := ""
	if e != firstEdition && (slices.ContainsFunc(l.Key(), isTimestamp) || cascades.timestamps) {
		mode = timestampMode
	}
	define := func(role, event, body string) Trigger {
		return Trigger{t.triggerName(role), event, body, t.Name, mode}
	}
	const bypasses = "@_bst_log IS NULL AND @@foreign_key_checks"
	triggers := []Trigger{
		define("insert", "AFTER INSERT", insert),
		define("update", "AFTER UPDATE", e.logOrGuard(l, update, "OLD", "NEW")+when(bypasses, cascades.guardUpdate)),
		define("delete", "AFTER DELETE", remove),
		define("oninsert", "BEFORE INSERT", guard),
		define("ondelete", "BEFORE DELETE", guard+when("@_bst_log > 0 AND @@foreign_key_checks", cascades.beforeDelete)+when(bypasses, cascades.guardDelete)),
		define("onupdate", "BEFORE UPDATE", guard+when("@_bst_log > 0 AND @_bst_nulls AND @@foreign_key_checks", cascades.beforeUpdate)),
	}
	return slices.DeleteFunc(triggers, func(t Trigger) bool { return t.body == "" })
}

// ReplacesInPlace reports whether, but for our triggers, REPLACE would update the table's rows
// and count one that stays the same only once. The triggers count such rows in @_bst_same.
func (t *Table) ReplacesInPlace() bool {
	return t.Layout != nil && len(t.Layout.Uniques) == 1 && len(t.Children) == 0
}

func when(condition string, statements []string) string {
	if len(statements) == 0 {
		return ""
	}
	return " IF " + condition + " THEN " + strings.Join(statements, " ") + " END IF;"
}

// InsertLog starts an INSERT into a key log. With the checks off, MariaDB would lock all of an empty one, to load it in bulk.
const InsertLog = "/*M! SET STATEMENT unique_checks = 1 FOR */ INSERT INTO "

func (l *Layout) insertLog() string {
	return InsertLog + l.Log.SQL() + " (_bst_tag, _bst_seq, _bst_writer, " + List("", l.Key()) + ")"
}

// Any connection can set a variable, so each row also says which one wrote it.
const logColumns = "@_bst_log, (@_bst_seq := @_bst_seq + 1), CONNECTION_ID(), "

func (l *Layout) log(row string) string {
	return l.insertLog() + " VALUES (" + logColumns + List(row, l.Key()) + ");"
}

// logOrGuard logs for the proxy's clients, and keeps other writers off keys in doubt.
func (e edition) logOrGuard(l *Layout, log string, rows ...string) string {
	var inDoubt []string
	for _, row := range rows {
		sameKey := Join(l.Key(), " AND ", func(c *Column) string { return c.equalTo("k", c.In(row)) })
		if e == firstEdition {
			sameKey = l.SameKey("k", row)
		}
		inDoubt = append(inDoubt, fmt.Sprintf("EXISTS (SELECT 1 FROM %s k WHERE %s AND k._bst_state IS NOT NULL LOCK IN SHARE MODE)", l.Keys.SQL(), sameKey))
	}
	// The named lock spares them gap locks on the key table, which would hold up a termination.
	return fmt.Sprintf("IF @_bst_log > 0 THEN %s ELSEIF @_bst_log IS NULL AND IS_FREE_LOCK('%s') THEN IF %s THEN %s END IF; END IF;",
		log, l.QuietLock(), strings.Join(inDoubt, " OR "), refuse("The row is in doubt; write it through bstproxy"))
}

func refuse(message string) string {
	return "SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = 1205, MESSAGE_TEXT = '" + message + "';"
}
