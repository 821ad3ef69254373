package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/status"
	"bstproxy/internal/wire"
)

// visit runs work on a connection to the backend, with no lease and no recovery.
func visit(ctx context.Context, options Options, work func(*Engine, *conn) error) error {
	e := &Engine{Options: options}
	e.ctx, e.stop = context.WithCancelCause(ctx)
	defer e.stop(nil)
	c, err := e.dialBare()
	if err != nil {
		return err
	}
	defer c.Quit() //nolint:errcheck // only so that the backend logs no aborted connection
	if e.server, err = readServer(c); err != nil {
		return err
	}
	return work(e, c)
}

// examination is `bstproxy doctor`'s look at a backend.
type examination struct {
	*Engine
	conn     *conn
	findings []status.Finding
}

func (x *examination) note(grade status.Grade, subject, format string, args ...any) {
	x.findings = append(x.findings, status.Finding{Grade: grade, Subject: subject, Text: fmt.Sprintf(format, args...)})
}

// Examine says whether a proxy could serve the backend, and what would have BST there. It changes nothing.
func Examine(ctx context.Context, options Options) []status.Finding {
	x := &examination{}
	if err := visit(ctx, options, func(e *Engine, c *conn) error {
		x.Engine, x.conn = e, c
		if err := x.server(); err != nil {
			return err
		}
		return x.schemas()
	}); err != nil {
		x.note(status.Fault, "backend", "%v", err)
	}
	return x.findings
}

// ExamineAccount fails unless the account can log in to the backend.
func ExamineAccount(ctx context.Context, options Options, user, password string) error {
	return visit(ctx, options, func(e *Engine, _ *conn) error {
		c, err := e.connect(user, password)
		if err != nil {
			return err
		}
		return c.Quit()
	})
}

func (x *examination) server() error {
	rows, err := x.conn.query("SELECT @@innodb_flush_log_at_trx_commit, IS_USED_LOCK('_bst.lease')")
	if err != nil {
		return err
	}
	row := rows[0]
	x.note(status.OK, "backend", "%s at %s", x.Engine.server.version, x.Backend.Addr)
	if warning := x.Engine.server.untested(); warning != "" {
		x.note(status.Warning, "backend", "%s", warning)
	}
	if row.Int(0) != 1 && row.Int(0) != 3 {
		x.note(status.Warning, "backend", "innodb_flush_log_at_trx_commit is %s, so a crash can lose commits and decisions", row[0])
	}
	err = checkPrimary(x.conn)
	if err != nil && !denied(err) { // the privileges will say what is missing
		x.note(status.Fault, "backend", "%v", err)
	}
	if row[1] != nil {
		x.note(status.OK, "lease", "a proxy is serving this backend, on its connection %s; a second would not start", row[1])
	}
	rows, err = x.conn.query("SELECT format FROM _bst.meta")
	if len(rows) > 0 && rows[0].Int(0) > Format {
		x.note(status.Fault, "backend", "its schema _bst has format %s, newer than this bstproxy's %d", rows[0][0], Format)
	}
	if wire.Code(err) != 0 {
		return nil // there is none yet, or the privileges will say why it cannot be read
	}
	return err
}

func (x *examination) schemas() error {
	g, err := readGrants(x.conn)
	if err != nil {
		return err
	}
	if err := x.readRules(); err != nil {
		x.note(status.Fault, "constraints", "%v", err)
	}
	if len(g.missingOnServer(x.Engine.server)) > 0 {
		x.note(status.Warning, "tables", "they are examined once the account has the privileges below")
		return x.privileges(g, nil)
	}
	if err := x.conn.exec(restrictedSettings); err != nil {
		return err
	}
	cat, err := catalog.Load(x.conn.queryDictionary, x.Engine.server.foldCase, nil)
	if err != nil {
		return err
	}
	s := &schema{Catalog: cat}
	(&installer{Engine: x.Engine, next: s}).markGuarded()
	if err := x.privileges(g, cat.Tables); err != nil {
		return err
	}
	if err := x.tables(s); err != nil {
		return err
	}
	for _, r := range x.rules {
		x.constraint(s, r)
	}
	return nil
}

func (x *examination) privileges(g grants, tables []*catalog.Table) error {
	schemas := x.configuredSchemas()
	for _, t := range tables {
		if t.Guarded {
			schemas = append(schemas, t.Schema)
		}
	}
	needed := g.missingOnServer(x.Engine.server)
	if grant := g.missing("_bst", toWrite...); grant != "" {
		needed = append(needed, grant)
	}
	toInstall, err := g.missingToInstall(x.conn, x.distinctSchemas(schemas))
	if err != nil {
		return err
	}
	needed = append(needed, toInstall...)
	for _, grant := range needed {
		x.note(status.Fault, "privileges", "missing: %s", grant)
	}
	if len(needed) == 0 {
		x.note(status.OK, "privileges", "%s has all that it needs", g.account)
	}
	return nil
}

func (x *examination) tables(s *schema) error {
	named := map[*catalog.Table]bool{}
	for _, p := range x.Tables {
		matched := slices.IndexFunc(s.Tables, func(t *catalog.Table) bool { return s.matches(p, t.Name) })
		switch {
		case matched < 0 && p.Wildcard:
			x.note(status.Warning, p.String(), "no table matches yet")
		case matched < 0:
			x.note(status.Fault, p.String(), "it does not exist")
		case !p.Wildcard:
			named[s.Tables[matched]] = true
		}
	}
	for _, t := range s.Tables {
		if !x.wanted(s, t) && !t.Guarded {
			continue
		}
		var err error
		switch t.Layout, err = catalog.ReadLayout(x.conn.queryDictionary, t, x.Engine.server.Dialect, nil); {
		case err == nil:
			x.note(status.OK, t.String(), "it qualifies: InnoDB, primary key (%s), no triggers of its own", catalog.List("", t.Layout.Key()))
		case !errors.Is(err, catalog.ErrUnfit) && wire.Code(err) == 0:
			return err
		case named[t]:
			x.note(status.Fault, t.String(), "it %v", err)
		default:
			x.note(status.Warning, t.String(), "it %v", err)
		}
	}
	return nil
}

func (x *examination) constraint(s *schema, r *rule) {
	subject := "constraint " + r.Name
	for _, name := range r.Names {
		if t := s.Find(name); t == nil || t.Layout == nil {
			x.note(status.Fault, subject, "%s is missing, or does not qualify", name)
			return
		}
	}
	if _, err := r.Bind(s.Catalog, x.conn.queryDictionary); err != nil {
		x.note(status.Fault, subject, "%v", err)
	} else {
		x.note(status.OK, subject, "%s; existing rows are verified at the start", r.Demand())
	}
}
