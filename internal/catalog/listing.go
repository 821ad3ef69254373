package catalog

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// information_schema gives no snapshot. A scan leaves out a table whose files DDL is swapping. Of one that DDL keeps
// locked, it leaves out the triggers and foreign keys, and shows a view as a table. Believing that would let statements
// reach keys in doubt unseen. So what seems gone is asked for by name, which takes the table's lock,
// and if that is not to be had, the table keeps what the previous catalog had, and counts as reaching every other.

// listing is a query whose rows each belong to the table that their first two columns name.
type listing struct {
	schema, table string // those columns
	rest          string // the other columns, and the query up to its last condition
	order         string
}

// To read a table's next value would make MySQL 8 cache it, and show everyone that value for a day.
const hasAutoIncrement = "/*!80000 FALSE AND */ auto_increment IS NOT NULL /*!80000 OR (table_schema, table_name) IN" +
	" (SELECT table_schema, table_name FROM information_schema.columns WHERE extra LIKE '%auto_increment%') */"

var (
	tableListing = listing{"table_schema", "table_name", "table_type, engine, table_collation, table_comment, IFNULL(create_time, '-'), " +
		hasAutoIncrement + ", row_format FROM information_schema.tables WHERE", ""}
	viewListing    = listing{"table_schema", "table_name", "view_definition FROM information_schema.views WHERE", ""}
	triggerListing = listing{"event_object_schema", "event_object_table", "trigger_name, action_statement," +
		" CAST(definer AS BINARY) IN (SELECT CAST(CONCAT(user, '@', host) AS BINARY) FROM mysql.user) FROM information_schema.triggers WHERE", ""}
	ruleListing = listing{"constraint_schema", "table_name", "unique_constraint_schema, referenced_table_name, constraint_name, delete_rule, update_rule" +
		" FROM information_schema.referential_constraints WHERE", " ORDER BY 5"}
	referenceListing = listing{"table_schema", "table_name", "constraint_name, column_name, referenced_column_name" +
		" FROM information_schema.key_column_usage WHERE referenced_table_name IS NOT NULL AND", " ORDER BY ordinal_position"}
	sequenceListing = listing{"table_schema", "table_name", "1 FROM information_schema.columns WHERE column_default LIKE '%val(%' AND", ""}
)

// rowsByTable is the answer to a listing.
type rowsByTable map[rewriter.Name][]wire.Row

// all lists the rows in the order of their tables.
func (r rowsByTable) all() (rows []wire.Row) {
	for _, table := range slices.SortedFunc(maps.Keys(r), func(a, b rewriter.Name) int { return strings.Compare(a.String(), b.String()) }) {
		rows = append(rows, r[table]...)
	}
	return rows
}

var errLocked = wire.Errorf(mysql.ER_LOCK_WAIT_TIMEOUT, "DDL on the backend keeps a table locked; try again once it has ended (see SHOW PROCESSLIST)")

// How long to wait for a lock: if the previous catalog can stand in, for a layout, and for a first catalog.
const (
	tablePatience  = 100 * time.Millisecond
	layoutPatience = time.Second
	firstPatience  = 5 * time.Second
)

// askWhole repeats a query of information_schema while that skips a locked table, which it only warns of.
// When patience runs out, it returns errLocked with the rows that it got.
func askWhole(query Query, sql string, patience time.Duration) ([]wire.Row, error) {
	for deadline := time.Now().Add(patience); ; time.Sleep(5 * time.Millisecond) {
		rows, err := query(sql)
		if err != nil {
			return nil, err
		}
		warnings, err := query("SHOW WARNINGS")
		if err != nil || !slices.ContainsFunc(warnings, isLockWarning) {
			return rows, err
		}
		if !time.Now().Before(deadline) {
			return rows, errLocked
		}
	}
}

func isLockWarning(row wire.Row) bool {
	return slices.Contains([]int64{mysql.ER_LOCK_WAIT_TIMEOUT, mysql.ER_LOCK_DEADLOCK, mysql.ER_WARN_I_S_SKIPPED_TABLE}, row.Int(1))
}

func (l listing) ask(query Query, condition string, patience time.Duration) (found rowsByTable, locked bool, err error) {
	rows, err := askWhole(query, "SELECT "+l.schema+", "+l.table+", "+l.rest+" "+condition+l.order, patience)
	if locked = errors.Is(err, errLocked); err != nil && !locked {
		return nil, false, err
	}
	found = rowsByTable{}
	for _, row := range rows {
		found[name(row, 0)] = append(found[name(row, 0)], row)
	}
	return found, locked, nil
}

// lister reads the listings of one catalog.
type lister struct {
	query    Query
	previous map[listing]rowsByTable // nil for the first catalog
	now      map[listing]rowsByTable
	locked   map[rewriter.Name]bool
}

// read must be given tableListing first.
func (r *lister) read(l listing) ([]wire.Row, error) {
	var patience time.Duration
	if r.previous == nil {
		patience = firstPatience
	}
	found, locked, err := l.ask(r.query, userSchema(l.schema), patience)
	if err != nil {
		return nil, err
	}
	if locked && r.previous == nil {
		return nil, errLocked
	}
	for _, table := range r.doubtful(l, found) {
		if err := r.askAgain(l, table, found); err != nil {
			return nil, err
		}
	}
	maps.DeleteFunc(found, func(_ rewriter.Name, rows []wire.Row) bool { return rows == nil })
	r.now[l] = found
	return found.all(), nil
}

func (r *lister) askAgain(l listing, table rewriter.Name, found rowsByTable) error {
	if !r.locked[table] {
		again, locked, err := l.ask(r.query, fmt.Sprintf("%s = %s AND %s = %s", l.schema, Text(table.Schema), l.table, Text(table.Name)), tablePatience)
		if err != nil {
			return err
		}
		found[table], r.locked[table] = again[table], locked
	}
	if before := r.previous[l][table]; r.locked[table] && before != nil {
		found[table] = before
	}
	return nil
}

// doubtful lists the tables of which a scan has lost all rows, or that it could not open.
func (r *lister) doubtful(l listing, found rowsByTable) (tables []rewriter.Name) {
	for table := range r.previous[l] {
		if found[table] == nil && (l == tableListing || r.now[tableListing][table] != nil) {
			tables = append(tables, table)
		}
	}
	for table, rows := range found {
		if l == tableListing && unopened(rows[0]) {
			tables = append(tables, table)
		}
	}
	return tables
}

// unopened takes a row of tableListing.
func unopened(row wire.Row) bool { return string(row[2]) != "VIEW" && len(row[3]) == 0 }
