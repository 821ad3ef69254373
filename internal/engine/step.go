package engine

import (
	"cmp"
	"crypto/hmac"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// Compensation is SQL that undoes a step, and all that it needs to be read and run as at the step's end.
type Compensation struct {
	// From and User name the entry of cluster.accounts, which is looked up again.
	From string `json:"from"`
	User string `json:"user"`
	SQL  []byte `json:"sql,omitempty"`

	Variables map[string]string `json:"variables,omitempty"`
	Database  string            `json:"database,omitempty"`
	LastID    uint64            `json:"last_id,omitempty"`
}

// maxCompensation leaves a step's row, in hex, within the least max_allowed_packet in common use.
const maxCompensation = 1 << 20

// Statements reads a compensation.
func (s *Session) Statements(sql []byte) (list []*Request, err error) {
	if len(sql) > maxCompensation {
		return nil, wire.Errorf(mysql.ER_TOO_BIG_SELECT, "The compensation is past a limit of bstproxy: it has more than %d MiB", maxCompensation>>20)
	}
	for rest := sql; len(rest) > 0; {
		var r *Request
		if r, rest, err = s.Read(rest, true); err != nil {
			return nil, err
		}
		if r.Sink = wire.Discard; r.Size() > 0 {
			list = append(list, r)
		}
	}
	return list, nil
}

// CheckCompensation refuses a statement that cannot run now, or that a rollback would not undo, so that it could run twice.
func (s *Session) CheckCompensation(r *Request) error {
	p := s.e.schema.Load().plan(r.Shape, r.Database)
	plain := r.Kind.Data() && r.Kind != rewriter.Load && !r.Starts("SET") || r.Starts("CALL")
	switch {
	case r.Reserved:
		return errReserved
	case r.Dialect.Foreign:
		return wire.Errorf(codeUnsupported, "The proxy cannot read a compensation under this connection's sql_mode or character set")
	case r.Has("INTO", "OUTFILE") || r.Has("INTO", "DUMPFILE"):
		return wire.Errorf(codeUnsupported, "A compensation cannot write a file, which a rollback would leave")
	case !plain || p.Commits || r.ParamCount() > 0:
		return wire.Errorf(codeUnsupported, "A compensation takes INSERT, REPLACE, UPDATE, DELETE, SELECT, DO and CALL, without parameters, and cannot commit")
	}
	if err := s.CheckUndoable(r, "compensation"); err != nil {
		return err
	}
	return s.tryPrepare(r)
}

// MayStore finds out whether the session can keep a step in the schema, and later remove it.
func (l *LongStore) MayStore(s *Session, schema string) error {
	table := stepTable(schema).SQL()
	try := func() error {
		// sql_safe_updates would refuse a DELETE with a constant condition.
		return cmp.Or(l.makeTable(schema), execute(s, "INSERT INTO "+table+" SELECT * FROM "+table+" WHERE FALSE", "DELETE FROM "+table+" WHERE step = 0 LIMIT 0"))
	}
	err := try()
	if tableMissing(err) { // its schema has been dropped and made again
		l.tables.Delete(schema)
		err = try()
	}
	if refusal, refused := errors.AsType[*wire.Error](err); refused && refusal.Code == mysql.ER_TABLEACCESS_DENIED_ERROR {
		return wire.Errorf(refusal.Code, "%s; a step needs GRANT SELECT, INSERT, DELETE ON %s", refusal.Message, table)
	}
	return err
}

// CommitStep ends a guest's transaction, with the step's row in it. Whatever else has failed, committed is sure, unless the engine has stopped.
func (l *LongStore) CommitStep(s *Session, step StoredStep, c Compensation) (committed bool, err error) {
	if len(c.SQL) > 0 {
		c.Variables, c.Database = s.adopted, s.usedSchema
		c.LastID, err = s.LastInsertID(nil, wire.End{})
	}
	text, _ := json.Marshal(c) // it has only text and numbers
	if s.txn.hold = Writing; err == nil {
		_, err = s.query(fmt.Sprintf("INSERT INTO %s VALUES (X'%x', %d, %d, X'%x', X'%x')", stepTable(step.Schema).SQL(), step.Txn, step.Number, step.Ticket, text, l.sign(step, text)))
	}
	if _, failure := s.Finish(err == nil); err == nil && failure == nil {
		return true, nil
	} else if failure != nil {
		err = failure
	}
	if wire.Code(err) == 0 {
		s.hangUpForGood()
	}
	for {
		if row, failure := l.read(step); failure == nil || !l.e.pause(100*time.Millisecond) {
			return row != nil, err
		}
	}
}

// LogIn gives a detached session under the account for a site's user.
type LogIn func(from, user string) (*Session, error)

// Compensate runs a step's compensation, in the transaction that deletes its row. So it runs once, however often this is called.
// The error has no values from rows.
func (l *LongStore) Compensate(step StoredStep, xid rewriter.Xid, logIn LogIn) error {
	row, err := l.read(step)
	if err != nil || row == nil {
		return withoutValues(err)
	}
	var c Compensation
	if !hmac.Equal(row[1], l.sign(step, row[0])) || json.Unmarshal(row[0], &c) != nil {
		return fmt.Errorf("its row in %s has been altered", stepTable(step.Schema))
	}
	if len(c.SQL) == 0 {
		return withoutValues(l.Write(nil, []StoredStep{step}))
	}
	s, err := logIn(c.From, c.User)
	if err != nil {
		return err
	}
	defer s.Leave()
	return withoutValues(s.Command(func() error { return s.compensate(step, xid, c) }))
}

func (s *Session) compensate(step StoredStep, xid rewriter.Xid, c Compensation) error {
	// A step that the first release has stored does not switch snapshot isolation off.
	variables := map[string]string{carriedSnapshot: "0"}
	maps.Copy(variables, c.Variables)
	if err := cmp.Or(s.Adopt(variables), s.useIfOther(c.Database)); err != nil {
		return err
	}
	if err := s.Join(xid, Opening{}); err != nil {
		return err
	}
	// An earlier try may still hold the row, and commit.
	if rows, err := s.query("SELECT 1" + step.from() + " FOR UPDATE"); err != nil || len(rows) == 0 {
		return cmp.Or(err, s.e.flushEnd(true))
	}
	statements, err := s.Statements(c.SQL)
	if err := cmp.Or(err, execute(s, "DELETE"+step.from())); err != nil {
		return err
	}
	s.txn.hold = Writing
	s.SetLastInsertID(c.LastID)
	for _, r := range statements {
		if err := s.CheckCompensation(r); err != nil {
			return err
		}
		err := failureOf(s.Execute(r))
		if p := s.e.schema.Load().plan(r.Shape, r.Database); wire.Code(err) != 0 && (p.Programs || p.All) {
			return numberOf(err) // a program can give any number any text
		} else if err != nil {
			return err
		}
		if !s.Enlisted() {
			return errors.New("its transaction has ended early")
		}
	}
	if err := s.Settle(); err != nil {
		return err
	}
	if _, err = s.Finish(true); err == nil {
		s.e.Counters.Compensations.Add(1)
	}
	return err
}

// withoutValues keeps the text of only those errors that are known to quote no row and no SQL.
func withoutValues(err error) error {
	harmless := []uint16{0, codeLockWait, codeDeadlock, codeNoTable, codeUnsupported, mysql.ER_BAD_FIELD_ERROR, mysql.ER_TABLEACCESS_DENIED_ERROR, mysql.ER_SP_DOES_NOT_EXIST}
	if !slices.Contains(harmless, wire.Code(err)) {
		return numberOf(err)
	}
	return err
}

func numberOf(err error) error { return fmt.Errorf("it has failed with error %d", wire.Code(err)) }
