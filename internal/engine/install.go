package engine

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

const (
	reasonBusy       = "its triggers wait for the transactions that are using it to end"
	reasonRebuilding = "its side objects are being replaced"
	reasonFailed     = "its side objects cannot be made: "
)

// Creating a trigger holds up the table's statements while it waits, so it is not tried often.
const installRetry = 3 * time.Second

type installFailure struct {
	at     time.Time
	reason string
}

// installer is one pass over one catalog. It either runs DDL, after which the
// catalog must be read again, or leaves a schema that is ready to publish.
type installer struct {
	*Engine
	conn      *conn
	next      *schema
	mayChange bool

	status     map[*table]tableStatus  // a table without one is forgotten
	frozen     map[*catalog.Table]bool // tables whose side objects must stay as they are
	changed    bool                    // it has run DDL
	unfinished bool                    // a later pass has work to do
}

// tableStatus is what publish will say of a table.
type tableStatus struct {
	layout         *catalog.Layout
	stamp, problem string
	unfoldable     bool
	firstTriggers  bool
	dropped        bool // since the catalog was read, so that its problem is no news
}

func (in *installer) run() error {
	in.next.tables, in.next.skipped = map[*catalog.Table]*table{}, map[rewriter.Name]string{}
	in.status, in.frozen = map[*table]tableStatus{}, map[*catalog.Table]bool{}
	if err := in.showDefinitions(); err != nil {
		return err
	}
	if err := in.noticeRestore(); err != nil {
		return err
	}
	for _, ct := range in.next.Tables {
		if err := in.adopt(ct); err != nil {
			return err
		}
	}
	in.markGuarded()
	for _, ct := range in.next.Tables {
		in.noticeRename(ct)
	}
	// Each step ends for all tables before the next starts: triggers are defined
	// by other tables' layouts, and a renamed table can hold another's trigger names.
	for _, step := range []func(*catalog.Table) error{in.assess, in.describe, in.dropStrayTriggers, in.repair} {
		for _, ct := range in.next.Tables {
			if in.frozen[ct] {
				continue
			}
			if err := step(ct); err != nil {
				return err
			}
		}
		if in.changed {
			return nil
		}
	}
	if err := cmp.Or(in.removeOrphans(), in.tendSlotTables()); err != nil || in.changed {
		return err
	}
	return in.bindRules()
}

// showDefinitions has the server show a primary key that it has generated, and take a timestamp's definition as it is shown.
func (in *installer) showDefinitions() error {
	for _, variable := range []string{"show_gipk_in_create_table_and_information_schema", "explicit_defaults_for_timestamp"} {
		// Not every server can set them. CompareVersions finds what comes of that.
		err := in.conn.exec("SET SESSION " + variable + " = ON")
		if err != nil && wire.Code(err) == 0 {
			return err
		}
	}
	return nil
}

// knownTable is what the engine had on a table when it was asked.
type knownTable struct {
	entry  *table // nil if it has none
	layout *catalog.Layout
	hot    bool // it has keys in doubt, and their key table is still there
}

func (in *installer) lookup(name rewriter.Name) knownTable {
	in.mu.Lock()
	defer in.mu.Unlock()
	t := in.tables[name]
	if t == nil {
		return knownTable{}
	}
	return knownTable{t, t.layout, t.hot(0) && in.next.Find(catalog.SideNames(name).Keys) != nil}
}

func (in *installer) knownNames() []rewriter.Name {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Collect(maps.Keys(in.tables))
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

func (in *installer) starting() bool { return in.schema.Load().Catalog == nil }

// adopt loads the heads of side tables that an earlier run has left.
func (in *installer) adopt(side *catalog.Table) error {
	base, isSide := side.SideOf()
	if !isSide || !in.starting() || in.lookup(base).entry != nil {
		return nil
	}
	t, names := in.entry(base), catalog.SideNames(base)
	if in.next.Find(names.Keys) == nil {
		return nil
	}
	return in.loadHeads(in.conn, t, in.next.Find(names.Versions) != nil && in.next.Find(names.Log) != nil)
}

func (in *installer) describe(ct *catalog.Table) error { return ct.Describe(in.conn.queryDictionary) }

func (in *installer) dropStrayTriggers(ct *catalog.Table) error {
	_, strays := triggerNames(ct)
	return in.apply(ct.Name, change{ddl: dropTriggers(ct.Schema, strays)})
}

// repair gives a table with a layout its side objects, and takes them from any other.
func (in *installer) repair(ct *catalog.Table) error {
	known := in.lookup(ct.Name)
	if ct.Layout == nil {
		return in.apply(ct.Name, in.next.removal(ct, known.entry != nil))
	}
	t, needed := in.entry(ct.Name), in.next.installation(ct, !in.server.MariaDB)
	keepsFirst := len(needed.ddl) > 0 && !needed.dropsHeads && ct.HasFirstTriggers() && in.mustKeepTriggers(t)
	if keepsFirst {
		needed = change{}
	}
	if !needed.dropsHeads {
		compared, err := ct.Layout.CompareVersions(in.conn.queryDictionary)
		if err != nil {
			return err
		}
		in.unfinished = in.unfinished || !compared
	}
	switch {
	case len(needed.ddl) == 0 && in.wanted(in.next, ct):
		in.next.tables[ct], in.status[t] = t, tableStatus{layout: ct.Layout, stamp: ct.Stamp(), firstTriggers: keepsFirst}
	case len(needed.ddl) == 0: // it drains, or has only constraints: without a stamp, no branch that writes it is terminated
		in.next.tables[ct], in.status[t] = t, tableStatus{layout: ct.Layout}
	case known.hot:
		in.next.tables[ct], in.status[t] = t, tableStatus{layout: ct.Layout, problem: reasonRebuilding}
	}
	return in.apply(ct.Name, needed)
}

// removeOrphans drops the side tables of base tables that are gone.
func (in *installer) removeOrphans() error {
	for _, name := range in.knownNames() {
		known := in.lookup(name)
		if _, settled := in.status[known.entry]; settled || in.next.Find(name) != nil {
			continue
		}
		if known.hot {
			// A tool may be swapping in a copy of the table. Its rows in doubt must not be lost.
			in.block(nil, known, "it vanished while it had keys in doubt; bring it back, or "+giveUp(name))
		} else if err := in.apply(name, change{in.next.dropSideTables(name), true}); err != nil {
			return err
		}
	}
	return nil
}

// apply makes a change, or notes why the table must wait for it.
func (in *installer) apply(name rewriter.Name, c change) error {
	if len(c.ddl) == 0 {
		return nil
	}
	failure := in.watcher.failures[name]
	if !in.mayChange || time.Since(failure.at) < installRetry || !in.suspend(name, c.dropsHeads) {
		in.unfinished = true
		in.next.skipped[name] = cmp.Or(in.next.skipped[name], failure.reason, reasonBusy)
		if t := in.lookup(name).entry; t != nil && in.status[t].layout == nil {
			in.status[t] = tableStatus{} // keep the entry, so that its side tables are not forgotten
		}
		return nil
	}
	in.changed = true
	err := in.unseal(name, c)
	if err == nil && slices.ContainsFunc(c.ddl, func(sql string) bool { return strings.HasPrefix(sql, "CREATE TRIGGER") }) {
		err = checkDefiner(in.conn, name.Schema)
	}
	if err == nil {
		err = in.alter(c.ddl)
	}
	switch code := wire.Code(err); {
	case circumstantial(code), errors.Is(err, errInterrupted):
		in.watcher.failures[name] = installFailure{time.Now(), reasonBusy}
	case code == 0:
		delete(in.watcher.failures, name)
		return err
	case failure.reason == "" || failure.reason == reasonBusy:
		// A catalog that was read during DDL can lack a table's triggers, so a fresh one gets a try at once.
		in.watcher.failures[name] = installFailure{reason: reasonFailed + err.Error()}
	default:
		in.watcher.failures[name] = installFailure{time.Now(), reasonFailed + err.Error()}
	}
	return nil
}

// alter runs DDL as a single exchange, which a client that it holds up may end.
func (in *installer) alter(ddl []string) error {
	self := &actor{id: in.conn.GetConnectionID(), repeatable: true}
	in.watcher.installing.Store(self)
	defer in.watcher.installing.Store(nil)
	err := self.interruptibly(func() error { return execute(in.conn, ddl...) }, func() error { return in.conn.exec("DO 0") })
	in.conn.resetCopySettings() // a trigger may have been made under another sql_mode
	return err
}

// unseal comes before a key table is dropped, or a crash would leave what looks like a partial restore.
func (in *installer) unseal(name rewriter.Name, c change) error {
	t := in.lookup(name).entry
	if t == nil || !c.dropsHeads {
		return nil
	}
	in.headsMu.Lock()
	defer in.headsMu.Unlock()
	if in.sealOf(t) == 0 {
		return nil
	}
	return in.changeSeal(in.conn, t, 0, unsealing(name, in.next.Find(catalog.SideNames(name).Keys) != nil)...)
}

// suspend stops the use of a table's triggers. It fails if keys have come into doubt that would be lost.
func (in *installer) suspend(name rewriter.Name, dropsHeads bool) bool {
	in.headsMu.Lock()
	defer in.headsMu.Unlock()
	known := in.lookup(name)
	if known.entry == nil {
		return true
	}
	if known.hot && dropsHeads {
		return false
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	known.entry.stamp, known.entry.problem = "", reasonRebuilding
	if dropsHeads {
		in.abandonLocked(known.entry)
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
		if status.problem != "" && status.problem != t.problem && !status.dropped {
			in.Log.Error("statements on a table wait", "table", name.String(), "because", status.problem)
		}
		t.layout, t.stamp, t.problem, t.unfoldable = status.layout, status.stamp, status.problem, status.unfoldable
		t.firstTriggers = status.firstTriggers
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
