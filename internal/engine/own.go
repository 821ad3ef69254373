package engine

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// own runs one of the proxy's own statements.
func (s *Session) own(r *Request) (wire.End, error) {
	s.owed = &diagnostics{rowCount: -1, warnings: []wire.Row{}}
	if r.Starts("SET") {
		return s.success(), s.setOwn(r)
	}
	rows, err := s.ownRows(r)
	if err != nil {
		return wire.End{}, err
	}
	return s.backend.WriteResult(r.Sink, s.ownColumns(r), rows, r.Binary)
}

// ownResults lists the columns of the proxy's statements. A leading # marks a number.
var ownResults = map[string]string{
	"TRANSACTIONS": "id xid state #age_seconds #keys_in_doubt reason",
	"TABLES":       "table state #keys_in_doubt #versions reason",
	"WAITS":        "#connection #age_seconds reason",
	"EXPLAIN":      "route detail sql",
}

func ownTopic(r *Request) string {
	for topic := range ownResults {
		if r.Starts(topic) || r.Starts("SHOW", "BST", topic) && r.Size() == 3 && topic != "EXPLAIN" {
			return topic
		}
	}
	return ""
}

// StandIn returns a statement that the backend can prepare in place of one of the
// proxy's own. It has the same columns and parameters, and is never executed.
func (s *Session) StandIn(r *Request) []byte {
	params := "0" + strings.Repeat(" + ?", r.ParamCount())
	var items []string
	for name := range strings.FieldsSeq(ownResults[ownTopic(r)]) {
		if number, is := strings.CutPrefix(name, "#"); is {
			items = append(items, "CAST(0x7fffffffffffffff AS SIGNED) AS `"+number+"`")
		} else {
			items = append(items, "SPACE(1024) AS `"+name+"`")
		}
	}
	if len(items) == 0 {
		return []byte("DO " + params)
	}
	return []byte("SELECT " + strings.Join(items, ", ") + " FROM DUAL WHERE " + params)
}

func (s *Session) ownColumns(r *Request) (columns []wire.Column) {
	for name := range strings.FieldsSeq(ownResults[ownTopic(r)]) {
		if number, is := strings.CutPrefix(name, "#"); is {
			columns = append(columns, s.numberColumn(number))
		} else {
			columns = append(columns, s.textColumn(name))
		}
	}
	return columns
}

func (s *Session) ownRows(r *Request) (rows []wire.Row, err error) {
	number := func(n int) []byte { return wire.IntValue(int64(n), r.Binary) }
	switch ownTopic(r) {
	case "TRANSACTIONS":
		rows, err = s.e.transactionRows(number)
	case "TABLES":
		rows, err = s.e.tableRows(number)
	case "WAITS":
		rows = s.e.waitRows(number)
	case "EXPLAIN":
		return s.explain(r)
	default:
		return nil, wire.Errorf(codeSyntax, "SHOW BST takes one of TRANSACTIONS, TABLES and WAITS")
	}
	if err != nil {
		return nil, wire.Errorf(codeGeneral, "bstproxy cannot read the backend: %s", err.Error())
	}
	return rows, nil
}

func text(s string) []byte { return append([]byte{}, s...) }

func age(since time.Time, number func(int) []byte) []byte {
	if since.IsZero() {
		return nil
	}
	return number(int(time.Since(since).Seconds()))
}

func (e *Engine) transactionRows(number func(int) []byte) (rows []wire.Row, err error) {
	if err := e.reconcile(); err != nil {
		return nil, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	branches := slices.SortedFunc(maps.Values(e.branches), func(a, b *branch) int { return a.prepared.Compare(b.prepared) })
	for _, b := range branches {
		state, keys := "prepared", 0
		if e.nameLocked(b); b.txn != nil {
			state, keys = stateTerminated, len(b.txn.heads)
		}
		rows = append(rows, wire.Row{text(b.id.String()), text(b.xid.String()), text(state), age(b.prepared, number), number(keys), text(b.reason)})
	}
	return rows, nil
}

func (e *Engine) tableRows(number func(int) []byte) (rows []wire.Row, err error) {
	if err := e.syncSchema(0); err != nil {
		return nil, err
	}
	s := e.schema.Load()
	for _, ct := range s.Tables {
		t := s.tables[ct]
		if t == nil {
			if reason := s.skipped[ct.Name]; reason != "" {
				rows = append(rows, wire.Row{text(ct.String()), text("off"), number(0), number(0), text(reason)})
			}
			continue
		}
		e.mu.Lock()
		live, layout, reason, state := slices.Collect(maps.Keys(t.live)), t.layout, t.problem, "on"
		switch {
		case reason != "":
			state = "blocked"
		case t.stamp == "":
			state, reason = "draining", "it is no longer in bst.tables, but still has keys in doubt"
		case t.foldFailure != "":
			reason = "a fold has failed, and will be tried again: " + t.foldFailure
		}
		e.mu.Unlock()
		keys, versions := 0, 0
		if err := e.helpers.with(func(c *conn) error {
			err := c.isolate(readCommitted)
			states, failure := sideRows{c, layout, e}.states(headIDs(live), noLock)
			for _, s := range states {
				if s.inDoubt() {
					keys, versions = keys+1, versions+countVersions(s.outcomes)
				}
			}
			return cmp.Or(err, failure)
		}); err != nil {
			return nil, err
		}
		rows = append(rows, wire.Row{text(ct.String()), text(state), number(keys), number(versions), text(reason)})
	}
	return rows, nil
}

func (e *Engine) waitRows(number func(int) []byte) (rows []wire.Row) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, a := range slices.SortedFunc(maps.Keys(e.actors), func(a, b *actor) int { return cmp.Compare(a.id, b.id) }) {
		if a.wait != nil {
			rows = append(rows, wire.Row{number(int(a.id)), age(a.wait.since, number), text(a.wait.reason)})
		}
	}
	return rows
}

var readModes = map[string]readMode{"certain": readCertain, "possible": readPossible, "stale": readStale}

func (s *Session) setOwn(r *Request) error {
	name, value, ok := r.OwnAssignment()
	if value.Kind == rewriter.Param && value.Index < len(r.Params) {
		text, isText := r.Params[value.Index].Text()
		value, ok = rewriter.Literal{Kind: rewriter.String, Text: string(text)}, ok && isText
	}
	if !ok || value.Kind == rewriter.Param {
		return wire.Errorf(codeSyntax, "%s takes one quoted value, in a SET of its own", name)
	}
	wrong := func(why string) error {
		return wire.Errorf(codeWrongValue, "Variable '%s' can't be set to the value of %.100q: %s", name, value.Text, why)
	}
	if name == "bst_reads" {
		mode, known := readModes[strings.ToLower(value.Text)]
		if !known && value.Kind != rewriter.Default {
			return wrong("it takes 'certain', 'possible' or 'stale'")
		}
		s.reads = mode
		return nil
	}
	switch {
	case strings.TrimSpace(value.Text) == "":
		s.assume = nil
		return nil
	case s.branch != nil || s.prepared != nil:
		return wire.Errorf(codeUnsupported, "bst_assume cannot be used in an XA transaction")
	}
	assume, named, err := condition.Parse(value.Text)
	if err != nil {
		return wrong(err.Error())
	}
	if holds, certain := assume.Certain(); certain && holds == 0 {
		return wrong("it holds in no outcome")
	}
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	for _, id := range named {
		if t := s.e.txns[id]; t == nil || t.decision != condition.Undecided {
			return wrong(fmt.Sprintf("%s is not a terminated transaction; see SHOW BST TRANSACTIONS", id))
		}
	}
	// The engine must not forget their decisions before the assumption is used.
	s.assume, s.txn.assumeLater = assume, s.txn.used && s.inTransaction()
	s.assumedAt.Store(s.e.epoch.Load())
	return nil
}
