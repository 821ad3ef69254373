package engine

import (
	"crypto/sha256"
	"encoding/binary"
	"hash"

	"bstproxy/internal/wire"
)

// answer is the reply of one run, held back until all runs agree.
type answer struct {
	end         wire.End
	spool       *wire.Spool
	diagnostics *diagnostics
	conditioned bool // its rows have their bst_condition

	ordered bool
	row     hash.Hash
	digest  [4]uint64
}

// Frame digests the rows as bytes. Without ORDER BY, their order is no part of the result.
func (a *answer) Frame(part wire.Part, frame []byte) error {
	if part == wire.PartRow {
		if a.row.Write(frame); len(frame) < wire.MaxFrame {
			if a.ordered {
				a.row.Write(binary.AppendVarint(nil, a.spool.Rows))
			}
			sum := a.row.Sum(nil)
			for i := range a.digest {
				a.digest[i] += binary.LittleEndian.Uint64(sum[8*i:])
			}
			a.row.Reset()
		}
	}
	return a.spool.Frame(part, frame)
}

func (a *answer) close() {
	if a != nil {
		a.spool.Close()
	}
}

// warningCount tells a note that a value was rounded from a warning that it was cut.
type warningCount struct{ all, notes int }

// valueWarnings counts those that are all to tell a client that a value was not stored as given. A skipped row shows in the row count.
func (a *answer) valueWarnings() warningCount {
	count := warningCount{all: int(a.end.Warnings)}
	for _, w := range a.diagnostics.warnings {
		if constraintViolation(uint16(w.Int(1))) {
			count.all--
		} else if string(w[0]) == "Note" {
			count.notes++
		}
	}
	return count
}

func (x *run) newAnswer() *answer {
	return &answer{spool: &wire.Spool{Limit: 32 * holdBack}, ordered: x.Ordered, row: sha256.New()}
}

// ownText runs the client's statement. A cursor would be lost among ours, so its rows come at once.
func (x *run) ownText(sink wire.Sink) (wire.End, error) {
	if x.plan.Unrepeatable != "" {
		if !x.setRepeatable(false) {
			return wire.End{}, errAgain
		}
		x.ran = true
	}
	return x.send(x.Request, 0, sink)
}

func (x *run) ask(send func(wire.Sink) (wire.End, error)) (*answer, error) {
	a := x.newAnswer()
	var err error
	a.end, err = x.countingReplaced(func() (wire.End, error) {
		return x.exchange(func() (wire.End, error) { return send(a) })
	})
	if err == nil && a.end.Err != nil && circumstantial(a.end.Err.Code) {
		err = a.end.Err
	}
	if a.diagnostics = x.replaced; err == nil && a.diagnostics == nil {
		a.diagnostics, err = x.readDiagnostics(x.Request, a.end, a.spool.Rows)
	}
	if err != nil {
		a.close()
		return nil, err
	}
	return a, nil
}

// answerOnce takes the base tables' answer, which is known to be that of every outcome.
func (x *run) answerOnce() (err error) {
	if err = x.beforeOwnText(); err == nil {
		x.answer, err = x.ask(x.ownText)
	}
	return err
}

// adopt makes a the statement's answer, and reports whether the one before allows that.
func (x *run) adopt(a *answer, class int64) bool {
	last := x.answer
	defer last.close()
	if x.answer = a; x.possible() && a.end.Err == nil && !x.gather(a, class) {
		return false
	}
	switch {
	case last == nil:
		return true
	case a.end.Err != nil || last.end.Err != nil:
		return wire.Code(failureOf(a.end, nil)) == wire.Code(failureOf(last.end, nil))
	case x.possible():
		return true
	}
	sameCount := a.end.Affected == last.end.Affected && a.end.InsertID == last.end.InsertID && (!x.Kind.Writes() || a.valueWarnings() == last.valueWarnings())
	x.doubtfulCount = x.doubtfulCount || !sameCount
	return (sameCount || x.reads == readPossible) && a.digest == last.digest && a.diagnostics.foundRows == last.diagnostics.foundRows
}

// deliver sends the answer once the statement has ended in the backend.
func (x *run) deliver() (wire.End, error) {
	a, sink := x.answer, x.Sink
	if c, ok := sink.(*conditionSink); ok && a.conditioned {
		sink = c.next
	}
	x.owed = a.diagnostics
	end := x.reportChanges(a.end)
	if x.doubtfulCount && end.Err == nil {
		x.warn(&end, "The row count depends on transactions in doubt; it is the count if they all abort")
	}
	return x.replayHeld(a.spool, end, sink)
}

func (x *run) warn(end *wire.End, message string) {
	end.Warnings++
	x.owed.warnings = append(x.owed.warnings, warning("Warning", wire.Errorf(codeGeneral, "%s", message)))
}
