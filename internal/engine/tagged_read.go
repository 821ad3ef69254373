package engine

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// A tagged read never makes the answer. It proves, in one pass over the versions,
// that every outcome has the same one; the client's own text then gives it. Rows are
// told apart by their bytes, which is finer than any collation, so a proof can fail
// needlessly but not succeed wrongly.

// taggable reports whether a tagged query can be written for the SELECT.
func (x *run) taggable() bool {
	t := x.Tagged()
	if t == nil || x.Kind != rewriter.Select || !x.spliceable() || x.lookupRisk() != sameRows || x.plan.Programs || x.Effects {
		return false
	}
	// Without ORDER BY, which rows come first is not a function of the rows.
	if (x.Limited || x.settings.selectLimit) && !x.Ordered {
		return false
	}
	return !slices.ContainsFunc(t.Operands, func(op rewriter.Operand) bool {
		star := slices.ContainsFunc(op.Items, func(item rewriter.Item) bool { return item.Star })
		return op.Obscure || len(x.sources(op.Block)) > maxSources || star && (op.Grouped || x.Has("USING")) || x.hidesColumn(op) ||
			len(t.Operands) > 1 && (op.Grouped || !op.Having.Empty()) ||
			slices.ContainsFunc(op.Aggregates, func(a rewriter.Aggregate) bool {
				return a.Distinct || a.Divides || !slices.Contains([]string{"COUNT", "SUM", "AVG", "MIN", "MAX"}, a.Function)
			})
	})
}

// hidesColumn reports whether an alias in GROUP BY may be a column's name too.
func (x *run) hidesColumn(op rewriter.Operand) bool {
	return len(op.GroupAliases) > 0 && (len(x.plan.Unknown) > 0 || len(x.plan.uses) < len(x.plan.Uses) ||
		slices.ContainsFunc(x.plan.uses, func(u *use) bool {
			return u.Layout == nil || slices.ContainsFunc(op.GroupAliases, func(name string) bool { return u.Layout.Column(name) != nil })
		}))
}

// provable also asks that the client's text will see the rows that the proof has seen.
func (x *run) provable() bool {
	if x.possible() || x.settled() || x.locking || !x.taggable() || x.Lock != rewriter.NoLock && len(x.Blocks) > 1 {
		return false
	}
	// Where only the versions stay as they are, they must suffice.
	ops := x.Tagged().Operands
	return x.steady() || !slices.ContainsFunc(ops, func(op rewriter.Operand) bool {
		union := op.Operator == "" || op.Operator == ops[1].Operator && strings.HasPrefix(op.Operator, "UNION")
		return len(op.Refs) > 1 || len(ops) > 1 && (op.Distinct || !union)
	})
}

// rowWise reports whether the result is just the bag of the joined rows, so that a failed proof is a disproof.
func (x *run) rowWise() bool {
	op := x.Tagged().Operands[0]
	return len(x.Blocks) == 1 && !op.Distinct && !op.Grouped && op.Having.Empty() && op.OrderBy.Empty()
}

// proof is the rows of a tagged query, grouped by their values.
type proof struct {
	*run
	whole bool // it includes the rows that no version went into

	columns []wire.Column
	groups  map[string]*group
	order   []*group
}

type group struct {
	row wire.Row
	// tallies count its rows in each operand. In a grouped query, there are then two for each aggregate.
	tallies []tally
	best    []byte // the extreme of the aggregate that the rows are ordered by
	reaches tally  // counts the rows that have it
}

// maxProofRows bounds the memory of a proof, and keeps its sums of 45-bit numbers within 64 bits.
const maxProofRows = 1 << 17

var errTooManyRows = errors.New("too many rows")

func (p *proof) setsOnly() bool {
	ops := p.Tagged().Operands
	return len(ops) > 1 && !slices.ContainsFunc(ops, func(op rewriter.Operand) bool { return strings.HasSuffix(op.Operator, " ALL") })
}

func (x *run) newProof() *proof {
	return &proof{run: x, whole: x.steady() && slices.ContainsFunc(x.Tagged().Operands, func(op rewriter.Operand) bool {
		return op.Distinct || op.Grouped || op.Operator != "" && op.Operator != "UNION ALL"
	})}
}

// prove reports whether the result is the same in every outcome. If it surely is not, the error says so.
func (x *run) prove() (bool, error) {
	ops, p := x.Tagged().Operands, x.newProof()
	// An extreme needs a pass of its own, in which the backend orders the values.
	passes := []int{0}
	for i, a := range ops[0].Aggregates {
		if isExtreme(a) {
			passes = append(slices.DeleteFunc(passes, func(n int) bool { return n == 0 }), i+1)
		}
	}
	for _, extreme := range passes {
		if ok, err := p.gather(extreme, "ASC"); err != nil || !ok {
			return false, err
		}
		for _, g := range p.order {
			if same, err := p.same(g); err == nil && !same && x.rowWise() {
				return false, x.uncertain("its rows depend")
			} else if err != nil || !same {
				return false, nil
			}
		}
		if ok, err := p.untied(extreme); err != nil || !ok {
			return false, err
		}
	}
	return true, nil
}

// columnOf counts from 1, as ORDER BY does.
func (p *proof) columnOf(extreme int) int {
	op := p.Tagged().Operands[0]
	return len(op.Items) + len(op.Keys) + 2*extreme
}

// untied reports whether no value with other bytes equals a group's extreme, as 'Bob' does 'bob'. The server might pick either.
func (p *proof) untied(extreme int) (bool, error) {
	if extreme == 0 || len(p.order) == 0 || !collated(p.columns[p.columnOf(extreme)-1]) {
		return true, nil
	}
	ascending := p.groups
	ok, err := p.gather(extreme, "DESC")
	return ok && maps.EqualFunc(ascending, p.groups, func(a, b *group) bool { return bytes.Equal(a.best, b.best) }), err
}

// gather runs the tagged query. If extreme, counted from 1, names an aggregate, the rows are
// ordered by that, and then by its bytes in the direction of ties. It reports false if the query cannot serve.
func (p *proof) gather(extreme int, ties string) (bool, error) {
	orderBy := ""
	if extreme > 0 {
		direction := "ASC"
		if p.Tagged().Operands[0].Aggregates[extreme-1].Function == "MAX" {
			direction = "DESC"
		}
		orderBy = fmt.Sprintf(" ORDER BY %d %s, %d %s", p.columnOf(extreme), direction, p.columnOf(extreme)-1, ties)
	}
	owners := map[int64]*held{}
	for _, h := range p.held {
		if !h.settled() {
			for _, version := range h.view.Values() {
				owners[version] = h
			}
		}
	}
	p.groups, p.order = map[string]*group{}, nil
	rows, fit := 0, true
	sink := &wire.RowSink{Binary: p.Binary}
	sink.OnRow = func(row wire.Row) error {
		if rows++; fit && rows <= maxProofRows {
			p.columns = sink.Columns
			fit = p.add(row, owners, extreme)
		}
		return nil
	}
	end, err := p.exchange(func() (wire.End, error) { return p.sendSpliced(p.Request, p.sql(orderBy), sink) })
	if err == nil && end.Err != nil && circumstantial(end.Err.Code) {
		err = end.Err
	}
	p.columns = sink.Columns
	// The text of a FLOAT or of a local time hides what sorting and grouping see.
	hidden := !p.rowWise() && slices.ContainsFunc(p.columns, func(c wire.Column) bool {
		return c.Type() == mysql.MYSQL_TYPE_FLOAT || c.Type() == mysql.MYSQL_TYPE_TIMESTAMP && !p.settings.fixedZone
	})
	return err == nil && end.Err == nil && fit && rows <= maxProofRows && !hidden && !p.mayHaveZeroedDates(end.Warnings), err
}

func (p *proof) add(row wire.Row, owners map[int64]*held, extreme int) bool {
	tags := wire.Row(bytes.Split(row[len(row)-1], []byte(",")))
	ops, operand := p.Tagged().Operands, int(tags.Int(0))
	var origins []origin
	for i := 1; i < len(tags); i++ {
		origins = append(origins, origin{owners[tags.Int(i)], tags.Int(i)})
	}
	op, identity := ops[operand], slices.Clone(row[:len(row)-1])
	if op.Grouped {
		identity = identity[:len(op.Items)+len(op.Keys)]
		for i, item := range op.Items {
			if item.Aggregate {
				identity[i] = nil
			}
		}
		if row.Int(len(row)-2) == 0 {
			return true
		}
	}
	key := string(identity.Packet(nil, false))
	g := p.groups[key]
	if g == nil {
		g = &group{row: row, tallies: make([]tally, len(ops)+2*len(op.Aggregates))}
		p.groups[key], p.order = g, append(p.order, g)
	}
	g.tallies[operand].add(origins, 1)
	for i, a := range op.Aggregates {
		at := len(identity) + 2*i
		count, value := row.Int(at), row[at+1]
		if !isExtreme(a) {
			g.tallies[1+2*i].add(origins, count)
		}
		if (a.Function == "SUM" || a.Function == "AVG") && value != nil {
			// Only exact sums can be added up in any order. All have one scale.
			scaled, err := strconv.ParseInt(strings.Replace(string(value), ".", "", 1), 10, 45)
			if len(origins) > 0 && err != nil || p.columns[at+1].Type() != mysql.MYSQL_TYPE_NEWDECIMAL {
				return false
			}
			g.tallies[2+2*i].add(origins, scaled*truth(len(origins) > 0))
		}
		if i+1 == extreme && collated(p.columns[at+1]) && !p.sortsWhole(int64(len(value))) {
			return false
		}
		if i+1 == extreme && value != nil && (g.best == nil || bytes.Equal(g.best, value)) && exists(origins) {
			g.best = value
			g.reaches.add(origins, 1)
		}
	}
	return true
}

// exists reports whether some outcome has all the versions.
func exists(origins []origin) bool {
	if len(origins) < 2 {
		return true
	}
	var t tally
	t.add(origins, 1)
	d, err := t.any()
	return err != nil || slices.Contains(d.Values(), 1)
}
