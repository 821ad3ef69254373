package engine

import (
	"cmp"
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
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
	s.temporary[name] = !definedAs(rows[0], "CREATE TABLE")
	return s.temporary[name]
}

// definedAs reads a row of SHOW CREATE TABLE, whose character set may be a wide one.
func definedAs(row wire.Row, start string) bool {
	return strings.HasPrefix(strings.ReplaceAll(string(row[1]), "\x00", ""), start)
}

// TemporaryIn returns a temporary table of the connection's that the statement may use.
func (s *Session) TemporaryIn(r *Request) (name rewriter.Name, found bool, err error) {
	if s.temporary == nil {
		return name, false, nil
	}
	p := s.e.schema.Load().plan(r.Shape, r.Database)
	names := slices.Clone(p.Unknown)
	for _, u := range p.Uses {
		names = append(names, u.Name)
	}
	for _, ref := range r.Refs { // a view can be hidden too
		if name := (rewriter.Name{Schema: cmp.Or(ref.Schema, r.Database), Name: ref.Name.Name}); !ref.Shadowed && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	for _, name := range names {
		rows, err := s.query("SHOW CREATE TABLE " + name.SQL())
		if code := wire.Code(err); err != nil && (code == 0 || code == codeInterrupted) {
			return name, false, err
		}
		if wire.Code(err) == codeTemporaryInXA || len(rows) > 0 && definedAs(rows[0], "CREATE TEMPORARY") {
			return name, true, nil
		}
	}
	return name, false, nil
}
