package engine

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// part is a statement's work on one table.
type part struct {
	*use
	rows  sideRows // on the client's connection
	heads []*held
}

// held is a head that a try has read, and on a locking route locked.
type held struct {
	*head
	level level
	read  stored
	now   state // with the known decisions applied
	// view is now.outcomes with one version standing for all that the statement cannot tell apart.
	view  *condition.Diagram
	alike map[int64]int64
	dirty bool // now must be saved
}

func (h *held) stand(version int64) int64 {
	if h.alike == nil {
		return version
	}
	return h.alike[version]
}

// settled reports whether the base row serves the statement in every outcome.
func (h *held) settled() bool {
	if !h.now.inDoubt() {
		return true
	}
	version, certain := h.view.Certain()
	return certain && version == h.stand(h.now.placed)
}

func (p *part) inDoubt() []*held {
	return slices.DeleteFunc(slices.Clone(p.heads), func(h *held) bool { return !h.now.inDoubt() })
}

func (p *part) unsettled() []*held {
	return slices.DeleteFunc(slices.Clone(p.heads), (*held).settled)
}

func (x *run) settled() bool {
	return !slices.ContainsFunc(x.parts, func(p *part) bool { return len(p.unsettled()) > 0 })
}

// selection is the heads that a try takes, by table.
type selection map[*use]map[*head]level

func (s selection) empty() bool {
	for _, heads := range s {
		if len(heads) > 0 {
			return false
		}
	}
	return true
}

// hold reads the states of the selected heads, in an order that all sessions share.
func (x *run) hold(chosen selection, read func(*part, []int64) (map[int64]stored, error)) error {
	x.parts, x.held = nil, map[*head]*held{}
	for _, u := range x.plan.uses {
		if len(chosen[u]) == 0 {
			continue
		}
		p := &part{use: u, rows: sideRows{x.Session, u.Layout, x.e}}
		heads := sortHeads(slices.Collect(maps.Keys(chosen[u])))
		states, err := read(p, headIDs(heads))
		if err != nil {
			return err
		}
		for _, h := range heads {
			x.held[h] = &held{head: h, level: chosen[u][h], read: states[h.id]}
			p.heads = append(p.heads, x.held[h])
		}
		x.parts = append(x.parts, p)
	}
	return nil
}

func (x *run) settle(known decisions) {
	for _, h := range x.held {
		h.now = h.read.settle(known)
		h.view, h.alike = h.now.outcomes, nil
	}
}

// lock takes the selected heads, and applies the decisions known once it has them.
func (x *run) lock(chosen selection) error {
	err := x.hold(chosen, func(p *part, ids []int64) (map[int64]stored, error) {
		lock := shareLock
		if p.Written || x.Lock == rewriter.UpdateLock {
			lock = updateLock
		}
		if x.NoWait && (x.e.server.MariaDB || lock == updateLock) {
			lock += " NOWAIT"
		}
		return p.rows.states(ids, lock)
	})
	if err != nil {
		return err
	}
	x.settle(x.e.decisionsNow())
	for _, p := range x.parts {
		for _, h := range p.heads {
			// A termination takes the heads that a branch has not written for free ones.
			h.dirty = x.branch != nil && !h.now.inDoubt() && (p.Written || x.Lock == rewriter.UpdateLock)
		}
	}
	return nil
}

// peek reads the committed states of the selected heads without locking them.
func (x *run) peek(chosen selection) error {
	err := x.hold(chosen, func(p *part, ids []int64) (states map[int64]stored, err error) {
		err = x.e.dirtyRead(func(c *conn) error {
			if err = c.isolate(readCommitted); err == nil {
				states, err = sideRows{c, p.Layout, x.e}.states(ids, noLock)
			}
			return err
		})
		return states, err
	})
	x.settle(x.e.decisionsNow())
	return err
}

// wholeWhere returns the WHERE of a statement on one table, if it depends on nothing but the row.
func (x *run) wholeWhere() (rewriter.Span, bool) {
	if len(x.Refs) != 1 || x.Tagged() == nil || len(x.Blocks) != 1 || x.plan.Programs || x.Effects || x.Blocks[0].Where.Empty() {
		return rewriter.Span{}, false
	}
	return x.Blocks[0].Where, true
}

// writeFilter adds a condition that each row which matters to the reference meets, and returns the spans that it took.
func (x *run) writeFilter(q *rewriter.SQL, u *use, ref rewriter.Ref) (taken []rewriter.Span) {
	if where, whole := x.wholeWhere(); whole {
		q.Add("(").Copy(where).Add(")")
		return []rewriter.Span{where}
	}
	q.Add("TRUE")
	for _, f := range x.filters(u, ref) {
		operands := rewriter.Span{Start: f.Operands[0].Start, End: f.Operands[len(f.Operands)-1].End}
		if q.Add(" AND ", f.column.In(""), " ", f.Operator); f.Operator == "IN" {
			q.Add(" (").Copy(operands).Add(")")
		} else {
			q.Copy(operands)
		}
		taken = append(taken, f.Span)
	}
	return taken
}

// signature is what a statement can see of a version.
type signature struct {
	passes       string // a digit for each reference
	values, keys string
}

func constrained(t *catalog.Table, c *catalog.Column) bool {
	named := func(names []string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return rewriter.SameColumn(name, c.Name) })
	}
	return slices.ContainsFunc(t.Layout.Uniques, func(x catalog.Index) bool { return slices.Contains(x.Columns, c) }) ||
		slices.ContainsFunc(t.Parents, func(fk *catalog.ForeignKey) bool { return named(fk.Columns) }) ||
		slices.ContainsFunc(t.Children, func(fk *catalog.ForeignKey) bool { return named(fk.Referenced) })
}

// signatures has the backend evaluate versions. With filtered, it uses the statement's filters.
func (x *run) signatures(p *part, versions []int64, filtered bool, lock string) (map[int64]signature, error) {
	found := map[int64]signature{}
	alias := "r"
	if len(p.Refs) == 1 {
		alias = rewriter.Quote(x.Refs[p.Refs[0]].Alias)
	}
	for batch := range batches(versions) {
		q := x.NewSQL().Add("SELECT ", raw("_bst_version"), ", CAST(CONCAT(''")
		var taken []rewriter.Span
		for _, i := range p.Refs {
			switch ref := x.Refs[i]; {
			case x.Kind == rewriter.Insert && ref.Target:
				q.Add(", 0")
			case filtered:
				q.Add(", IF(")
				taken = append(taken, x.writeFilter(q, p.use, ref)...)
				q.Add(", 1, 0)")
			default:
				q.Add(", 1")
			}
		}
		if x.Limited || x.settings.selectLimit {
			taken = nil // the filter's index may decide which rows come first
		}
		used := p.Layout.Pick(func(c *catalog.Column) bool {
			return p.ReadByProgram(c.Name) || len(p.Refs) > 0 && (x.AllColumns || x.NamesOutside(taken, c.Name)) || p.Indirect && x.Uses(c.Name)
		})
		keys := p.Layout.Pick(func(c *catalog.Column) bool { return constrained(p.Table, c) })
		q.Add(") AS BINARY), ", raw(catalog.Digest(alias, used)), ", ", raw(catalog.Digest(alias, keys)), " FROM ", p.Layout.Versions.SQL(),
			" AS ", alias, byPrimary, " WHERE _bst_version IN (", batch, ") LIMIT ", noLimit, lock)
		end, err := x.queryRows(q, func(row wire.Row) error {
			found[row.Int(0)] = signature{string(row[1]), string(row[2]), string(row[3])}
			return nil
		})
		// A write may make an error of what is a warning here.
		if err == nil && filtered && (end.Err != nil && !circumstantial(end.Err.Code) || end.Warnings > 0 && x.Kind.Writes()) {
			return x.signatures(p, versions, false, lock)
		}
		if err := failureOf(end, err); err != nil {
			return nil, err
		}
	}
	if len(found) != len(versions) {
		return nil, errVersionGone
	}
	return found, nil
}

func (x *run) queryRows(q *rewriter.SQL, visit func(wire.Row) error) (wire.End, error) {
	return x.exchange(func() (wire.End, error) {
		return x.sendSpliced(x.Request, q, &wire.RowSink{Binary: x.Binary, OnRow: visit})
	})
}

// reduce merges, in each head's view, the versions that the statement cannot tell apart.
// So only the transactions that can affect it count toward its outcomes.
func (x *run) reduce(lock string) error {
	for _, p := range x.parts {
		heads := slices.DeleteFunc(p.inDoubt(), func(h *held) bool { return h.level == byVersion })
		var versions []int64
		for _, h := range heads {
			versions = append(versions, h.now.versions()...)
		}
		signatures, err := x.signatures(p, versions, x.spliceable(), lock)
		if err != nil {
			return err
		}
		for _, h := range heads {
			x.reduceHead(p, h, signatures)
		}
	}
	return nil
}

func (x *run) reduceHead(p *part, h *held, signatures map[int64]signature) {
	alike, first := map[int64]int64{}, map[signature]int64{{}: absent}
	for _, version := range h.now.versions() {
		s := signatures[version]
		for n, i := range p.Refs {
			if x.Refs[i].Target && s.passes[n] == '1' {
				h.level = byVersion
				return
			}
		}
		if !p.Indirect && !strings.Contains(s.passes, "1") {
			s.passes, s.values = "", ""
		}
		if h.level < byKeys {
			s.keys = ""
		}
		if _, seen := first[s]; !seen {
			first[s] = version
		}
		alike[version] = first[s]
	}
	h.alike = alike
	h.view = h.view.Map(h.stand)
}

// placeOutcome puts in the base tables the rows of the outcome where the given
// transactions commit. With lasting, the heads are told.
func (x *run) placeOutcome(committed []condition.Txn, lasting bool) error {
	moves := map[*part][]move{}
	for _, p := range x.parts {
		for _, h := range p.inDoubt() {
			if version := h.now.outcomes.Eval(committed); h.stand(version) != h.stand(h.now.placed) {
				if moves[p] = append(moves[p], move{h.now.placed, version}); lasting {
					h.now.placed, h.dirty = version, true
				}
			}
		}
	}
	return x.place(moves)
}

func (x *run) place(moves map[*part][]move) error {
	if len(moves) == 0 {
		return nil
	}
	if err := x.startLog(false); err != nil {
		return err
	}
	return x.faithfully(func() error {
		for _, p := range x.parts {
			if err := p.rows.place(moves[p]); err != nil {
				return err
			}
		}
		return nil
	})
}

// save writes the heads that the try has changed.
func (x *run) save() error {
	for _, p := range x.parts {
		heads := slices.DeleteFunc(slices.Clone(p.heads), func(h *held) bool { return !h.dirty })
		if len(heads) == 0 {
			continue
		}
		states, err := x.statesToSave(p, heads)
		if err == nil {
			err = x.startLog(false)
		}
		if err != nil {
			return err
		}
		x.noteWritten(p.table)
		if err := p.rows.saveStates(states); err != nil {
			return err
		}
		var values []string
		for _, h := range heads {
			if h.dirty = false; x.logTag != 0 {
				x.logMark++
				values = append(values, fmt.Sprintf("(%d, %d, %d)", x.logTag, -x.logMark, h.id))
			}
		}
		if err := insertRows(x.Session, "INSERT INTO "+p.Layout.Log.SQL()+" (_bst_tag, _bst_seq, _bst_key) VALUES ", values); err != nil {
			return err
		}
	}
	return nil
}

func (x *run) statesToSave(p *part, heads []*held) (map[int64]state, error) {
	states := map[int64]state{}
	var versions []int64
	for _, h := range heads {
		s := h.now.simplest()
		if s.inDoubt() && countVersions(s.outcomes) > x.e.MaxVersions {
			return nil, obstaclef("a key of %s would have more than bst.max_versions (%d) versions", p.Name, x.e.MaxVersions)
		}
		states[h.id], versions = s, append(versions, s.versions()...)
	}
	// The transaction will see its own head, so it must see the versions too, and its snapshot may be older than they are.
	if x.txn.snapshotAt != 0 && len(versions) > 0 && !x.wrapped {
		var copies map[int64]int64
		if err := x.faithfully(func() (err error) {
			copies, err = p.rows.copyVersions(versions)
			return err
		}); err != nil {
			return nil, err
		}
		for id, s := range states {
			if s.inDoubt() {
				states[id] = state{s.outcomes.Map(func(v int64) int64 { return copies[v] }), copies[s.placed], s.covered}
			}
		}
	}
	if x.txn.written == nil {
		x.txn.written = map[*head]bool{}
	}
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	p.table.overwrites++
	for _, h := range heads {
		x.txn.written[h.head] = true
		if s := states[h.id]; s.inDoubt() && !x.e.mentionLocked(h.head, s.outcomes.Txns()) {
			return nil, errAgain
		}
	}
	return states, nil
}

// dependsOn names the transactions that the statement's heads depend on.
func (x *run) dependsOn() []condition.Txn {
	var ids []condition.Txn
	for _, h := range x.held {
		if h.now.inDoubt() {
			ids = append(ids, h.view.Txns()...)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (x *run) uncertain(what string) *obstacle {
	ids := x.dependsOn()
	names := strings.Trim(fmt.Sprint(ids[:min(len(ids), 8)]), "[]")
	if len(ids) > 8 {
		names += fmt.Sprintf(" and %d more", len(ids)-8)
	}
	return obstaclef("%s on the outcome of %s", what, names)
}
