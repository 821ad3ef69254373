package engine

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// carriedVariables go with a client's statements to other sites. The backend must set the first before the second.
var carriedVariables = strings.Fields(`character_set_connection collation_connection character_set_client character_set_results
	sql_mode time_zone innodb_lock_wait_timeout lock_wait_timeout foreign_key_checks unique_checks sql_safe_updates
	sql_select_limit sql_auto_is_null group_concat_max_len div_precision_increment lc_time_names default_week_format max_sort_length sql_notes`)

// followedVariables reach other sites by other means.
var followedVariables = strings.Fields("tx_isolation transaction_isolation last_insert_id identity warning_count error_count")

// The keys of Carried.Variables that are not the backend's.
const (
	carriedLevel    = "isolation"
	carriedReadOnly = "read_only"
	carriedReads    = "bst_reads"
	carriedZone     = "system_time_zone"
	carriedOffset   = "utc_offset"
	// The first release sends neither of these.
	carriedProduct  = "product"
	carriedSnapshot = "snapshot_isolation"
)

// Carried are the settings under which a statement runs at another site. It is replaced, never changed.
type Carried struct {
	User      string
	Variables map[string]string // NULL is left out
	readAt    time.Time
}

// Carry returns the session's settings for a statement at another site.
func (s *Session) Carry(r *Request, onlyReads bool) (*Carried, error) {
	if !s.settings.current {
		if err := s.readSettings(r.Statement); err != nil {
			return nil, err
		}
	}
	if !s.inTransaction() {
		s.txn.level = cmp.Or(s.nextLevel, s.settings.level)
	}
	// The system's offset changes with daylight saving time.
	if s.carried == nil || time.Since(s.carried.readAt) > time.Minute {
		variables, err := s.e.readCarried(s)
		if err != nil {
			return nil, err
		}
		s.carried = &Carried{s.settings.user, variables, time.Now()}
	}
	readOnly, err := s.readOnlyElsewhere(r)
	if err != nil {
		return nil, err
	}
	reads, readOnly := readModes[s.reads], readOnly || onlyReads
	// A step locks all that it reads, so a snapshot could only make it fail.
	snapshot := digit(s.settings.snapshotIsolation && !s.cluster.InLong())
	if v := s.carried.Variables; v[carriedLevel] != s.txn.level || v[carriedReadOnly] != digit(readOnly) || v[carriedReads] != reads || v[carriedSnapshot] != snapshot {
		v = maps.Clone(v)
		v[carriedLevel], v[carriedReadOnly], v[carriedReads], v[carriedSnapshot] = s.txn.level, digit(readOnly), reads, snapshot
		s.carried = &Carried{s.settings.user, v, s.carried.readAt}
	}
	return s.carried, nil
}

// AsWhenRead returns the variables under which a statement was read, or nil if those that matter are still the same.
func (c *Carried) AsWhenRead(r *Request) (variables map[string]string) {
	for i, name := range readingVariables {
		if r.reading != (reading{}) && r.reading[i] != c.Variables[name] {
			if variables == nil {
				variables = maps.Clone(c.Variables)
			}
			variables[name] = r.reading[i]
		}
	}
	return variables
}

func (s *Session) readOnlyElsewhere(r *Request) (bool, error) {
	switch {
	case s.inTransaction():
		// Work there could not be atomic with a transaction that cannot be prepared here.
		return s.backend.Status&wire.ReadOnlyStatus != 0 || !s.Enlisted(), nil
	case !s.nextAccess || r.Commits() || s.mayLeave() != nil:
		return s.settings.readOnly, nil
	}
	// Only a transaction shows the mode, and uses it up, so it is set again.
	if err := s.restore("START TRANSACTION"); err != nil {
		return false, err
	}
	readOnly, again := s.backend.Status&wire.ReadOnlyStatus != 0, s.characteristics()
	return readOnly, cmp.Or(s.restore(rollbackOurs), s.restore(again))
}

// Travels reports whether a system variable has the client's value at another site too.
func Travels(variable string) bool {
	return slices.Contains(carriedVariables, variable) || slices.Contains(followedVariables, variable)
}

func digit(b bool) string {
	if b {
		return "1"
	}
	return "0"
}

func (e *Engine) readCarried(q querier) (map[string]string, error) {
	names := append(slices.Clone(carriedVariables), carriedZone)
	values := make([]string, len(names))
	for i, name := range names {
		values[i] = raw("@@" + name)
	}
	rows, err := q.query("SELECT " + strings.Join(values, ", ") + ", " + raw("TIMESTAMPDIFF(MINUTE, UTC_TIMESTAMP(), NOW())") + " LIMIT 1")
	if err != nil {
		return nil, err
	}
	sign, minutes := "+", rows[0].Int(len(names))
	if minutes < 0 {
		sign, minutes = "-", -minutes
	}
	variables := map[string]string{carriedProduct: e.server.product(), carriedOffset: fmt.Sprintf("%s%02d:%02d", sign, minutes/60, minutes%60)}
	for i, name := range names {
		if n := rows[0].Int(i); n < 0 { // MySQL prints an unsigned variable as a signed one
			variables[name] = strconv.FormatUint(uint64(n), 10)
		} else if rows[0][i] != nil {
			variables[name] = string(rows[0][i])
		}
	}
	return variables, nil
}

// DefaultSettings returns what a client that only asks for utf8mb4 would carry to another site.
func DefaultSettings(ctx context.Context, options Options) (variables map[string]string, err error) {
	err = visit(ctx, options, func(e *Engine, _ *conn) error {
		c, err := e.connect(e.Backend.User, e.Keys.Keys().Password)
		if err != nil {
			return err
		}
		defer c.Quit() //nolint:errcheck // only so that the backend logs no aborted connection
		if err := c.exec("SET NAMES utf8mb4"); err != nil {
			return err
		}
		if variables, err = e.readCarried(c); err != nil {
			return err
		}
		variables[carriedLevel], variables[carriedReadOnly] = repeatableRead, "0"
		return nil
	})
	return variables, err
}

// User is the name of the client's account.
func (s *Session) User() string { return s.settings.user }

var plainValue = regexp.MustCompile(`^[\w,+:/ -]*$`)

// Adopt takes on the settings of another site's client.
func (s *Session) Adopt(variables map[string]string) error {
	var invalid error
	value := func(name string) string {
		v, given := variables[name]
		if name == "sql_mode" {
			v = s.e.server.translateModes(v, variables[carriedProduct])
		}
		switch _, err := strconv.ParseUint(v, 10, 64); {
		case !given:
			return "NULL"
		case err == nil:
			return v
		case !plainValue.MatchString(v):
			invalid = fmt.Errorf("%.100q is not a value for %s", v, name)
		}
		return "'" + v + "'"
	}
	// A procedure may have changed the last two.
	assignments := []string{s.e.server.isolationVariable + " = " + value(carriedLevel), s.e.server.readOnlyVariable + " = " + value(carriedReadOnly), "autocommit = 1", "completion_type = 0"}
	for _, name := range carriedVariables {
		v := value(name)
		if name == "time_zone" && v == "'SYSTEM'" {
			v = fmt.Sprintf("IF(CAST(@@system_time_zone AS BINARY) = X'%x', %s, %s)", variables[carriedZone], v, value(carriedOffset))
		}
		assignments = append(assignments, name+" = "+v)
	}
	// The character set of results has a collation too, which only SET NAMES and the login give it. It shows in the columns' definitions.
	if charset := value("character_set_client"); charset == value("character_set_connection") && charset == value("character_set_results") {
		assignments = append(assignments, "NAMES "+charset+" COLLATE "+value("collation_connection"))
	}
	if _, given := variables[carriedSnapshot]; given && s.e.server.hasSnapshotIsolation() {
		assignments = append(assignments, "innodb_snapshot_isolation = "+value(carriedSnapshot))
	}
	if invalid != nil {
		return invalid
	}
	s.adopted, s.adoptions = variables, s.adoptions+1
	s.reads, s.settings.current = readMode(max(0, slices.Index(readModes, variables[carriedReads]))), false
	// Strings must be read as plain ASCII, whatever the last client's character sets were.
	err := s.control("SET NAMES utf8mb4", "SET SESSION "+strings.Join(assignments, ", "))
	if wire.Code(err) == mysql.ER_UNKNOWN_COLLATION {
		return wire.Errorf(mysql.ER_UNKNOWN_COLLATION, "%s; connect with a collation that both servers have, as by SET NAMES utf8mb4 COLLATE %s", wire.Cause(err), commonCollation)
	}
	return err
}

// lastID follows LAST_INSERT_ID(), which moves between sites with the client's statements.
type lastID struct {
	value   uint64
	stale   bool // the backend may have a newer one
	pending bool // the backend has an older one
}

// LastInsertID returns LAST_INSERT_ID(). Given the statement that has just ended, it keeps that one's warnings.
func (s *Session) LastInsertID(last *Request, end wire.End) (id uint64, err error) {
	if !s.lastID.stale {
		return s.lastID.value, nil
	}
	// SHOW WARNINGS would lose the counts, and this query the warnings.
	counts := last != nil && s.owed == nil && end.Err == nil && end.Warnings == 0
	losesError := end.Err != nil && !s.e.server.MariaDB && s.owed != nil && s.owed.warnings == nil
	if last != nil && (s.owed == nil && !counts || losesError) {
		if s.owed, err = s.readDiagnostics(last, end, 0); err != nil {
			return 0, err
		}
	}
	rows, err := s.query("SELECT " + raw("LAST_INSERT_ID()") + ", " + raw("ROW_COUNT()") + ", " + raw("FOUND_ROWS()") + " LIMIT 1")
	if err != nil {
		return 0, err
	}
	if counts {
		s.owed = &diagnostics{rowCount: rows[0].Int(1), foundRows: rows[0].Int(2), counted: true, warnings: []wire.Row{}}
	}
	id, err = strconv.ParseUint(string(rows[0][0]), 10, 64)
	s.lastID = lastID{value: id}
	return id, err
}

// SetLastInsertID follows a statement at another site.
func (s *Session) SetLastInsertID(id uint64) {
	if id != s.lastID.value || s.lastID.stale {
		s.lastID = lastID{value: id, pending: true}
	}
}

func setsLastID(r *Request) bool {
	return r.LastID || r.Kind == rewriter.Insert || r.Kind == rewriter.Load || r.Kind == rewriter.Program || r.Kind == rewriter.Unknown || r.Kind == rewriter.Execute
}

func (s *Session) offerLastID(r *Request) error {
	if !s.lastID.pending || !setsLastID(r) && (!r.Kind.Data() || !s.e.schema.Load().plan(r.Shape, r.Database).Programs) {
		return nil
	}
	s.lastID.pending = false
	return s.restore(fmt.Sprint("SET last_insert_id = ", s.lastID.value))
}

func (s *Session) followLastID(r *Request, end wire.End) {
	noID := r.Kind == rewriter.Insert && !r.LastID && !r.Returning && end.Err == nil && end.InsertID == 0
	onlyReads := r.Kind == rewriter.Select && !r.Effects && !r.Starts("SET")
	s.lastID.stale = s.lastID.stale || setsLastID(r) && !noID && !onlyReads && !s.lastID.pending
}
