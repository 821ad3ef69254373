package engine

import (
	"strings"

	"bstproxy/internal/rewriter"
)

// A temporary table hides a table of the same name from its connection, and there are
// too many ways to make or rename one to follow. So Session.temporary is nil while the
// connection cannot have any, and from then on holds what the backend has said of each name.

// noteTemporary comes once a statement is planned.
func (s *Session) noteTemporary(r *Request, p *plan) {
	if p.All || p.Temporary || s.temporary != nil && r.Kind == rewriter.DDL {
		s.temporary = map[rewriter.Name]bool{}
	}
}

// hidden reports whether a temporary table may hide the table.
func (s *Session) hidden(name rewriter.Name) bool {
	if hidden, asked := s.temporary[name]; asked || s.temporary == nil {
		return hidden
	}
	rows, err := s.query("SHOW CREATE TABLE " + name.SQL())
	if err != nil || len(rows) == 0 {
		return true
	}
	// The result's character set may be a wide one.
	s.temporary[name] = !strings.HasPrefix(strings.ReplaceAll(string(rows[0][1]), "\x00", ""), "CREATE TABLE")
	return s.temporary[name]
}
