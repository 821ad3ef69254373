package engine

import (
	"errors"
	"maps"
	"slices"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// errNotTagged sends a statement on to the by-outcome route.
var errNotTagged = errors.New("not for the tagged route")

// taggedWrite reports whether the statement updates or deletes each row by itself,
// with no key or foreign key at stake.
func (x *run) taggedWrite() bool {
	if x.Kind != rewriter.Update && x.Kind != rewriter.Delete || x.Tagged() == nil || !x.spliceable() || x.txn.assume != nil || x.misplaced ||
		len(x.plan.Uses) != 1 || len(x.plan.uses) != 1 || x.plan.Programs || x.plan.Unrepeatable != "" {
		return false
	}
	if x.lookupRisk() != sameRows {
		return false
	}
	u := x.plan.uses[0]
	// The fold computes them again under its own sql_mode, which only the by-outcome route tries first.
	if u.Layout.Computes && x.settings.computesOtherwise {
		return false
	}
	return !u.Keyed && !u.Related && u.Layout.BaseOnly == "" && (!x.Has("DEFAULT") || !slices.ContainsFunc(u.Layout.Columns, func(c *catalog.Column) bool { return c.Computed }))
}

// rewrite is a tagged write applied to versions.
type rewrite struct {
	basis   map[*head]state
	matched map[int64]bool
	becomes map[int64]int64 // for each version that it changes
	digests map[int64]string
}

func (x *run) versionsAs(p *part) []string {
	return []string{p.Layout.Versions.SQL(), " AS ", rewriter.Quote(x.Refs[0].Alias), byPrimary}
}

func (x *run) matchSQL(p *part, versions string) *rewriter.SQL {
	q := x.NewSQL().Add("SELECT ", raw("_bst_version"), " FROM ").Add(x.versionsAs(p)...).Add(" WHERE ", versionIn("", versions))
	if where := x.Blocks[0].Where; !where.Empty() {
		q.Add(" AND (").Copy(where).Add(")")
	}
	return q.Add(" LIMIT ", noLimit, shareLock)
}

func (x *run) updateSQL(p *part, copies string) *rewriter.SQL {
	return x.NewSQL().Add("UPDATE ").Add(x.versionsAs(p)...).Add(" SET").Copy(x.Blocks[0].Set).Add("WHERE ", versionIn("", copies))
}

// onVersions runs the client's expressions on versions. Which outcomes an error or a warning
// belongs to is for the by-outcome route to find. A write may also make an error of what is a warning in a SELECT.
func (x *run) onVersions(q *rewriter.SQL, visit func(wire.Row) error) error {
	end, err := x.queryRows(q, visit)
	end, err = x.unlessDropped(string(q.Text), end, err)
	if err == nil && (end.Err != nil && !circumstantial(end.Err.Code) || end.Warnings > 0) {
		return errNotTagged
	}
	return failureOf(end, err)
}

// rewriteVersions makes the new versions, and fails unless the row count is certain. It changes no head.
func (x *run) rewriteVersions() (*rewrite, error) {
	w := &rewrite{basis: map[*head]state{}, matched: map[int64]bool{}, becomes: map[int64]int64{}}
	if len(x.parts) == 0 {
		return w, nil
	}
	p := x.parts[0]
	versions := p.versions()
	for _, h := range p.inDoubt() {
		w.basis[h.head] = h.now
	}
	for batch := range batches(versions) {
		if err := x.onVersions(x.matchSQL(p, batch), func(row wire.Row) error {
			w.matched[row.Int(0)], w.becomes[row.Int(0)] = true, absent
			return nil
		}); err != nil {
			return nil, err
		}
	}
	if x.Kind == rewriter.Update && len(w.matched) > 0 {
		if err := x.updateCopies(p, w, versions); err != nil {
			return nil, err
		}
	}
	var counts []*condition.Diagram
	for _, h := range p.inDoubt() {
		counts = append(counts, h.now.outcomes.Map(func(v int64) int64 {
			if _, changes := w.becomes[v]; changes || w.matched[v] && x.backend.Capabilities&mysql.CLIENT_FOUND_ROWS != 0 {
				return 1
			}
			return 0
		}))
	}
	if x.doubtfulCount = !certain(condition.Sum(counts)); x.doubtfulCount && x.reads != readPossible {
		// Another row may make it fail in every outcome. That is tried once, if it leaves no locks behind.
		if x.Kind == rewriter.Update && x.wait == nil && (x.wrapped || !x.txn.used) && !x.oneKey(p.use, 0) {
			x.doubtfulCount = false
			return nil, errNotTagged
		}
		return nil, x.uncertain("its row count depends")
	}
	return w, nil
}

func certain(d *condition.Diagram, err error) bool {
	if err != nil {
		return false
	}
	_, constant := d.Certain()
	return constant
}

func (x *run) updateCopies(p *part, w *rewrite, versions []int64) error {
	var copies map[int64]int64
	err := x.addVersions(p, func(r sideRows, _ string) (err error) {
		copies, err = r.copyVersions(slices.Sorted(maps.Keys(w.matched)))
		return err
	})
	if err != nil {
		return err
	}
	made := slices.Sorted(maps.Values(copies))
	for batch := range batches(made) {
		if err := x.onVersions(x.updateSQL(p, batch), nil); err != nil {
			return err
		}
	}
	if w.digests, err = p.rows.digests(slices.Concat(versions, made), shareLock); err != nil {
		return err
	}
	for old, made := range copies {
		if w.becomes[old] = made; w.digests[old] == w.digests[made] {
			delete(w.becomes, old)
		}
	}
	return nil
}

// holdsFor reports whether a rehearsal saw the states that are now locked.
func (w *rewrite) holdsFor(heads map[*head]*held) bool {
	if w == nil {
		return false
	}
	for key, h := range heads {
		basis := w.basis[key]
		if basis.inDoubt() != h.now.inDoubt() || basis.inDoubt() && !slices.Equal(basis.encode(), h.now.encode()) {
			return false
		}
	}
	return true
}

// writeTagged applies the statement to the versions in one pass, and then runs
// the client's own text on the base table, whose answer the client gets.
func (x *run) writeTagged(w *rewrite) (err error) {
	if !w.holdsFor(x.held) {
		if w, err = x.rewriteVersions(); err != nil {
			return err
		}
	}
	moves := map[*part][]move{}
	for _, p := range x.parts {
		for _, h := range p.inDoubt() {
			// A decision may not be folded yet. The text must meet the row that belongs there.
			if usual := h.now.usual(); usual != h.now.placed && (w.matched[usual] || w.matched[h.now.placed]) {
				moves[p], h.now.placed, h.dirty = append(moves[p], move{h.now.placed, usual}), usual, true
			}
			w.apply(h)
		}
	}
	if err := x.widenIfMisplaced(x.place(moves)); err != nil {
		return err
	}
	if err := x.save(); err != nil {
		return err
	}
	if err := x.answerOnce(); err != nil {
		return err
	}
	switch {
	case x.answer.end.Err != nil:
		return nil
	case x.mayBeDropped(x.answer.end) && w.changesBase(x.held):
		return errKilled
	}
	return x.checkPrediction()
}

// changesBase reports whether the client's text must have changed the base row of one of the heads.
func (w *rewrite) changesBase(heads map[*head]*held) bool {
	for _, h := range heads {
		if h.now.inDoubt() {
			if _, changes := w.becomes[h.found.Eval(nil)]; changes {
				return true
			}
		}
	}
	return false
}

func (w *rewrite) apply(h *held) {
	old := h.now
	next := old.outcomes.Map(func(v int64) int64 {
		if made, changes := w.becomes[v]; changes {
			return made
		}
		return v
	})
	if next.Equal(old.outcomes) {
		return
	}
	if w.digests != nil {
		next = mergeEqual(next, w.digests, old.versions())
	}
	if h.now, h.dirty = old.overwrite(next), true; old.placed == old.usual() {
		h.now.placed = h.now.usual()
	}
}
