package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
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
}

// watcher notices DDL, whoever runs it, by the backend's statement counters.
type watcher struct {
	syncing  sync.Mutex
	failures map[rewriter.Name]installFailure // guarded by syncing

	mu      sync.Mutex
	counter string // empty if the next look must reload
	looked  time.Time
}

const countDDL = `SHOW GLOBAL STATUS WHERE variable_name IN ('Com_create_table', 'Com_alter_table', 'Com_drop_table',
	'Com_rename_table', 'Com_create_index', 'Com_drop_index', 'Com_create_view', 'Com_drop_view', 'Com_create_trigger',
	'Com_drop_trigger', 'Com_create_procedure', 'Com_drop_procedure', 'Com_create_function', 'Com_drop_function',
	'Com_create_udf', 'Com_create_db', 'Com_drop_db', 'Com_create_package_body', 'Com_create_sequence')`

// The counters rise when a statement starts, so a catalog read while one runs may be outdated unnoticed.
const runningDDL = `SELECT 1 FROM information_schema.processlist WHERE id <> CONNECTION_ID() AND command IN ('Query', 'Execute')
	AND LEFT(info, 1000) REGEXP '(^|[^[:alnum:]_])(create|alter|drop|rename)[[:space:]]' LIMIT 1`

func readCounter(c *conn) (string, error) {
	rows, err := c.query(countDDL)
	return fmt.Sprintf("%s", rows), err
}

// syncSchema brings the catalog and the side objects up to date, unless it looked within maxAge.
func (e *Engine) syncSchema(maxAge time.Duration) error {
	w := &e.watcher
	w.mu.Lock()
	recent := time.Since(w.looked) < maxAge
	w.mu.Unlock()
	if recent {
		return nil
	}
	var counter string
	current := func(c *conn) (err error) {
		start := time.Now()
		counter, err = readCounter(c)
		w.mu.Lock()
		defer w.mu.Unlock()
		if recent = err == nil && counter == w.counter; recent {
			w.looked = start
		}
		return err
	}
	if err := e.helpers.with(current); err != nil || recent {
		return err
	}
	w.syncing.Lock()
	defer w.syncing.Unlock()
	return e.workers.with(func(c *conn) error {
		if err := current(c); err != nil || recent {
			return err
		}
		return e.reload(c)
	})
}

// reload reads the catalog and repairs the side objects, until there is nothing left to repair.
func (e *Engine) reload(c *conn) error {
	for round := 0; ; round++ {
		start := time.Now()
		counter, err := readCounter(c)
		if err != nil {
			return err
		}
		running, err := c.query(runningDDL)
		if err != nil {
			return err
		}
		cat, err := catalog.Load(c.query, e.server.foldCase)
		if err != nil {
			return err
		}
		in := installer{Engine: e, conn: c, mayChange: round < 3, next: &schema{Catalog: cat}}
		if err := in.run(); err != nil {
			return err
		}
		if in.changed {
			continue
		}
		in.publish()
		if len(running) > 0 || in.unfinished {
			counter = ""
		}
		e.watcher.mu.Lock()
		e.watcher.counter, e.watcher.looked = counter, start
		e.watcher.mu.Unlock()
		return nil
	}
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
