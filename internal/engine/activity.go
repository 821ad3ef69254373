package engine

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// activity changes whenever DDL starts or gets further.
// The counters rise when a statement starts, so a catalog read while one runs could be outdated unnoticed.
type activity struct {
	counters string
	running  map[int64]string // the state of each connection that may be running DDL
}

func (a activity) equal(b activity) bool {
	return a.counters == b.counters && maps.Equal(a.running, b.running)
}

// waits reports whether DDL may be queueing for a table.
func (a activity) waits() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(a.running)), func(state string) bool { return strings.HasSuffix(state, "metadata lock") })
}

const countDDL = `SHOW GLOBAL STATUS WHERE variable_name IN ('Com_create_table', 'Com_alter_table', 'Com_drop_table',
	'Com_rename_table', 'Com_truncate', 'Com_create_index', 'Com_drop_index', 'Com_create_view', 'Com_drop_view', 'Com_create_trigger',
	'Com_drop_trigger', 'Com_create_procedure', 'Com_drop_procedure', 'Com_create_function', 'Com_drop_function',
	'Com_create_udf', 'Com_create_db', 'Com_drop_db', 'Com_create_package_body', 'Com_create_sequence')`

// notDDL looks for the other verbs, since the process list may cut a text off before its verb.
var notDDL = regexp.MustCompile(`(?i)^(?:[\s(]|/\*[^!m*][^*]*\*+(?:[^/*][^*]*\*+)*/|(?:-- |#).*\n)*` +
	`(?:select|insert|replace|update|delete|with|load|do|show|commit|rollback|xa)\b`)

func readActivity(c *conn, before activity) (activity, error) {
	rows, err := c.query(countDDL)
	now := activity{counters: fmt.Sprintf("%s", rows)}
	started := now.counters != before.counters
	if err != nil || !started && len(before.running) == 0 {
		return now, err
	}
	list, err := listProcesses(c)
	now.running = map[int64]string{}
	for _, p := range list {
		// The command does not tell: DDL can show as Connect in an event, or as Killed. MariaDB shows no text if it is Busy.
		runs := p.id != int64(c.GetConnectionID()) && (p.statement != nil || p.command == "Busy")
		// What has begun without being counted is no DDL, and must not keep the catalog reloading.
		_, watched := before.running[p.id]
		if runs && (started || watched) && !notDDL.Match(p.statement) {
			now.running[p.id] = p.state
		}
	}
	return now, err
}
