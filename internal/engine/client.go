package engine

import (
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// send runs the client's own statement.
func (s *Session) send(r *Request, cursor byte, sink wire.Sink) (wire.End, error) {
	switch {
	case r.via != nil && !s.preparesAnew(r):
		return s.send(r.via, cursor, sink)
	case r.via != nil && r.ParamCount() > 0:
		return s.executeSpliced(r.via, r.NewSQL().Copy(r.All()), sink)
	case !r.Binary:
		return s.backend.Exchange(wire.Query(r.Text), sink)
	case r.ID == 0 || s.preparesAnew(r):
		return s.sendPrepared(r.Text, r.Params, sink)
	}
	return s.backend.Execute(r.ID, cursor, r.Params, sink)
}

func (s *Session) sendPrepared(sql []byte, params []wire.Param, sink wire.Sink) (wire.End, error) {
	p, err := s.backend.Prepare(sql, wire.Discard)
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		return wire.Failure(refusal), nil
	}
	if err != nil {
		return wire.End{}, err
	}
	end, err := s.backend.Execute(p.ID, 0, params, sink)
	if err != nil {
		return end, err
	}
	return end, s.backend.Post(wire.StatementCommand(mysql.COM_STMT_CLOSE, p.ID))
}

// tryPrepare has the backend read a statement without running it.
func (s *Session) tryPrepare(r *Request) error {
	if r.via != nil || r.Binary {
		return nil // it has been prepared
	}
	p, err := s.backend.Prepare(r.Text, wire.Discard)
	if err != nil {
		return err
	}
	return s.backend.Post(wire.StatementCommand(mysql.COM_STMT_CLOSE, p.ID))
}

// checkText returns the error, if any, that the backend has for a statement's text whatever the rows are.
func (s *Session) checkText(r *Request) error {
	err := s.tryPrepare(r)
	// Several statements cannot be prepared, though they can be run.
	several := r.Has(";") || r.Kind == rewriter.Unknown && slices.Contains(r.Text, ';')
	if code := wire.Code(err); code == 0 || neverRan(code) && !several || (code == mysql.ER_BAD_FIELD_ERROR || code == codeNoTable || code == mysql.ER_SP_DOES_NOT_EXIST) && r.Kind.Data() {
		return err
	}
	return nil
}

// sendSpliced runs SQL made from r, in r's protocol and with r's parameters as the client encoded them.
func (s *Session) sendSpliced(r *Request, q *rewriter.SQL, sink wire.Sink) (wire.End, error) {
	if q.Err != nil && q.Own != nil {
		return s.inUTF8(func() (wire.End, error) { return s.sendSpliced(r, &rewriter.SQL{Text: q.Own}, sink) })
	}
	if q.Err != nil {
		return wire.Failure(wire.Errorf(codeGeneral, "%v", q.Err)), nil
	}
	q = &rewriter.SQL{Text: []byte(s.forSideTables(string(q.Text))), Params: q.Params}
	if r.via != nil && len(q.Params) > 0 {
		return s.executeSpliced(r.via, q, sink)
	}
	if !r.Binary {
		return s.backend.Exchange(wire.Query(q.Text), sink)
	}
	params := make([]wire.Param, len(q.Params))
	for i, n := range q.Params {
		params[i] = r.Params[n]
	}
	return s.sendPrepared(q.Text, params, sink)
}

var errDeadlock = wire.Errorf(codeDeadlock, "Deadlock found when trying to get lock; try restarting transaction")

// exchange makes a round trip interruptible. The backend's error stays in the End.
func (s *Session) exchange(trip func() (wire.End, error)) (wire.End, error) {
	var end wire.End
	wasOpen := s.inTransaction()
	err := s.interruptibly(func() (err error) {
		end, err = trip()
		return failureOf(end, err)
	}, func() error {
		if end.Err == nil && end.Warnings == 0 {
			s.owed = &diagnostics{rowCount: int64(end.Affected)}
		}
		return s.restore("DO 0")
	})
	// A deadlock's victim that is also interrupted may hear only of that. It must not go on as if its transaction had.
	if wasOpen && !s.inTransaction() && errors.Is(err, errAgain) {
		return wire.Failure(errDeadlock), nil
	}
	if err != nil && s.isRepeatable() && s.evict(err) {
		return end, errAgain
	}
	if wire.Code(err) != 0 {
		err = nil
	}
	return end, err
}

func failureOf(end wire.End, err error) error {
	if err == nil && end.Err != nil {
		return end.Err
	}
	return err
}

// query runs SQL of ours, written in UTF-8, inside the client's transaction.
func (s *Session) query(sql string) ([]wire.Row, error) {
	rows, end, err := s.queryAsClient(s.forSideTables(sql))
	return rows, failureOf(s.unlessDropped(sql, end, err))
}

var dataVerb = regexp.MustCompile(`^[ (]*(?:/\*M![^*]*\*/ )?(?:SELECT|INSERT|UPDATE|DELETE) `)

// forSideTables switches off, for one statement of ours, the client's settings that do not suit the side tables.
func (s *Session) forSideTables(sql string) string {
	if !s.settings.snapshotIsolation && !s.settings.hypergraph {
		return sql
	}
	switch verb := dataVerb.FindString(sql); {
	case verb == "":
		return sql
	case s.settings.hypergraph: // it would scan, and so lock gaps
		return verb + "/*+ SET_VAR(optimizer_switch = 'hypergraph_optimizer=off') */ " + sql[len(verb):]
	}
	return "SET STATEMENT innodb_snapshot_isolation = 0 FOR " + sql
}

// queryAsClient runs SQL of ours under the client's settings as they are.
func (s *Session) queryAsClient(sql string) (rows []wire.Row, end wire.End, err error) {
	sink := &wire.RowSink{OnRow: func(row wire.Row) error {
		rows = append(rows, row)
		return nil
	}}
	end, err = s.exchange(func() (wire.End, error) {
		if encoded, ok := s.settings.dialect.Charset.Encode(sql); ok {
			return s.backend.Exchange(wire.Query(encoded), sink)
		}
		return s.inUTF8(func() (wire.End, error) { return s.backend.Exchange(wire.Query(sql), sink) })
	})
	return rows, end, err
}

// inUTF8 is for SQL of ours with a name that the connection's character set lacks.
func (s *Session) inUTF8(trip func() (wire.End, error)) (wire.End, error) {
	if err := s.restore("SET @_bst_charset = @@character_set_client, character_set_client = utf8mb4"); err != nil {
		return wire.End{}, err
	}
	end, err := trip()
	if err == nil {
		err = s.restore("SET character_set_client = @_bst_charset")
	}
	return end, err
}

// control runs ASCII statements that wait for no row and must not be interrupted.
func (s *Session) control(statements ...string) error {
	for _, sql := range statements {
		if err := failureOf(s.backend.Exchange(wire.Query(sql), wire.Discard)); err != nil {
			return err
		}
	}
	return nil
}

// restore is control for what must not stay undone. If it fails, the connection has to end.
func (s *Session) restore(sql string) error {
	err := s.control(sql)
	if wire.Code(err) == codeInterrupted { // the client's own KILL QUERY
		err = s.control(sql)
	}
	if wire.Code(err) != 0 {
		return fmt.Errorf("the connection is in an unknown state: %s: %s", sql, err.Error())
	}
	return err
}

func (s *Session) success() wire.End { return wire.Success(s.backend.Status & wire.LastingStatus) }
