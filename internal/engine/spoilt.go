package engine

import (
	"errors"
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/wire"
)

// If MariaDB kills a statement that is opening a table, it may take the table's triggers for
// unparsable, and keep that copy of the table in its cache. Whoever gets it next cannot write.
// A prepared statement that has once met such a copy goes on without opening the key log.

// evictSpoilt closes the tables that nobody is using. The first way takes SUPER. The second takes
// RELOAD, and would commit an open transaction, so that must end first.
func (c *conn) evictSpoilt() error {
	if !c.server.MariaDB {
		return nil
	}
	err := c.exec("SET GLOBAL table_open_cache = @@global.table_open_cache")
	if wire.Code(err) != codeDenied {
		return err
	}
	c.owesFlush = c.IsInTransaction()
	if c.owesFlush {
		return err
	}
	return c.exec("FLUSH LOCAL TABLES")
}

func isSpoilt(err error) bool {
	refusal, ok := errors.AsType[*wire.Error](err)
	return ok && refusal.Code == codeSyntax && strings.Contains(refusal.Message, " has an error in its body: ")
}

func isUnlogged(err error) bool {
	refusal, ok := errors.AsType[*wire.Error](err)
	return ok && refusal.Message == catalog.Unlogged
}

// maxEvictions for one statement lets the error of a trigger that is really broken come through.
const maxEvictions = 3

// evict reports whether a statement that has met a spoilt table may fare better now.
func (s *Session) evict(cause error) bool {
	if !s.e.server.MariaDB || !isSpoilt(cause) && !isUnlogged(cause) || s.evictions >= maxEvictions {
		return false
	}
	s.evictions++
	return isUnlogged(cause) || s.e.helpers.with((*conn).evictSpoilt) == nil
}

// preparesAnew reports whether the client's prepared statement is suspect, and its text can stand in for it.
func (s *Session) preparesAnew(r *Request) bool {
	return s.evictions > 0 && r.Database == s.settings.database && r.Dialect == s.settings.dialect
}

// earlyStates are those of a statement that may have tables yet to open.
var earlyStates = []string{"", "starting", "init", "checking permissions", "opening tables", "checking query cache for query"}

// pastOpening returns a test of whether a connection's statement could be killed without spoiling a table.
func (e *Engine) pastOpening(c *conn) (func(id uint32) bool, error) {
	if !e.server.MariaDB {
		return func(uint32) bool { return true }, nil
	}
	rows, err := c.query("SHOW PROCESSLIST")
	past := map[uint32]bool{}
	for _, row := range rows {
		command, state := string(row[4]), strings.ToLower(string(row[6]))
		past[uint32(row.Int(0))] = (command == "Query" || command == "Execute") && !slices.Contains(earlyStates, state)
	}
	return func(id uint32) bool { return past[id] }, err
}
