package rig

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"bstproxy/internal/testbed"
)

// Schema is a test's own database, all of whose tables have BST.
type Schema struct {
	*Site
	Name string
	t    testing.TB
}

// Schema makes a database through the proxy, as root. At the end of the test, what is still in doubt there is rolled back.
func (s *Site) Schema(t testing.TB, setup ...string) *Schema {
	t.Helper()
	d := &Schema{s, fmt.Sprint("s", s.schemas.Add(1)), t}
	DialAs(t, testbed.Root, s.Addr, "").Do("CREATE DATABASE "+d.Name+" CHARACTER SET utf8mb4", "USE "+d.Name).Do(setup...).Close()
	t.Cleanup(d.drop)
	return d
}

// Existing is a database that the test has made, and looks after, itself.
func (s *Site) Existing(t testing.TB, name string) *Schema { return &Schema{s, name, t} }

// drop is only tidiness, so it ignores failures: the test may have left the site down.
func (d *Schema) drop() {
	if d.Site != shared.site {
		return
	}
	c, err := TryDial(d.t, testbed.App.DSN(d.Addr, "?innodb_lock_wait_timeout=2&lock_wait_timeout=2"))
	if err != nil {
		return
	}
	defer c.Close()
	rows, _ := c.Rows("XA RECOVER")
	for _, row := range rows {
		if strings.HasPrefix(row[3], d.Name+".") {
			c.Result("XA ROLLBACK '" + row[3] + "'")
		}
	}
	c.Result("DROP DATABASE " + d.Name)
}

// Proxy connects through the proxy, with any DSN parameters such as "multiStatements=true".
func (d *Schema) Proxy(params ...string) *Conn {
	d.t.Helper()
	return Dial(d.t, d.Addr, d.Name+"?"+strings.Join(params, "&"))
}

// Admin is Proxy as root, who alone may make triggers and functions on a server with a binary log.
func (d *Schema) Admin(params ...string) *Conn {
	d.t.Helper()
	return DialAs(d.t, testbed.Root, d.Addr, d.Name+"?"+strings.Join(params, "&"))
}

// Direct connects to the server, as its administrator.
func (d *Schema) Direct(params ...string) *Conn {
	d.t.Helper()
	return DialAs(d.t, testbed.Root, d.Server.Addr(), d.Name+"?"+strings.Join(params, "&"))
}

// Has reports whether the server has the feature.
func (d *Schema) Has(f Feature) bool {
	d.t.Helper()
	return Has(d.t, d.Server, f)
}

// Xid quotes an xid that no other test on the site has.
func (d *Schema) Xid(name string) string { return "'" + d.Name + "." + name + "'" }

// Prepare runs an XA transaction through the proxy up to its prepare, and returns its connection.
func (d *Schema) Prepare(name string, statements ...string) *Conn {
	d.t.Helper()
	return d.Proxy().Do("XA START "+d.Xid(name)).Do(statements...).Do("XA END "+d.Xid(name), "XA PREPARE "+d.Xid(name))
}

// Doubt prepares a transaction, hangs up and waits until it is terminated. It returns its id, such as T17.
func (d *Schema) Doubt(name string, statements ...string) string {
	d.t.Helper()
	c := d.Prepare(name, statements...)
	defer c.Close()
	return d.AwaitState(name, "terminated", "")
}

// AwaitState waits until SHOW BST TRANSACTIONS gives a transaction the state, and a reason with that text in it. It returns the id.
func (d *Schema) AwaitState(name, state, reason string) (id string) {
	d.t.Helper()
	c := d.Proxy()
	defer c.Close()
	var last []string
	defer func() {
		if id == "" {
			about := regexp.MustCompile(`.*\b`+regexp.QuoteMeta(d.Name)+`\..*\n`).FindAllString(d.Log(), -1)
			d.t.Logf("its last status: %q\n%s", last, strings.Join(about[max(0, len(about)-10):], ""))
		}
	}()
	Eventually(d.t, fmt.Sprintf("%s is %s (%s)", name, state, reason), func() bool {
		rows, _ := c.Rows("SHOW BST TRANSACTIONS") // an error ends in the timeout
		for _, row := range rows {
			if row[1] != d.Xid(name) {
				continue
			}
			if last = row; row[2] == state && strings.Contains(row[len(row)-1], reason) {
				id = row[0]
			}
		}
		return id != ""
	})
	return id
}

// Decide commits or rolls back a transaction from a new connection.
func (d *Schema) Decide(name string, commit bool) {
	d.t.Helper()
	verb := "XA ROLLBACK "
	if commit {
		verb = "XA COMMIT "
	}
	d.Proxy().Do(verb + d.Xid(name)).Close()
}

// AwaitClean waits until the schema's side tables are empty.
func (d *Schema) AwaitClean() {
	d.t.Helper()
	c := d.Direct()
	defer c.Close()
	for _, count := range c.SideRowCounts() {
		c.Await("0", count)
	}
}

// SideRowCounts returns a query for each side table in the default schema, which gives 0 once all is cleaned up.
func (c *Conn) SideRowCounts() (queries []string) {
	c.t.Helper()
	tables, err := c.Rows("SHOW TABLES")
	tables = slices.DeleteFunc(tables, func(row []string) bool { return !strings.HasPrefix(row[0], "_bst_") })
	if err != nil || len(tables) == 0 {
		c.t.Fatalf("found no side tables: %v", err)
	}
	for _, table := range tables {
		count := "SELECT COUNT(*) FROM `" + strings.ReplaceAll(table[0], "`", "``") + "`"
		if strings.HasPrefix(table[0], "_bst_log_") {
			count += " WHERE ~_bst_tag & (1 << 53) - 1" // not MySQL's fence rows
		}
		if table[0] != "_bst_claims" { // whose rows stay
			queries = append(queries, count)
		}
	}
	return queries
}

// AwaitWaiting waits until SHOW BST WAITS lists a connection, and returns the reason.
func (d *Schema) AwaitWaiting(connection string) (reason string) {
	d.t.Helper()
	c := d.Proxy()
	defer c.Close()
	Eventually(d.t, "connection "+connection+" waits", func() bool {
		rows, _ := c.Rows("SHOW BST WAITS") // an error ends in the timeout
		for _, row := range rows {
			if row[0] == connection {
				reason = row[len(row)-1]
			}
		}
		return reason != ""
	})
	return reason
}
