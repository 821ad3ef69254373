package engine

import (
	"strconv"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/wire"
)

// diagnostics is what the backend would say of the client's last statement,
// had statements of ours not followed it.
type diagnostics struct {
	rowCount, foundRows int64
	warnings            []wire.Row // level, code, message
}

func warning(level string, e *wire.Error) wire.Row {
	return wire.Row{[]byte(level), strconv.AppendUint(nil, uint64(e.Code), 10), []byte(e.Message)}
}

// readDiagnostics runs right after the statement that gave end.
func (s *Session) readDiagnostics(r *Request, end wire.End, rows int64) (*diagnostics, error) {
	d := &diagnostics{rowCount: -1, foundRows: rows}
	if end.Err != nil {
		d.warnings = []wire.Row{warning("Error", end.Err)}
		return d, nil
	}
	if r.Kind.Writes() {
		d.rowCount = int64(end.Affected)
	}
	var err error
	if end.Warnings > 0 && !r.CalcRows {
		d.warnings, err = s.query("SHOW WARNINGS LIMIT 65535")
	}
	if r.CalcRows {
		var found []wire.Row
		if found, err = s.query("SELECT " + raw("FOUND_ROWS()") + " LIMIT 1"); err == nil {
			d.foundRows = found[0].Int(0)
		}
	}
	return d, err
}

// payDiagnostics answers SHOW WARNINGS from what is owed, or puts the owed numbers into r.
func (s *Session) payDiagnostics(r *Request) (end wire.End, answered bool, err error) {
	owed := s.owed
	if owed != nil && owed.warnings != nil && r.Size() == 2 && (r.Starts("SHOW", "WARNINGS") || r.Starts("SHOW", "ERRORS")) {
		end, err = s.showWarnings(r, owed.warnings)
		return end, true, err
	}
	if s.owed = nil; !r.Diagnostics || r.via != nil || !r.Kind.Data() {
		return end, false, nil
	}
	// Queries of ours may come before this one.
	if owed == nil && len(r.Refs) > 0 && (s.e.anyHot() || s.logTag != s.wantedTag()) {
		rows, err := s.query("SELECT " + raw("ROW_COUNT()") + ", " + raw("FOUND_ROWS()") + " LIMIT 1")
		if err != nil {
			return end, false, err
		}
		owed = &diagnostics{rowCount: rows[0].Int(0), foundRows: rows[0].Int(1)}
	}
	if owed != nil {
		r.Statement, _ = s.e.shapes.Read(r.WithDiagnostics(owed.rowCount, owed.foundRows).Text, r.Dialect, false)
		r.ID = 0
	}
	return end, false, nil
}

func (s *Session) showWarnings(r *Request, warnings []wire.Row) (wire.End, error) {
	var rows []wire.Row
	for _, w := range warnings {
		if r.Starts("SHOW", "WARNINGS") || string(w[0]) == "Error" {
			rows = append(rows, wire.Row{w[0], wire.IntValue(w.Int(1), r.Binary), w[2]})
		}
	}
	columns := []wire.Column{s.textColumn("Level"), s.numberColumn("Code"), s.textColumn("Message")}
	return s.backend.WriteResult(r.Sink, columns, rows, r.Binary)
}

const (
	utf8Collation   = 45
	binaryCollation = 63
)

func (s *Session) textColumn(name string) wire.Column {
	return s.backend.NewColumn(name, mysql.MYSQL_TYPE_VAR_STRING, utf8Collation)
}

func (s *Session) numberColumn(name string) wire.Column {
	return s.backend.NewColumn(name, mysql.MYSQL_TYPE_LONGLONG, binaryCollation)
}

func (e *Engine) anyHot() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, t := range e.tables {
		if len(t.heads) > 0 {
			return true
		}
	}
	return false
}
