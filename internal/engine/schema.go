package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"bstproxy/internal/catalog"
	"bstproxy/internal/config"
	"bstproxy/internal/rewriter"
)

// schema is a catalog and the BST tables in it. It is replaced, never changed.
type schema struct {
	*catalog.Catalog
	tables  map[*catalog.Table]*table
	skipped map[rewriter.Name]string // why a table that was asked for lacks BST
	plans   planCache

	rules       []*rule
	constraints []binding // by rule
}

// watcher notices DDL, whoever runs it, by the backend's statement counters.
type watcher struct {
	// syncing is held to look, so that one look serves all who have waited for it.
	syncing    sync.Mutex
	failures   map[rewriter.Name]installFailure
	read       *catalog.Catalog // the last one, published or not
	loaded     time.Time        // when the catalog was read
	seen       activity         // and the activity just before
	unfinished bool             // some side objects are not yet as they should be

	looked atomic.Pointer[time.Time] // when the last look began
	// ddlWaits is set if DDL was queueing for a table then.
	ddlWaits atomic.Bool
	// installing is set while our DDL runs, which may be waiting for the very client that wants a look.
	installing atomic.Pointer[actor]
	hurrying   sync.Mutex // held by the one client that is seeing to that
}

// syncSchema brings the catalog and the side objects up to date, unless it looked within maxAge.
func (e *Engine) syncSchema(maxAge time.Duration) error {
	return e.lookAtSchema(maxAge, e.hurryInstall)
}

// lookAtSchema calls heldUp now and then while our own DDL keeps it waiting, and gives up if that fails.
func (e *Engine) lookAtSchema(maxAge time.Duration, heldUp func(installer *actor) error) error {
	w, since := &e.watcher, time.Now().Add(-maxAge)
	recent := func() bool { return w.looked.Load().After(since) }
	if recent() {
		return nil
	}
	for waiting := time.Now(); maxAge > 0 && !w.syncing.TryLock(); {
		if recent() {
			return nil
		}
		if installer := w.installing.Load(); installer != nil && time.Since(waiting) > installPatience {
			if err := heldUp(installer); err != nil {
				return err
			}
			waiting = time.Now()
		}
		time.Sleep(200 * time.Microsecond)
	}
	if maxAge == 0 {
		w.syncing.Lock()
	}
	defer w.syncing.Unlock()
	if recent() {
		return nil
	}
	return e.workers.with(func(c *conn) error {
		start := time.Now()
		now, err := readActivity(c, w.seen)
		if err != nil {
			return err
		}
		if !now.equal(w.seen) || w.unfinished && start.Sub(w.loaded) > retryUnfinished {
			return e.reload(c)
		}
		w.looked.Store(&start)
		return nil
	})
}

// hurryInstall ends our DDL if it is waiting for a table. It is tried again later.
func (e *Engine) hurryInstall(installer *actor) error {
	if !e.watcher.hurrying.TryLock() {
		return nil
	}
	defer e.watcher.hurrying.Unlock()
	return e.workers.with(func(c *conn) error {
		p, err := findProcess(c, int64(installer.id))
		if p == nil || !strings.HasSuffix(p.state, "metadata lock") {
			return err
		}
		return installer.interrupt(c, 1)
	})
}

// SetTables replaces bst.tables. A table that is left out drains. It fails if one that is named outright cannot have BST.
func (e *Engine) SetTables(tables []config.TablePattern) error {
	e.watcher.syncing.Lock()
	defer e.watcher.syncing.Unlock()
	e.Tables, e.watcher.seen = tables, activity{} // should this look fail, the next must reload
	if err := e.workers.with(e.reload); err != nil {
		return err
	}
	return e.checkNamedTables()
}

// installPatience is how long our DDL may keep a client waiting while it waits itself.
const installPatience = 100 * time.Millisecond

// retryUnfinished keeps a table that cannot be repaired yet from making every look a reload.
const retryUnfinished = 500 * time.Millisecond

// reload reads the catalog and repairs the side objects, until there is nothing left to repair.
func (e *Engine) reload(c *conn) error {
	for round := 0; ; round++ {
		start := time.Now()
		seen, err := readActivity(c, e.watcher.seen)
		if err != nil {
			return err
		}
		cat, err := catalog.Load(c.queryDictionary, e.server.foldCase, e.watcher.read)
		if err != nil {
			return err
		}
		e.watcher.read = cat
		in := installer{Engine: e, conn: c, mayChange: round < 4, next: &schema{Catalog: cat}, unfinished: cat.Partial}
		if err := in.run(); err != nil {
			return err
		}
		if !in.changed {
			in.publish()
			w := &e.watcher
			w.seen, w.unfinished, w.loaded = seen, in.unfinished, time.Now()
			w.ddlWaits.Store(seen.waits())
			w.looked.Store(&start)
			return e.quietNewTables(in.status)
		}
	}
}

// quietNewTables does not wait for the next sweep: until then, writers that bypass
// the proxy would lock gaps in the key table, and so hold up a termination.
func (e *Engine) quietNewTables(tables map[*table]tableStatus) error {
	for t, status := range tables {
		if status.stamp != "" && !e.isQuiet(status.layout) {
			if err := e.quietIfEmpty(t, status.layout); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *Engine) quietIfEmpty(t *table, l *catalog.Layout) error {
	empty := func() bool {
		e.mu.Lock()
		defer e.mu.Unlock()
		return len(t.heads) == 0
	}
	if !empty() {
		return nil
	}
	e.headsMu.Lock()
	defer e.headsMu.Unlock()
	if !empty() {
		return nil
	}
	return e.setQuiet(l, true)
}

func (s *schema) matches(p config.TablePattern, n rewriter.Name) bool {
	if p.Wildcard {
		p.Table = n.Name
	}
	return s.Fold(rewriter.Name{Schema: p.Schema, Name: p.Table}) == s.Fold(n)
}

func (e *Engine) wanted(s *schema, t *catalog.Table) bool {
	return !strings.HasPrefix(t.Name.Name, catalog.Prefix) && slices.ContainsFunc(e.Tables, func(p config.TablePattern) bool {
		return s.matches(p, t.Name) && (!p.Wildcard || t.Type != "VIEW")
	})
}

// checkNamedTables fails unless every table that is named outright has BST, or will once it is free.
func (e *Engine) checkNamedTables() error {
	s := e.schema.Load()
	var problems []error
	for _, p := range e.Tables {
		t := s.Find(rewriter.Name{Schema: p.Schema, Name: p.Table})
		switch {
		case p.Wildcard:
		case t == nil:
			problems = append(problems, fmt.Errorf("bst.tables: %s does not exist; a wildcard would cover a table that is created later", p))
		case !e.wanted(s, t):
			problems = append(problems, fmt.Errorf("bst.tables: names that start with %s are the proxy's own", catalog.Prefix))
		case s.skipped[t.Name] != "" && s.skipped[t.Name] != reasonBusy && s.tables[t] == nil:
			problems = append(problems, fmt.Errorf("bst.tables: %s: %s", p, s.skipped[t.Name]))
		}
	}
	return errors.Join(problems...)
}
