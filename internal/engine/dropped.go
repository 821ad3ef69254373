package engine

import (
	"strings"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// If MariaDB kills an UPDATE or DELETE of one table while it is choosing the rows' range, it takes the
// range for empty, and answers OK. Only the missing "Rows matched" tells such an UPDATE from one that has run.

var errKilled = wire.Errorf(codeInterrupted, "Query execution was interrupted")

// mayBeDropped reports whether the reply to the client's text shows no sign that it has run.
func (x *run) mayBeDropped(end wire.End) bool {
	return (x.Kind == rewriter.Update || x.Kind == rewriter.Delete) && end.Affected == 0 && !end.HasInfo()
}

// unlessDropped is for SQL of ours, whose range is never empty. Anyone's KILL, or a time limit, may have hit it.
func (s *Session) unlessDropped(sql string, end wire.End, err error) (wire.End, error) {
	if err == nil && end.Err == nil && s.e.server.MariaDB && strings.HasPrefix(sql, "UPDATE ") && !end.HasInfo() {
		return wire.Failure(errKilled), nil
	}
	return end, err
}
