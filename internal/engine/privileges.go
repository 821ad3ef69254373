package engine

import (
	"fmt"
	"slices"
	"strings"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/wire"
)

// need is a privilege on the whole server.
type need struct {
	privilege string
	instead   []string // wider ones that serve as well
}

// toSee are the privileges whose lack gives no error: the backend would only hide
// the views, routines and triggers that can reach a key in doubt.
var toSee = []string{"SELECT", "TRIGGER", "SHOW VIEW"}

// toWrite are those for a schema that has tables of the proxy's.
var toWrite = []string{"INSERT", "UPDATE", "DELETE", "CREATE", "DROP"}

// toTrigger are those that the proxy's triggers use.
var toTrigger = []string{"SELECT", "INSERT", "TRIGGER"}

// needs are the least that the proxy works with. docs/security.md says what each is for.
func (s server) needs() []need {
	needs := []need{{privilege: "SELECT"}, {privilege: "TRIGGER"}, {privilege: "SHOW VIEW"}, {privilege: "PROCESS"}}
	super := []string{"SUPER"}
	switch {
	case s.MariaDB && s.Version >= 110001: // SUPER no longer includes the finer privileges
		return append(needs, need{"CONNECTION ADMIN", nil}, need{"SLAVE MONITOR", nil}, need{"RELOAD", super})
	case s.MariaDB && s.Version >= 100509:
		return append(needs, need{"CONNECTION ADMIN", super}, need{"SLAVE MONITOR", super}, need{"RELOAD", super})
	case !s.MariaDB && s.Version >= 80016:
		return append(needs, need{"CONNECTION_ADMIN", super}, need{"SYSTEM_USER", nil}, need{"XA_RECOVER_ADMIN", nil},
			need{"SESSION_VARIABLES_ADMIN", []string{"SYSTEM_VARIABLES_ADMIN"}})
	case !s.MariaDB && s.Version >= 80000:
		return append(needs, need{"SUPER", nil}, need{"XA_RECOVER_ADMIN", nil})
	}
	return append(needs, need{"SUPER", nil})
}

// missingOnServer returns the statements without which no proxy may run.
func (g grants) missingOnServer(s server) (missing []string) {
	var lacking []string
	for _, n := range s.needs() {
		if !g.hasGlobal(n.privilege) && !slices.ContainsFunc(n.instead, g.hasGlobal) {
			lacking = append(lacking, n.privilege)
		}
	}
	if len(lacking) > 0 {
		missing = append(missing, g.statement("", lacking))
	}
	for _, revoked := range g.revoked {
		hidden := slices.DeleteFunc(slices.Clone(toSee), func(privilege string) bool { return !revoked.has(privilege) })
		if len(hidden) > 0 {
			missing = append(missing, g.statement(revoked.schema, hidden))
		}
	}
	return missing
}

// missingToInstall returns the statements without which tables in the schemas cannot have BST or constraints.
func (g grants) missingToInstall(c *conn, schemas []string) (missing []string, err error) {
	definer, err := readDefinersGrants(c)
	if err != nil {
		return nil, err
	}
	for _, schema := range schemas {
		lacking := g.lacking(schema, toWrite...)
		for _, privilege := range definer.lacking(schema, toTrigger...) {
			if onlyInRole := len(g.lacking(schema, privilege)) == 0; onlyInRole && !slices.Contains(lacking, privilege) {
				lacking = append(lacking, privilege)
			}
		}
		if len(lacking) > 0 {
			missing = append(missing, g.statement(schema, lacking))
		}
	}
	getsSuper := g.hasGlobal("SUPER") || slices.ContainsFunc(c.server.needs(), func(n need) bool { return n.privilege == "SUPER" })
	if len(schemas) > 0 && g.triggersNeedSuper && !getsSuper {
		missing = append(missing, c.server.trustStatement()+" or else "+g.statement("", []string{"SUPER"})+
			" with a binary log, the server wants one of the two before it makes a trigger")
	}
	return missing, nil
}

// trustStatement ends in an open comment.
func (s server) trustStatement() string {
	if s.MariaDB || s.Version < 80000 {
		return "SET GLOBAL log_bin_trust_function_creators = ON; -- and the same in the option file,"
	}
	return "SET PERSIST log_bin_trust_function_creators = ON; --"
}

// checkDefiner fails if triggers that are made in the schema would refuse every write.
func checkDefiner(c *conn, schema string) error {
	g, err := readDefinersGrants(c)
	if err != nil {
		return err
	}
	if grant := g.missing(schema, toTrigger...); grant != "" {
		return wire.Errorf(mysql.ER_DBACCESS_DENIED_ERROR, "the proxy's account needs, for its triggers: %s", grant)
	}
	return nil
}

// configuredSchemas are those of bst.tables and of the constraints.
func (e *Engine) configuredSchemas() (schemas []string) {
	for _, p := range e.Tables {
		schemas = append(schemas, p.Schema)
	}
	for _, r := range e.rules {
		for _, name := range r.Names {
			schemas = append(schemas, name.Schema)
		}
	}
	return e.distinctSchemas(schemas)
}

func (e *Engine) distinctSchemas(schemas []string) []string {
	if e.server.foldCase {
		for i, schema := range schemas {
			schemas[i] = strings.ToLower(schema)
		}
	}
	slices.Sort(schemas)
	return slices.Compact(schemas)
}

func refusalFor(missing []string) error {
	if len(missing) == 0 {
		return nil
	}
	return fmt.Errorf("the proxy's account lacks privileges; it needs %s", strings.Join(missing, " "))
}

// checkPrivileges fails unless the proxy can run. What only an installation needs stops the first start
// and no recovery, since the tables that have BST by then can be served without it.
func (e *Engine) checkPrivileges(c *conn) error {
	g, err := readGrants(c)
	if err != nil {
		return err
	}
	missing := g.missingOnServer(e.server)
	if grant := g.missing("_bst", "INSERT", "UPDATE", "DELETE", "CREATE"); grant != "" {
		missing = append(missing, grant)
	}
	if !e.Strict {
		return refusalFor(missing)
	}
	toInstall, err := g.missingToInstall(c, e.configuredSchemas())
	if err != nil {
		return err
	}
	return refusalFor(append(missing, toInstall...))
}

// watchPrivileges stops the engine when one is revoked under it.
func (e *Engine) watchPrivileges() error {
	return e.workers.with(func(c *conn) error {
		g, err := readGrants(c)
		if err != nil {
			return err
		}
		if refusal := refusalFor(g.missingOnServer(e.server)); refusal != nil {
			e.stop(refusal)
		}
		return nil
	})
}
