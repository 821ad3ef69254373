package engine

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"time"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// Why a Replay has failed. Any other error leaves it open whether another would.
var (
	ErrDiffers = errors.New("it had given up its locks, and its statements no longer have the same results")
	ErrBlocked = errors.New("it waits for another part of its own commit tree")
)

// Adjourn rolls a guest's branch back, for Replay to make it again.
func (s *Session) Adjourn() error {
	_, err := s.Finish(false)
	s.e.Counters.Adjournments.Add(1)
	return err
}

// Replay begins the branch anew and runs its work. If impatient, it waits for no lock
// longer than a second. After an error the session is of no more use.
func (s *Session) Replay(xid rewriter.Xid, w *Work, impatient bool) error {
	variables, database, lastID, owed := s.adopted, s.usedSchema, s.lastID.value, s.owed
	if err := s.runSteps(xid, w, impatient); err != nil {
		if errors.Is(err, ErrDiffers) {
			s.e.Counters.StaleReplays.Add(1)
		}
		return err
	}
	if s.SetLastInsertID(lastID); w.skipped {
		s.owed = owed
	}
	w.settings = -1 // the next step must have them
	if impatient {
		return nil
	}
	return cmp.Or(s.adoptIfOther(variables), s.useIfOther(database))
}

func (s *Session) runSteps(xid rewriter.Xid, w *Work, impatient bool) error {
	adopt := func(variables map[string]string) error {
		if impatient && variables != nil {
			variables = maps.Clone(variables)
			variables["innodb_lock_wait_timeout"], variables["lock_wait_timeout"] = "1", "1"
		}
		return s.adoptIfOther(variables)
	}
	if err := adopt(w.Opening.Variables); err != nil {
		return err
	}
	if w.Increments[0] > 0 {
		if err := s.control(fmt.Sprintf("SET auto_increment_increment = %d, auto_increment_offset = %d", w.Increments[0], w.Increments[1])); err != nil {
			return err
		}
	}
	// DDL since the first run may have made a statement one that a rollback would not undo.
	if err := cmp.Or(s.e.syncSchema(time.Nanosecond), s.Join(xid, w.Opening)); err != nil {
		return err
	}
	s.txn.locksElsewhere = w.LocksElsewhere
	for _, st := range w.Steps {
		if err := cmp.Or(adopt(st.Variables), s.useIfOther(st.Database)); wire.Code(err) != 0 {
			return fmt.Errorf("%w: %s", ErrDiffers, wire.Cause(err))
		} else if err != nil {
			return err
		}
		if err := s.repeat(st); err != nil {
			return err
		}
	}
	return nil
}

func (s *Session) adoptIfOther(variables map[string]string) error {
	if variables == nil || maps.Equal(variables, s.adopted) {
		return nil
	}
	return s.Adopt(variables)
}

func (s *Session) useIfOther(database string) error {
	if database = cmp.Or(database, NoSchema); database == cmp.Or(s.usedSchema, NoSchema) {
		return nil
	}
	return s.UseSchema(database)
}

func (s *Session) repeat(st step) error {
	r, _, err := s.Read(st.Text, false)
	if err == nil && st.Time != "" {
		err = s.setClock(st.Time)
	}
	if err != nil {
		return err
	}
	if why := cannotRepeat(r.Shape, s.e.schema.Load().plan(r.Shape, r.Database)); why != "" {
		return fmt.Errorf("%w: %s", ErrDiffers, why)
	}
	seen := newDigest(wire.Discard)
	r.Sink, r.Binary, r.Params, r.insertID = seen, st.Binary, st.Params, st.InsertID
	s.SetLastInsertID(st.LastID)
	end, err := s.Execute(r)
	if err == nil {
		_, err = s.LastInsertID(r, end)
	}
	// The id may have been given and not generated, and the next INSERT would then use the pin.
	if err == nil && st.InsertID == st.LastID && st.InsertID != 0 {
		err = s.restore("SET insert_id = 0")
	}
	switch {
	case err != nil:
		return err
	case end.Err == errSibling:
		return ErrBlocked
	case end.Err != nil && circumstantial(end.Err.Code):
		return end.Err
	case !bytes.Equal(seen.sum(end), st.Digest) || !s.Enlisted():
		return ErrDiffers
	}
	return nil
}
