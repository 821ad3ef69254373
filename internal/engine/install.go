package engine

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

const (
	reasonBusy       = "its triggers wait for the transactions that are using it to end"
	reasonRebuilding = "its side objects are being replaced"
)

// Creating a trigger holds up the table's statements while it waits, so it is not tried often.
const installRetry = 3 * time.Second

type installFailure struct {
	at     time.Time
	reason string
}

// installer compares one catalog with the side objects that it should have.
type installer struct {
	*Engine
	conn      *conn
	next      *schema
	mayChange bool

	status     map[*table]tableStatus
	changed    bool // it has run DDL, so the catalog is outdated
	unfinished bool
}

// tableStatus is what publish will say of a table.
type tableStatus struct {
	layout         *catalog.Layout
	stamp, problem string
	unfoldable     bool
}

func (in *installer) run() error {
	in.next.tables, in.next.skipped, in.status = map[*catalog.Table]*table{}, map[rewriter.Name]string{}, map[*table]tableStatus{}
	if err := in.adopt(); err != nil {
		return err
	}
	for _, ct := range in.next.Tables {
		if err := in.readLayout(ct); err != nil {
			return err
		}
	}
	for _, ct := range in.next.Tables {
		if err := in.repair(ct); err != nil {
			return err
		}
	}
	for _, t := range in.known() {
		if in.next.Find(t.name) == nil {
			if err := in.orphan(t); err != nil {
				return err
			}
		}
	}
	return nil
}

func (in *installer) known() []*table {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Collect(maps.Values(in.tables))
}

// lookup returns a table's entry, if it has one, its layout and whether it has keys in doubt.
func (in *installer) lookup(name rewriter.Name) (t *table, layout *catalog.Layout, hot bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if t = in.tables[name]; t == nil {
		return nil, nil, false
	}
	return t, t.layout, t.hot(0) && in.next.Find(catalog.SideNames(name).Keys) != nil
}

func (in *installer) entry(name rewriter.Name) *table {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.tables[name] == nil {
		in.tables[name] = &table{name: name}
		in.tables[name].forgetHeads()
	}
	return in.tables[name]
}

// adopt loads the heads of side tables that an earlier run has left.
func (in *installer) adopt() error {
	if in.schema.Load().Catalog != nil {
		return nil
	}
	for _, ct := range in.next.Tables {
		base, isSide := ct.SideOf()
		if t, _, _ := in.lookup(base); !isSide || t != nil {
			continue
		}
		t, names := in.entry(base), catalog.SideNames(base)
		if in.next.Find(names.Keys) != nil {
			if err := in.loadHeads(in.conn, t, in.next.Find(names.Versions) != nil && in.next.Find(names.Log) != nil); err != nil {
				return err
			}
		}
	}
	return nil
}

func (in *installer) readLayout(ct *catalog.Table) (err error) {
	t, old, hot := in.lookup(ct.Name)
	if !hot && !in.wanted(in.next, ct) {
		return nil
	}
	layout, err := catalog.ReadLayout(in.conn.query, ct, in.server.Dialect, old)
	if err != nil && wire.Code(err) == 0 && !errors.Is(err, catalog.ErrUnfit) {
		return err
	}
	if wire.Code(err) != 0 {
		// DDL is at work on it. Keep what we have until the next look.
		if in.unfinished = true; t != nil && old != nil {
			in.next.tables[ct], in.status[t] = t, tableStatus{layout: old, problem: "its definition cannot be read: " + err.Error()}
		}
		in.next.skipped[ct.Name] = reasonBusy
		return nil
	}
	switch {
	case hot && err != nil:
		in.next.tables[ct], in.status[t] = t, tableStatus{layout: old, problem: "it now " + err.Error(), unfoldable: true}
	case err != nil:
		in.next.skipped[ct.Name] = err.Error()
	case hot && !in.hasSideTables(layout):
		in.next.tables[ct], in.status[t] = t, tableStatus{layout: old, problem: "it was altered while it had keys in doubt", unfoldable: !old.Fits(layout)}
	case hot && len(ct.Triggers) == 0 && in.schema.Load().Catalog != nil:
		in.next.tables[ct], in.status[t] = t, tableStatus{layout: old, unfoldable: true, problem: fmt.Sprintf(
			"it lost its triggers while it had keys in doubt; drop %s if it is a new table, and otherwise restart bstproxy", old.Keys)}
	default:
		ct.Layout = layout
	}
	// A table with keys in doubt needs another look once it has none.
	in.unfinished = in.unfinished || hot && (ct.Layout == nil || !in.wanted(in.next, ct))
	return nil
}

func (in *installer) hasSideTables(l *catalog.Layout) bool {
	return !slices.ContainsFunc(l.SideTables(), func(side catalog.SideTable) bool {
		found := in.next.Find(side.Name)
		return found == nil || found.Comment != side.Comment
	})
}

func (in *installer) dropSideTables(base rewriter.Name) (ddl []string) {
	l := catalog.SideNames(base)
	for _, name := range []rewriter.Name{l.Log, l.Keys, l.Versions} {
		if in.next.Find(name) != nil {
			ddl = append(ddl, "DROP TABLE IF EXISTS "+name.SQL())
		}
	}
	return ddl
}

func dropTriggers(ct *catalog.Table, keep []catalog.Trigger) (ddl []string) {
	for _, name := range slices.Sorted(maps.Keys(ct.Triggers)) {
		if !slices.ContainsFunc(keep, func(t catalog.Trigger) bool { return t.Name.Name == name && t.Installed(ct) }) {
			ddl = append(ddl, "DROP TRIGGER IF EXISTS "+rewriter.Name{Schema: ct.Schema, Name: name}.SQL())
		}
	}
	return ddl
}

func (in *installer) repair(ct *catalog.Table) error {
	if in.next.tables[ct] != nil || in.renamedWithDoubts(ct) {
		return nil
	}
	t, _, _ := in.lookup(ct.Name)
	if ct.Layout == nil {
		ddl := dropTriggers(ct, nil)
		if t != nil {
			ddl = append(ddl, in.dropSideTables(ct.Name)...)
		}
		if in.next.skipped[ct.Name] == reasonBusy {
			return nil
		}
		return in.apply(ct.Name, t, ddl, true)
	}
	t = in.entry(ct.Name)
	triggers, rebuild := ct.WantedTriggers(), !in.hasSideTables(ct.Layout)
	ddl := dropTriggers(ct, triggers)
	if rebuild {
		ddl = append(dropTriggers(ct, nil), in.dropSideTables(ct.Name)...)
		for _, side := range ct.Layout.SideTables() {
			ddl = append(ddl, side.Create)
		}
	}
	for _, trigger := range triggers {
		if rebuild || !trigger.Installed(ct) {
			ddl = append(ddl, trigger.Create())
		}
	}
	status := tableStatus{layout: ct.Layout}
	if len(ddl) == 0 && in.wanted(in.next, ct) {
		status.stamp = ct.Stamp()
	}
	if _, _, hot := in.lookup(ct.Name); len(ddl) == 0 || hot {
		if len(ddl) > 0 {
			status.problem = reasonRebuilding
		}
		in.next.tables[ct], in.status[t] = t, status
	}
	return in.apply(ct.Name, t, ddl, rebuild)
}

// renamedWithDoubts notices a table that carries the triggers of one with keys in doubt.
func (in *installer) renamedWithDoubts(ct *catalog.Table) bool {
	if _, own := ct.Triggers[catalog.SideName(ct.Name, "insert").Name]; own || len(ct.Triggers) == 0 {
		return false
	}
	for _, t := range in.known() {
		_, carries := ct.Triggers[catalog.SideName(t.name, "insert").Name]
		if _, layout, hot := in.lookup(t.name); hot && carries && t.name.Schema == ct.Schema {
			problem := fmt.Sprintf("it was renamed to %s while it had keys in doubt; rename it back", ct.Name)
			in.next.tables[ct], in.status[t], in.unfinished = t, tableStatus{layout: layout, problem: problem, unfoldable: true}, true
			ct.Layout = nil
			return true
		}
	}
	return false
}

// orphan removes the side tables of a base table that is gone.
func (in *installer) orphan(t *table) error {
	if _, renamed := in.status[t]; renamed {
		return nil
	}
	if _, _, hot := in.lookup(t.name); hot {
		// A tool may be swapping in a copy of the table. Its rows in doubt must not be lost.
		_, layout, _ := in.lookup(t.name)
		in.status[t], in.unfinished = tableStatus{layout: layout, unfoldable: true, problem: fmt.Sprintf(
			"it vanished while it had keys in doubt; bring it back, or drop %s to give them up", layout.Keys)}, true
		return nil
	}
	return in.apply(t.name, t, in.dropSideTables(t.name), true)
}

// apply runs a table's DDL. With emptied, the table's heads do not survive it.
func (in *installer) apply(name rewriter.Name, t *table, ddl []string, emptied bool) error {
	if len(ddl) == 0 {
		return nil
	}
	failure := in.watcher.failures[name]
	if !in.mayChange || time.Since(failure.at) < installRetry || t != nil && !in.suspend(t, emptied) {
		in.unfinished = true
		in.next.skipped[name] = cmp.Or(in.next.skipped[name], failure.reason, reasonBusy)
		if t != nil && in.status[t].layout == nil {
			in.status[t] = tableStatus{}
		}
		return nil
	}
	err := execute(in.conn, ddl...)
	if in.changed = true; wire.Code(err) == 0 {
		delete(in.watcher.failures, name)
		return err
	}
	failure = installFailure{time.Now(), reasonBusy}
	if !circumstantial(wire.Code(err)) {
		failure.reason = "its side objects cannot be made: " + err.Error()
	}
	in.watcher.failures[name] = failure
	return nil
}

// suspend stops the use of a table's triggers. It fails if keys have come into doubt that would be lost.
func (in *installer) suspend(t *table, emptied bool) bool {
	in.headsMu.Lock()
	defer in.headsMu.Unlock()
	if _, _, hot := in.lookup(t.name); hot && emptied {
		return false
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if t.stamp, t.problem = "", reasonRebuilding; emptied {
		in.abandonLocked(t)
	}
	return true
}

// abandonLocked forgets the heads of a table whose key table is gone or going.
func (e *Engine) abandonLocked(t *table) {
	if len(t.live) > 0 {
		e.Log.Error("the key table of a table with keys in doubt is gone, and their versions with it", "table", t.name.String())
	}
	for _, x := range e.txns {
		maps.DeleteFunc(x.heads, func(h *head, _ bool) bool { return h.table == t })
	}
	t.forgetHeads()
	delete(e.spent, t)
}

func (in *installer) publish() {
	in.mu.Lock()
	defer in.mu.Unlock()
	before := in.schema.Load()
	for name, t := range in.tables {
		status, kept := in.status[t]
		if status.problem != "" && status.problem != t.problem {
			in.Log.Error("statements on a table wait", "table", name.String(), "because", status.problem)
		}
		t.layout, t.stamp, t.problem, t.unfoldable = status.layout, status.stamp, status.problem, status.unfoldable
		if !kept {
			in.abandonLocked(t)
			delete(in.tables, name)
		}
	}
	for name, reason := range in.next.skipped {
		if before.skipped[name] != reason {
			in.Log.Warn("a table is without BST", "table", name.String(), "because", reason)
		}
	}
	in.schema.Store(in.next)
	in.wakeLocked()
}
