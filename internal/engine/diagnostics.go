package engine

import (
	"errors"
	"slices"
	"strconv"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// diagnostics is what the backend would say of the client's last statement,
// had statements of ours not followed it.
type diagnostics struct {
	rowCount, foundRows int64
	counted             bool       // foundRows is known
	warnings            []wire.Row // level, code, message; nil if the backend still has them
}

// calculation keeps the count of SQL_CALC_FOUND_ROWS, which outlasts the writes that follow it.
type calculation struct {
	pending, saved bool
	rows           int64
}

// saveCalculation comes before our own queries overwrite FOUND_ROWS().
func (s *Session) saveCalculation() error {
	if !s.calculated.pending || s.calculated.saved {
		return nil
	}
	rows, err := s.query("SELECT " + raw("FOUND_ROWS()") + " LIMIT 1")
	if err == nil {
		s.calculated.rows, s.calculated.saved = rows[0].Int(0), true
	}
	return err
}

func (d *diagnostics) errors() []wire.Row {
	return slices.DeleteFunc(slices.Clone(d.warnings), func(w wire.Row) bool { return string(w[0]) != "Error" })
}

func warning(level string, e *wire.Error) wire.Row {
	return wire.Row{[]byte(level), strconv.AppendUint(nil, uint64(e.Code), 10), []byte(e.Message)}
}

// Refused makes a refusal the subject of SHOW WARNINGS.
func (s *Session) Refused(err error) {
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		s.owed = &diagnostics{rowCount: -1, warnings: []wire.Row{warning("Error", refusal)}}
	}
}

// readDiagnostics runs right after the statement that gave end.
func (s *Session) readDiagnostics(r *Request, end wire.End, rows int64) (*diagnostics, error) {
	d := &diagnostics{rowCount: -1, foundRows: rows, counted: r.Kind == rewriter.Select, warnings: []wire.Row{}}
	if end.Err != nil {
		d.warnings = []wire.Row{warning("Error", end.Err)}
		return d, nil
	}
	if r.Kind.Writes() || r.Starts("CALL") {
		d.rowCount = int64(end.Affected)
	}
	var err error
	if r.CalcRows {
		d.warnings = nil // asking for them would lose the count
	} else if end.Warnings > 0 {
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
	if owed != nil && owed.warnings != nil && r.Starts("SHOW") {
		if end, answered, err = s.showWarnings(r, owed); answered {
			return end, true, err
		}
	}
	if s.owed = nil; owed != nil && owed.counted && s.calculated.pending {
		s.calculated.rows, s.calculated.saved = owed.foundRows, true
	}
	if r.Diagnostics && r.via == nil && r.Kind.Data() {
		err = s.spliceDiagnostics(r, owed)
	}
	if r.Kind == rewriter.Select && !r.Starts("SET") && !r.Starts("DO") {
		s.calculated = calculation{pending: r.CalcRows}
	}
	return end, false, err
}

func (s *Session) spliceDiagnostics(r *Request, owed *diagnostics) error {
	// Queries of ours may come before this one.
	if owed == nil && (len(r.Refs) > 0 && (s.e.anyHot() || s.logTag != s.wantedTag()) || s.mayPrecede(r)) {
		rows, err := s.query("SELECT " + raw("ROW_COUNT()") + ", " + raw("FOUND_ROWS()") + " LIMIT 1")
		if err != nil {
			return err
		}
		owed = &diagnostics{rowCount: rows[0].Int(0), foundRows: rows[0].Int(1), counted: true}
	}
	values := map[string]int64{}
	if owed != nil {
		if values["ROW_COUNT"] = owed.rowCount; owed.counted {
			values["FOUND_ROWS"] = owed.foundRows
		}
		if owed.warnings != nil {
			values["WARNING_COUNT"], values["ERROR_COUNT"] = int64(len(owed.warnings)), int64(len(owed.errors()))
			s.owed = &diagnostics{rowCount: -1, warnings: owed.warnings}
		}
	}
	if s.calculated.saved {
		values["FOUND_ROWS"] = s.calculated.rows
	}
	if len(values) > 0 {
		s.Reword(r, r.WithDiagnostics(values))
		r.ID = 0
	}
	if len(r.Refs) > 0 {
		s.owed = nil
	}
	return nil
}

func (s *Session) showWarnings(r *Request, owed *diagnostics) (end wire.End, answered bool, err error) {
	list, variable := owed.warnings, "@@session.warning_count"
	if r.Starts("SHOW", "ERRORS") || r.Has(")", "ERRORS") {
		list, variable = owed.errors(), "@@session.error_count"
	}
	columns := []wire.Column{s.textColumn("Level"), s.numberColumn("Code"), s.textColumn("Message")}
	var rows []wire.Row
	switch {
	case r.Starts("SHOW", "COUNT", "(", "*", ")"):
		columns, rows = []wire.Column{s.numberColumn(variable)}, []wire.Row{{wire.IntValue(int64(len(list)), r.Binary)}}
	case r.Starts("SHOW", "WARNINGS"), r.Starts("SHOW", "ERRORS"):
		// It may end in LIMIT count, or LIMIT offset, count.
		if offset, ok := integer(r.value(rewriter.Span{Start: 3, End: 4})); ok && r.Size() == 6 {
			list = list[min(offset, int64(len(list))):]
		}
		if count, ok := integer(r.value(rewriter.Span{Start: r.Size() - 1, End: r.Size()})); ok {
			list = list[:min(count, int64(len(list)))]
		}
		for _, w := range list {
			rows = append(rows, wire.Row{w[0], wire.IntValue(w.Int(1), r.Binary), w[2]})
		}
	default:
		return end, false, nil
	}
	end, err = s.backend.WriteResult(r.Sink, columns, rows, r.Binary)
	return end, true, err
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
