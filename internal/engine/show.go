package engine

import (
	"cmp"
	"slices"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

func text(s string) []byte { return append([]byte{}, s...) }

// showing is one SHOW BST that lists the proxy's state.
type showing struct {
	*Session
	binary bool
	all    bool // the account may see others' work
}

func (s showing) number(n int64) []byte { return wire.IntValue(n, s.binary) }

func (s *Session) show(topic string, binary bool) (rows []wire.Row, err error) {
	sh := showing{Session: s, binary: binary}
	if sh.all, err = s.oversees(); err != nil {
		return nil, err
	}
	switch topic {
	case "TRANSACTIONS":
		return sh.transactions()
	case "TABLES":
		return sh.tables()
	case "CONSTRAINTS":
		return sh.constraints()
	}
	for _, w := range s.e.waits() {
		if sh.all || w.User == s.settings.user {
			rows = append(rows, wire.Row{sh.number(int64(w.Connection)), sh.number(int64(w.AgeSeconds)), text(w.Reason)})
		}
	}
	return rows, nil
}

func (s showing) transactions() (rows []wire.Row, err error) {
	// MySQL 8 keeps xids from accounts without a privilege for them.
	if !s.all {
		_, err := s.query("XA RECOVER")
		if wire.Code(err) == codeXAError {
			return nil, wire.Errorf(codeDenied, "Access denied; you need the XA_RECOVER_ADMIN or PROCESS privilege for this operation")
		} else if err != nil {
			return nil, err
		}
	}
	list, err := s.e.transactions(s.clusterWaits())
	for _, t := range list {
		row := wire.Row{text(t.ID), text(t.Xid), text(t.State), nil, nil, nil}
		if t.AgeSeconds != nil {
			row[3] = s.number(int64(*t.AgeSeconds))
		}
		if s.all {
			row[4], row[5] = s.number(int64(t.Keys)), text(t.Reason)
		}
		rows = append(rows, row)
	}
	return rows, err
}

// sees returns a test of whether the account may know of a table.
func (s showing) sees(names []rewriter.Name) (func(rewriter.Name) bool, error) {
	if s.all {
		return func(rewriter.Name) bool { return true }, nil
	}
	visible, err := s.visibleTables(names)
	return func(name rewriter.Name) bool { return visible[name] }, err
}

func (s showing) tables() (rows []wire.Row, err error) {
	if err := s.e.syncSchema(0); err != nil {
		return nil, err
	}
	var names []rewriter.Name
	for _, t := range s.e.schema.Load().Tables {
		names = append(names, t.Name)
	}
	sees, err := s.sees(names)
	if err != nil {
		return nil, err
	}
	list, err := s.e.tableList(sees)
	for _, t := range list {
		rows = append(rows, wire.Row{text(t.Name), text(t.State), s.number(int64(t.Keys)), s.number(int64(t.Versions)), text(t.Reason)})
	}
	return rows, err
}

func (s showing) constraints() (rows []wire.Row, err error) {
	if err := cmp.Or(s.e.syncSchema(0), s.e.verifyRules(false)); err != nil {
		return nil, err
	}
	var names []rewriter.Name
	for _, r := range s.e.rules {
		names = append(names, r.Names...)
	}
	sees, err := s.sees(names)
	if err != nil {
		return nil, err
	}
	for i, c := range s.e.constraintList() {
		tables := s.e.rules[i].Names
		if !slices.ContainsFunc(tables, sees) {
			continue
		}
		if c.Samples != "" {
			if may, err := s.mayRead(tables); err != nil {
				return nil, err
			} else if may {
				c.Reason = c.Samples
			}
		}
		rows = append(rows, wire.Row{
			text(c.Name), text(c.Demand), text(c.Mode), text(c.State), s.number(c.Checks), s.number(c.Violations),
			s.number(c.Waits), s.number(int64(c.Seconds * 1e6)), text(c.Reason),
		})
	}
	return rows, nil
}
