package engine

import (
	"cmp"
	"slices"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// readMode is the value of bst_reads.
type readMode uint8

const (
	readCertain readMode = iota
	readPossible
	readStale
)

// possible reports whether the result is to list every possible row, with its condition.
func (x *run) possible() bool {
	return x.reads == readPossible && x.Kind == rewriter.Select && len(x.Refs) > 0 && !x.Effects
}

const conditionColumn = "bst_condition"

// conditionSink adds the condition TRUE to the rows of a certain result.
type conditionSink struct {
	wire.RowSink
	next   wire.Sink
	column wire.Column
	count  uint64
}

func (x *run) conditioned(next wire.Sink) wire.Sink {
	x.Cursor = 0
	c := &conditionSink{next: next, column: x.textColumn(conditionColumn)}
	c.Binary, c.OnRow = x.Binary, func(row wire.Row) error {
		return wire.SendRow(next, append(row, []byte("TRUE")).Packet(append(slices.Clip(c.Columns), c.column), c.Binary))
	}
	return c
}

func (c *conditionSink) Frame(part wire.Part, frame []byte) error {
	if err := c.RowSink.Frame(part, frame); err != nil || part == wire.PartRow {
		return err
	}
	if part == wire.PartCount {
		c.count, _, _ = mysql.LengthEncodedInt(frame)
		frame = mysql.AppendLengthEncodedInteger(nil, c.count+1)
	}
	err := c.next.Frame(part, frame)
	if err == nil && part == wire.PartColumn && uint64(len(c.Columns)) == c.count {
		err = c.next.Frame(part, c.column)
	}
	return err
}

// possibleRow is the nth copy of some values, and the classes of outcomes that have it.
type possibleRow struct {
	row     wire.Row
	classes map[int64]bool
	next    *possibleRow
}

type rowCopy struct {
	values string
	n      int
}

// possibleRows is the union of the classes' results, in an order that keeps to each where it can.
type possibleRows struct {
	columns []wire.Column
	first   possibleRow
	byCopy  map[rowCopy]*possibleRow
}

// gather adds one class's rows. It fails if there are too many to keep.
func (x *run) gather(a *answer, class int64) bool {
	all := &x.gathered
	if all.byCopy == nil {
		all.byCopy = map[rowCopy]*possibleRow{}
	}
	copies, previous := map[string]int{}, &all.first
	sink := &wire.RowSink{Binary: x.Binary}
	sink.OnRow = func(row wire.Row) error {
		values := string(row.Packet(sink.Columns, x.Binary))
		copies[values]++
		r := all.byCopy[rowCopy{values, copies[values]}]
		if r == nil {
			r = &possibleRow{row: row, classes: map[int64]bool{}, next: previous.next}
			previous.next, all.byCopy[rowCopy{values, copies[values]}] = r, r
		}
		if r.classes[class], previous = true, r; len(all.byCopy) > x.e.MaxRows {
			return errTooManyRows
		}
		return nil
	}
	err := a.spool.Replay(sink)
	all.columns = sink.Columns
	return err == nil
}

func (x *run) concludePossible(classes *condition.Diagram) error {
	if !x.possible() {
		return nil
	}
	var rows []wire.Row
	for r := x.gathered.first.next; r != nil; r = r.next {
		everywhere := !slices.ContainsFunc(classes.Values(), func(class int64) bool { return class != excluded && !r.classes[class] })
		formula, err := classes.Map(func(class int64) int64 { return truth(everywhere || r.classes[class]) }).Formula()
		if err != nil {
			return obstaclef("%s", err.Error())
		}
		rows = append(rows, append(r.row, []byte(formula)))
	}
	return x.answerWith(x.gathered.columns, rows)
}

func truth(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

func (x *run) answerWith(columns []wire.Column, rows []wire.Row) (err error) {
	x.answer.close()
	a := x.newAnswer()
	x.answer, a.conditioned, a.diagnostics = a, true, &diagnostics{rowCount: -1, foundRows: int64(len(rows)), counted: true}
	a.end, err = x.backend.WriteResult(a.spool, append(slices.Clip(columns), x.textColumn(conditionColumn)), rows, x.Binary)
	return err
}

// possibleByTags lists the possible rows in one pass, where there are too many outcomes
// to run. If the statement does not allow that, it returns the given error.
func (x *run) possibleByTags(tooMany error) error {
	if !x.possible() || x.txn.assume != nil || !x.taggable() || !x.rowWise() {
		return tooMany
	}
	p := &proof{run: x, whole: true}
	if ok, err := p.gather(0, ""); err != nil || !ok {
		return cmp.Or(err, tooMany)
	}
	var rows []wire.Row
	for _, g := range p.order {
		count, err := g.tallies[0].total()
		if err != nil {
			return tooMany
		}
		for n := range slices.Max(count.Values()) {
			formula, err := count.Map(func(copies int64) int64 { return truth(copies > n) }).Formula()
			if err != nil {
				return tooMany
			}
			rows = append(rows, append(slices.Clone(g.row[:len(g.row)-1]), []byte(formula)))
		}
	}
	return x.answerWith(p.columns[:len(p.columns)-1], rows)
}
