package engine

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// settings are those of a client's connection that the proxy depends on. They
// are read from the backend whenever a statement may have changed them.
type settings struct {
	current  bool
	enlisted bool

	dialect  rewriter.Dialect
	reading  reading
	database string
	level    string
	// converts is set if the backend changes the character set of string literals.
	converts     bool
	literalsIn   string
	selectLimit  bool
	autoIsNull   bool
	sortLength   int64
	writeTimeout time.Duration
	detaches     bool // MySQL's xa_detach_on_prepare

	snapshotIsolation  bool // MariaDB's innodb_snapshot_isolation
	hypergraph         bool // MySQL's optimizer of that name
	rollsBackOnTimeout bool
	fixedZone          bool
	computesOtherwise  bool // its sql_mode may give an expression another value than the proxy's does
	zeroesDates        bool // without a warning, in a temporary table
	// falseAutocommit is set while MySQL's status flags claim autocommit for a connection that began without it.
	falseAutocommit bool
	// unlisted names a setting under which no shortcut is known to be safe, if any.
	unlisted string

	user      string // of the account that the backend has matched
	completes bool   // completion_type makes COMMIT do more
	readOnly  bool
	unlogged  bool // the backend has a binary log, and keeps this connection's writes out of it
}

// reading has the values of readingVariables, which fix what a statement means when it is prepared.
type reading [4]string

var readingVariables = reading{"sql_mode", "character_set_client", "character_set_connection", "collation_connection"}

// levels has the isolation levels, weakest first.
var levels = []string{readUncommitted, readCommitted, repeatableRead, serializable}

// knownLevel takes a level that it does not know for the strictest.
func knownLevel(level string) string {
	if slices.Contains(levels, level) {
		return level
	}
	return serializable
}

// followedSettings are those of listedVariables that settings has.
var followedSettings = wordSet(`character_set_client character_set_connection collation_connection sql_mode tx_isolation transaction_isolation
	sql_select_limit net_write_timeout sql_auto_is_null max_sort_length completion_type tx_read_only transaction_read_only
	xa_detach_on_prepare innodb_snapshot_isolation sql_log_bin optimizer_switch time_zone`)

func (s *settings) mayChangeBy(shape *rewriter.Shape) bool {
	return shape.Settings || slices.ContainsFunc(shape.Variables, func(name string) bool {
		return followedSettings[name] || !listedVariables[name] || name == "autocommit" && s.falseAutocommit
	})
}

// readSettings runs before next, whose questions about the previous statement it must not spoil.
func (s *Session) readSettings(next *rewriter.Statement) error {
	server, now := &s.e.server, settings{current: true, enlisted: true}
	previous := diagnostics{counted: true}
	var leased, autocommit bool
	var writeTimeout int64
	var unlistedValues wire.Row
	var q inquiry
	q.flag(s.e.lease.enlist(), &leased)
	q.number("ROW_COUNT()", &previous.rowCount)
	q.number("FOUND_ROWS()", &previous.foundRows)
	for i, name := range readingVariables {
		q.text("@@"+name, &now.reading[i])
	}
	q.text("CONVERT(DATABASE() USING utf8mb4)", &now.database)
	q.ask("CONVERT(CURRENT_USER() USING utf8mb4)", func(account []byte) { now.user = string(account[:max(0, bytes.LastIndexByte(account, '@'))]) })
	q.ask("@@"+server.isolationVariable, func(level []byte) { now.level = knownLevel(string(level)) })
	q.flag("@@"+server.readOnlyVariable, &now.readOnly)
	q.flag("@@autocommit", &autocommit)
	q.flag("@@completion_type <> 'NO_CHAIN'", &now.completes)
	q.flag("@@innodb_rollback_on_timeout", &now.rollsBackOnTimeout)
	q.flag("@@sql_select_limit < "+noLimit, &now.selectLimit)
	q.flag("@@sql_auto_is_null", &now.autoIsNull)
	q.flag("@@log_bin AND NOT @@sql_log_bin", &now.unlogged)
	q.flag(fixedZone, &now.fixedZone)
	q.number("@@max_sort_length", &now.sortLength)
	q.number("@@net_write_timeout", &writeTimeout)
	if server.hasSnapshotIsolation() {
		q.flag("@@innodb_snapshot_isolation", &now.snapshotIsolation)
	}
	if !server.MariaDB && server.Version >= 80029 {
		q.flag("@@xa_detach_on_prepare", &now.detaches)
		q.flag("LOCATE('hypergraph_optimizer=on', @@optimizer_switch) > 0", &now.hypergraph)
	}
	for _, v := range server.unlistedVariables {
		q.ask("@@session."+v.name, func(value []byte) { unlistedValues = append(unlistedValues, value) })
	}
	if !s.settings.enlisted {
		q.ask("(@_bst_log := 0) + (@_bst_seq := 0)", func([]byte) {})
	}
	switch err := q.run(s); {
	case wire.Code(err) == codePasswordExpiry:
		return nil // the backend lets it do nothing but set a new one
	case err != nil:
		return err
	case !leased:
		s.e.stop(errLeaseLost)
		return errLeaseLost
	}
	modes, client, connection := strings.Split(now.reading[0], ","), now.reading[1], now.reading[2]
	now.dialect = server.dialectUnder(modes, rewriter.Charset(client))
	now.literalsIn, now.converts = connection, client != connection
	now.writeTimeout = time.Duration(writeTimeout) * time.Second
	now.falseAutocommit = !autocommit && s.backend.Status&mysql.SERVER_STATUS_AUTOCOMMIT != 0
	now.computesOtherwise = slices.ContainsFunc(modes, func(mode string) bool { return computingModes[mode] })
	now.zeroesDates = server.MariaDB && (slices.Contains(modes, "NO_ZERO_IN_DATE") || slices.Contains(modes, "NO_ZERO_DATE"))
	now.unlisted = server.unlistedSetting(now.dialect, connection, modes, unlistedValues)
	if s.settings.enlisted && now.level != s.settings.level && s.nextLevel != serializable {
		s.nextLevel = ""
	}
	s.settings = now
	if now.database != "" && now.database != NoSchema {
		s.elsewhere = "" // a USE that came among other statements
	}
	if next.Diagnostics && s.owed == nil {
		s.owed = &previous
	}
	return nil
}

func (s server) dialectUnder(modes []string, charset rewriter.Charset) rewriter.Dialect {
	d := s.Dialect
	d.Charset, d.Foreign = charset, s.MariaDB && (slices.Contains(modes, "ORACLE") || slices.Contains(modes, "MSSQL"))
	d.ANSIQuotes, d.NoBackslashEscapes = slices.Contains(modes, "ANSI_QUOTES"), slices.Contains(modes, "NO_BACKSLASH_ESCAPES")
	return d
}
