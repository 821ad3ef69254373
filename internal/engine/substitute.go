package engine

import (
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// answerBySubstitution answers a read without writing: an outcome's rows are not
// put in the base table, but take its place in the text.
func (x *run) answerBySubstitution() error {
	if err := x.pinClock(); err != nil {
		return err
	}
	proved := x.settled()
	if x.provable() {
		var err error
		if proved, err = x.prove(); err != nil {
			return err
		}
	}
	if proved && !x.changes(nil) {
		return x.answerOnce()
	}
	classes := condition.Constant(0)
	if !proved {
		var err error
		if classes, err = x.classes(nil); err != nil {
			return x.pastLimit(err)
		}
	}
	witnesses := classes.Witnesses()
	if !x.substitutable() {
		x.locking = true
		return errAgain
	}
	if err := x.checkRepeatable(len(witnesses)); err != nil {
		return err
	}
	for _, w := range slices.Backward(witnesses) {
		a, err := x.askOutcome(w.Committed)
		if err != nil {
			return err
		}
		if !x.adopt(a, w.Value) {
			return x.uncertain("its result depends")
		}
	}
	if x.answer.end.Err != nil {
		return nil
	}
	if x.possible() {
		return x.concludePossible(classes)
	}
	return x.restoreColumns()
}

// changes reports whether an outcome has other rows than the base tables.
func (x *run) changes(committed []condition.Txn) bool {
	return slices.ContainsFunc(x.parts, func(p *part) bool {
		return slices.ContainsFunc(p.unsettled(), func(h *held) bool { return h.view.Eval(committed) != h.stand(h.now.placed) })
	})
}

func (x *run) askOutcome(committed []condition.Txn) (*answer, error) {
	if err := x.beforeOwnText(); err != nil {
		return nil, err
	}
	if _, err := x.pinRun(); err != nil {
		return nil, err
	}
	// Rows are compared as bytes, so all runs of several must have the same column types.
	a, err := x.ask(func(sink wire.Sink) (wire.End, error) {
		x.ran = x.plan.Unrepeatable != ""
		return x.sendSpliced(x.Request, x.substituted(committed), sink)
	})
	// An error or a warning may be due to the rewriting. The client's own text will tell.
	if err == nil && (a.end.Err != nil || x.mayHaveZeroedDates(a.end.Warnings)) && !x.ran {
		a.close()
		x.locking = true
		return nil, errAgain
	}
	return a, err
}

// oneKey reports whether the filters leave the reference a single key.
func (x *run) oneKey(u *use, ref int) bool {
	filters := x.filters(u.Layout, ref)
	return !slices.ContainsFunc(u.Layout.Key(), func(c *catalog.Column) bool {
		return !slices.ContainsFunc(filters, func(f columnFilter) bool {
			return f.column == c && f.Operator == "=" && x.storedAsIs(c, x.value(f.Operands[0]))
		})
	})
}

func (x *run) substitutable() bool {
	if x.lookupRisk() != sameRows || x.anyHotColumn(func(c *catalog.Column) bool { return x.ambiguous(c) && x.doesMoreThanShow(c) }) {
		return false
	}
	// A derived table's columns have no defaults.
	return x.spliceable() && !x.Has("DEFAULT", "(") && !slices.ContainsFunc(x.parts, func(p *part) bool {
		return len(p.unsettled()) > 0 && (p.Indirect() || slices.ContainsFunc(p.Refs, func(i int) bool {
			return x.Refs[i].Odd || x.starBesideInvisible(p.Layout) || !x.oneVersion(p, i) && slices.ContainsFunc(p.Layout.Columns, x.changedByUnion)
		}))
	})
}

// starBesideInvisible reports whether a derived table would have to both hide a column and have it.
func (x *run) starBesideInvisible(l *catalog.Layout) bool {
	return x.AllColumns && slices.ContainsFunc(l.Columns, func(c *catalog.Column) bool { return c.Invisible && x.NamesOutside(nil, c.Name) })
}

// oneVersion reports whether a reference can be served by one version, with no base rows beside it.
func (x *run) oneVersion(p *part, ref int) bool {
	return len(p.Refs) == 1 && len(p.unsettled()) == 1 && x.oneKey(p.use, ref) && !x.guessed
}

// keptByUnion are the types whose values, and how they compare and convert, come through a UNION as they are.
var keptByUnion = wordSet(`tinyint smallint mediumint int bigint decimal float double date datetime time timestamp json uuid inet4 inet6
	char varchar tinytext text mediumtext longtext binary varbinary tinyblob blob mediumblob longblob
	geometry point linestring polygon multipoint multilinestring multipolygon geometrycollection geomcollection`)

// changedByUnion reports whether the statement could notice the type that UNION gives the column.
func (x *run) changedByUnion(c *catalog.Column) bool {
	// Some releases of MySQL 5.7 take JSON through its text, where a date is a string.
	if c.Listed() || c.DataType == "json" && x.e.server.Version < 80000 {
		return x.doesMoreThanShow(c)
	}
	return (!keptByUnion[c.DataType] || strings.Contains(c.Type, "zerofill")) && x.Uses(c.Name)
}

// doesMoreThanShow reports whether the statement may use more of the column than its text.
func (x *run) doesMoreThanShow(c *catalog.Column) bool {
	return x.NamesOutside(nil, c.Name) || x.AllColumns && (x.Ordered || len(x.Blocks) > 1 || x.Has("DISTINCT") || x.Has("GROUP") || x.Has("NATURAL"))
}

// substituted is the statement with each table that matters replaced by its rows in one outcome.
func (x *run) substituted(committed []condition.Txn) *rewriter.SQL {
	var edits []rewriter.Edit
	for _, p := range x.parts {
		var keyed, chosen []int64
		for _, h := range p.unsettled() {
			keyed, chosen = append(keyed, h.keyed()), append(chosen, h.view.Eval(committed))
		}
		l := p.Layout
		columns := catalog.List("", l.Pick(func(c *catalog.Column) bool {
			if x.AllColumns {
				return !c.Invisible
			}
			return x.Uses(c.Name) || slices.Contains(l.Key(), c)
		}))
		for _, i := range p.Refs {
			ref := x.Refs[i]
			alias := rewriter.Quote(ref.Alias)
			versions := "SELECT " + columns + " FROM " + l.Versions.SQL() + byPrimary + " WHERE " + versionIn("", numberList(chosen)) + x.versionLock()
			if len(chosen) == 0 {
				continue
			}
			edits = append(edits, rewriter.Edit{Span: ref.Span, Write: func(q *rewriter.SQL) {
				if x.oneVersion(p, i) {
					q.Add(" (", versions, ") AS ", alias, " ")
					return
				}
				q.Add(" ((SELECT ", columns, " FROM ", l.Base.SQL(), " AS ", alias, " WHERE ", notInDoubt(l, alias, keyed, x.versionLock()), " AND ")
				x.writeFilter(q, x.filters(l, i))
				q.Add(x.lockOf(ref), ") UNION ALL (", versions, ") ORDER BY ", catalog.List("", l.Key()), " LIMIT ", noLimit, ") AS ", alias, " ")
			}})
		}
	}
	return x.NewSQL().CopyWith(x.All(), edits)
}

// restoreColumns gives the answer the column definitions of the client's own text.
func (x *run) restoreColumns() error {
	if x.plan.Unrepeatable != "" {
		return nil
	}
	var own []wire.Column
	keepColumns := wire.SinkFunc(func(part wire.Part, frame []byte) error {
		if part == wire.PartColumn {
			own = append(own, slices.Clone(frame))
		}
		return nil
	})
	end, err := x.exchange(func() (wire.End, error) { return x.ownText(keepColumns) })
	if err == nil && end.Err != nil && circumstantial(end.Err.Code) {
		err = end.Err
	}
	if err != nil || end.Err != nil {
		return err
	}
	old, a := x.answer, x.newAnswer()
	defer old.close()
	x.answer, a.end, a.diagnostics = a, old.end, old.diagnostics
	return old.spool.Replay(wire.SinkFunc(func(part wire.Part, frame []byte) error {
		if part == wire.PartColumn && len(own) > 0 {
			if !x.Binary || own[0].EncodesLike(frame) {
				frame = own[0]
			}
			own = own[1:]
		}
		return a.spool.Frame(part, frame)
	}))
}
