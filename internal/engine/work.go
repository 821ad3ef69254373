package engine

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"strconv"
	"time"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// Work is what a guest has done in its transaction, and what it has seen, so that
// the transaction can give up its locks and be run again. It encodes as JSON.
type Work struct {
	Opening Opening `json:"opening"`
	Steps   []step  `json:"steps"`
	// Increments are auto_increment_increment and auto_increment_offset, from which the ids after a pinned one follow.
	Increments [2]int64 `json:"increments"`
	// LocksElsewhere is as for NoteLocksElsewhere, by the last step.
	LocksElsewhere bool `json:"locks_elsewhere,omitempty"`

	// Fixed says why it cannot be run again, if so. It then has no steps.
	Fixed string `json:"-"`

	size      int
	plans     map[planKey]*plan
	settings  int       // the session's count of adoptions at the last step
	skipped   bool      // the last statement is no step
	clockRead time.Time // when the backend's clock showed clock
	clock     float64
}

// Opening is what a transaction has by the time that it first comes to a site.
type Opening struct {
	Variables  map[string]string `json:"variables"`
	Savepoints []string          `json:"savepoints,omitempty"`
	Modes      []Mode            `json:"modes,omitempty"`
}

// Mode is what SET CONSTRAINTS has said of one, or without a name of all.
type Mode struct {
	Name     string `json:"name,omitempty"`
	Deferred bool   `json:"deferred,omitempty"`
}

type step struct {
	Variables map[string]string `json:"variables,omitempty"` // if they have changed
	Database  string            `json:"database,omitempty"`
	Text      []byte            `json:"text"`
	Binary    bool              `json:"binary,omitempty"`
	Params    []wire.Param      `json:"params,omitempty"`

	Time     string `json:"time,omitempty"`
	LastID   uint64 `json:"last_id,omitempty"`
	InsertID uint64 `json:"insert_id,omitempty"` // the first that it generated
	Digest   []byte `json:"digest"`
}

// maxWork bounds the statements and parameters that are kept for one branch.
const maxWork = 8 << 20

// NewWork follows Join.
func (s *Session) NewWork(opening Opening) *Work {
	opening.Variables = s.adopted
	return &Work{Opening: opening, settings: s.adoptions, plans: map[planKey]*plan{}}
}

// Fix makes the work one that cannot be run again.
func (w *Work) Fix(why string) {
	if w.Fixed == "" {
		w.Fixed, w.Steps, w.plans = why, nil, nil
	}
}

// Record is Execute for a guest, which also leaves LAST_INSERT_ID() known. If w is not nil, the statement is added to it.
func (s *Session) Record(w *Work, r *Request) (end wire.End, err error) {
	st, err := s.beginStep(w, r)
	if err != nil {
		return end, err
	}
	var seen *digest
	if st != nil {
		seen = newDigest(r.Sink)
		r.Sink = seen
	}
	if end, err = s.Execute(r); err != nil {
		return end, err
	}
	lastID, err := s.LastInsertID(r, end)
	if err != nil || st == nil {
		return end, err
	}
	generated := r.Kind == rewriter.Insert && end.InsertID != 0 && end.InsertID == lastID
	switch undone := circumstantial(wire.Code(failureOf(end, nil))) || end.Err == errSibling; {
	case undone && !seen.rows:
		w.skipped = true // it has been undone, and has shown nothing
	case undone:
		w.Fix("a statement was ended after it had sent rows")
	case generated && end.Affected > 1 && r.Has("SELECT"),
		generated && lastID == st.LastID && !s.e.server.MariaDB: // perhaps it was given, and MySQL cannot forget a pin
		w.Fix("the ids that an INSERT has generated cannot be pinned")
	default:
		if st.Digest = seen.sum(end); generated {
			st.InsertID = end.InsertID
		}
		w.Steps, w.settings, w.LocksElsewhere = append(w.Steps, *st), s.adoptions, s.txn.locksElsewhere
	}
	return end, nil
}

// beginStep sets the clock for the statement. It returns nil if that is not to be a step.
func (s *Session) beginStep(w *Work, r *Request) (*step, error) {
	if w == nil && !s.clockStopped {
		return nil, nil
	}
	p := s.e.schema.Load().plan(r.Shape, r.Database)
	timed := r.Clock || r.Kind.Writes() || p.usesRows() // a virtual column or a default may read the clock
	if w != nil && r.Binary && !s.settings.current && !selfContained(r.Statement) {
		if err := s.readSettings(r.Statement); err != nil {
			return nil, err
		}
	}
	if w != nil {
		matters := w.matters(r, p)
		if matters {
			w.admit(s, r, p, timed)
		}
		w.notePlan(r, p)
		w.skipped = !matters
	}
	if w == nil || w.skipped || w.Fixed != "" {
		if timed && s.clockStopped {
			return nil, s.setClock("")
		}
		return nil, nil
	}
	lastID, err := s.LastInsertID(nil, wire.End{})
	st := &step{Database: r.Database, Text: bytes.Clone(r.Text), Binary: r.Binary, Params: r.Params, LastID: lastID}
	if w.settings != s.adoptions {
		st.Variables = s.adopted
	}
	if err == nil && timed {
		if st.Time, err = w.now(s); err == nil {
			err = s.setClock(st.Time)
		}
	}
	if wire.Code(err) != 0 {
		w.Fix("the backend's clock cannot be pinned: " + wire.Cause(err))
		return s.beginStep(w, r)
	}
	return st, err
}

// now is the backend's time, which is read once.
func (w *Work) now(s *Session) (string, error) {
	if w.clockRead.IsZero() {
		if s.clockStopped {
			if err := s.setClock(""); err != nil {
				return "", err
			}
		}
		rows, err := s.query("SELECT " + raw("CAST(@@timestamp AS DECIMAL(20, 6))") + ", " + raw("@@auto_increment_increment") + ", " + raw("@@auto_increment_offset") + " LIMIT 1")
		if err != nil {
			return "", err
		}
		if w.clock, err = strconv.ParseFloat(string(rows[0][0]), 64); err != nil {
			return "", err
		}
		w.clockRead, w.Increments = time.Now(), [2]int64{rows[0].Int(1), rows[0].Int(2)}
	}
	return strconv.FormatFloat(w.clock+time.Since(w.clockRead).Seconds(), 'f', 6, 64), nil
}

// setClock stops the connection's clock at a time, or without one lets it run.
func (s *Session) setClock(at string) error {
	if at == "" {
		s.clockStopped = false
		return s.restore("SET timestamp = DEFAULT")
	}
	if _, err := strconv.ParseFloat(at, 64); err != nil {
		return err
	}
	err := s.control("SET timestamp = " + at)
	s.clockStopped = s.clockStopped || err == nil
	return err
}

// digest sums up what a client can see of a reply, but for the columns' definitions, which differ by route.
type digest struct {
	to   wire.Sink
	hash hash.Hash
	rows bool
}

func newDigest(to wire.Sink) *digest { return &digest{to: to, hash: sha256.New()} }

// Frame implements wire.Sink.
func (d *digest) Frame(part wire.Part, frame []byte) error {
	if part == wire.PartCount || part == wire.PartRow {
		d.rows = d.rows || part == wire.PartRow
		d.hash.Write(binary.LittleEndian.AppendUint32([]byte{byte(part)}, uint32(len(frame))))
		d.hash.Write(frame)
	}
	return d.to.Frame(part, frame)
}

func (d *digest) sum(end wire.End) []byte {
	if end.Status = 0; end.Err != nil {
		end = wire.Failure(&wire.Error{Code: end.Err.Code})
	}
	d.hash.Write(end.Packet())
	return d.hash.Sum(nil)
}
