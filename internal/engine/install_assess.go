package engine

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// assess gives a table its layout if it is to have side objects: because the
// settings ask for that, or because it still has keys in doubt.
func (in *installer) assess(ct *catalog.Table) error {
	known, wanted := in.lookup(ct.Name), in.wanted(in.next, ct) || ct.Guarded
	if !known.hot && !wanted {
		return nil
	}
	layout, err := catalog.ReadLayout(in.conn.queryDictionary, ct, in.server.Dialect, known.layout)
	if known.hot && err == nil {
		err = in.checkDoubts(ct, known, layout)
	}
	switch unfit := errors.Is(err, catalog.ErrUnfit); {
	case in.frozen[ct]:
	case err == nil:
		ct.Layout, in.unfinished = layout, in.unfinished || !wanted
	case unfit && known.hot:
		in.block(ct, known, "it now "+err.Error())
	case unfit:
		in.next.skipped[ct.Name] = err.Error()
	case wire.Code(err) != 0:
		// DDL is at work on it. Keep what we have until the next look.
		in.frozen[ct], in.next.skipped[ct.Name], in.unfinished = true, reasonBusy, true
		if known.layout != nil {
			in.block(ct, known, "its definition cannot be read: "+err.Error())
			status := in.status[known.entry]
			status.dropped = tableMissing(err) && !known.hot
			in.status[known.entry] = status
		}
	default:
		return err
	}
	return nil
}

// checkDoubts blocks a table that is no longer the one that its versions were made for.
func (in *installer) checkDoubts(ct *catalog.Table, known knownTable, now *catalog.Layout) error {
	if own, _ := triggerNames(ct); len(own) == 0 && !in.starting() {
		in.block(ct, known, "it lost its triggers while it had keys in doubt; if it is the same table restart bstproxy, or else "+giveUp(ct.Name))
		return nil
	}
	if !known.layout.Fits(now) {
		in.block(ct, known, "it was altered while it had keys in doubt; undo that, or "+giveUp(ct.Name))
		return nil
	}
	lost, err := in.lostRows(known.layout)
	mismatch := ""
	if err == nil && !lost {
		mismatch, err = in.compareRows(ct, known)
	}
	switch {
	case err != nil:
	case lost:
		in.block(ct, known, "it lost rows that are in doubt, as by TRUNCATE; "+giveUp(ct.Name))
	case mismatch != "":
		in.block(ct, known, mismatch+", as after a partial restore; restore it with its side tables and _bst, or "+giveUp(ct.Name))
	case !in.next.hasSideTables(now):
		// The versions still fit, so decisions can be folded. New side tables follow.
		in.block(ct, known, "it was altered while it had keys in doubt")
		in.status[known.entry] = tableStatus{layout: known.layout.Into(now), problem: in.status[known.entry].problem}
	}
	return err
}

// lostRows reports whether the base table lacks a row that a head has placed there. IS NULL would match a zero date.
func (in *installer) lostRows(l *catalog.Layout) (bool, error) {
	rows, err := in.conn.queryAt(readCommitted, fmt.Sprintf("SELECT k._bst_state FROM %s k LEFT JOIN %s b ON %s WHERE k._bst_state IS NOT NULL AND %s <=> NULL",
		l.Keys.SQL(), l.Base.SQL(), l.SameKey("k", "b"), l.Key()[0].In("b")))
	return slices.ContainsFunc(rows, func(row wire.Row) bool {
		s, damage := decodeState(row[0])
		return damage == nil && s.placed != absent
	}), err
}

// compareRows says how a table disagrees with its heads, if it does. That reads
// every row in doubt, so it is repeated only for a table that has been made anew.
func (in *installer) compareRows(ct *catalog.Table, known knownTable) (mismatch string, err error) {
	in.mu.Lock()
	compared := known.entry.compared == ct.Created
	in.mu.Unlock()
	if compared {
		return "", nil
	}
	err = in.conn.transaction(repeatableRead, func() (err error) {
		mismatch, err = sideRows{in.conn, known.layout, in.Engine}.mismatch()
		return err
	})
	if err == nil && mismatch == "" {
		in.mu.Lock()
		defer in.mu.Unlock()
		known.entry.compared = ct.Created
	}
	return mismatch, err
}

// mismatch needs one snapshot for all that it reads.
func (r sideRows) mismatch() (string, error) {
	heads, err := r.idSet("SELECT _bst_key FROM " + r.Keys.SQL() + " WHERE _bst_state IS NOT NULL")
	if err != nil {
		return "", err
	}
	ids := slices.Sorted(maps.Keys(heads))
	states, err := r.states(ids, noLock)
	if err != nil {
		return "", err
	}
	var versions []int64
	for _, s := range states {
		versions = append(versions, s.versions()...)
	}
	// Generated columns may have been altered, and the first release did not keep them.
	digests, err := r.digestsIn(r.Stored(), r.versionRows(), versions, noLock)
	if err != nil {
		return "", err
	}
	if slices.ContainsFunc(versions, func(v int64) bool { return digests[v] == "" }) {
		return "some of its versions are missing", nil
	}
	base, err := r.digestsIn(r.Stored(), r.baseRows(), ids, noLock)
	if err == nil && slices.ContainsFunc(ids, func(id int64) bool { return base[id] != digests[states[id].placed] }) {
		return "its rows in doubt differ from their versions", nil
	}
	return "", err
}

// noticeRename blocks a table that carries the triggers of one with keys in doubt, and whatever has that name now.
func (in *installer) noticeRename(ct *catalog.Table) {
	_, strays := triggerNames(ct)
	if len(strays) == 0 {
		return
	}
	for _, name := range in.knownNames() {
		if known := in.lookup(name); known.hot && name.Schema == ct.Schema && namedFor(name, strays[0]) {
			problem := fmt.Sprintf("it was renamed to %s while it had keys in doubt; rename it back", ct.Name)
			in.block(ct, known, problem)
			in.block(in.next.Find(name), known, problem)
		}
	}
}

// block keeps a table's heads as they are: statements on ct, which may be nil, wait and nothing is folded.
func (in *installer) block(ct *catalog.Table, known knownTable, problem string) {
	in.status[known.entry], in.unfinished = tableStatus{layout: known.layout, problem: problem, unfoldable: true}, true
	if ct != nil {
		in.next.tables[ct], in.frozen[ct] = known.entry, true
	}
}

func giveUp(base rewriter.Name) string {
	return fmt.Sprintf("drop %s on the server to give up its versions", catalog.SideNames(base).Keys)
}
