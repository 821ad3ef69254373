// Package tables_test checks which tables get BST, and that no DDL or indirect
// statement slips past their keys in doubt.
package tables_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// newSite spares the disk. Commits still survive a kill of the server.
func newSite(t *testing.T, serverArgs ...string) *rig.Site {
	t.Helper()
	return rig.NewSite(t, append(serverArgs, "--innodb-flush-log-at-trx-commit=2")...)
}

const (
	createAccount = "CREATE TABLE account (id INT PRIMARY KEY, balance INT NOT NULL)"
	fillAccount   = "INSERT INTO account VALUES (1, 100), (2, 100)"
	withdraw      = "UPDATE account SET balance = balance - 10 WHERE id = 1"
	double        = "UPDATE account SET balance = balance * 2 WHERE id = 1"
	balance       = "SELECT balance FROM account WHERE id = 1"
)

func bank(t *testing.T, site *rig.Site, setup ...string) *rig.Schema {
	t.Helper()
	return site.Schema(t, append([]string{createAccount, fillAccount}, setup...)...)
}

// inDoubt leaves account 1 with 180 if x commits, and with 200 in the base table.
func inDoubt(d *rig.Schema) *rig.Schema {
	d.Doubt("x", withdraw)
	d.Proxy().Do(double).Close()
	return d
}

// wantBST shows that a table with an id and a balance has working side objects.
func wantBST(d *rig.Schema, table string) {
	c := d.Proxy()
	defer c.Close()
	c.Do("REPLACE INTO " + table + " (id, balance) VALUES (77, 100)")
	d.Doubt("probe", "UPDATE "+table+" SET balance = balance - 10 WHERE id = 77")
	c.Want("1 affected", "UPDATE "+table+" SET balance = balance * 2 WHERE id = 77")
	d.Decide("probe", true)
	c.Want("180", "SELECT balance FROM "+table+" WHERE id = 77")
	c.Do("DELETE FROM " + table + " WHERE id = 77")
}

// awaitTable waits until SHOW BST TABLES gives a table the state, and a reason with that text in it. It returns the reason.
func awaitTable(t *testing.T, d *rig.Schema, table, state, reason string) string {
	t.Helper()
	c := d.Proxy()
	defer c.Close()
	var last []string
	defer func() {
		if t.Failed() {
			t.Logf("the last status of %s: %q", table, last)
		}
	}()
	rig.Eventually(t, table+" is "+state+" ("+reason+")", func() bool {
		rows, _ := c.Rows("SHOW BST TABLES") // an error ends in the timeout
		for _, row := range rows {
			if row[0] == d.Name+"."+table {
				last = row
				return row[1] == state && strings.Contains(row[4], reason)
			}
		}
		return false
	})
	return last[4]
}

// sideObjects counts the proxy's tables and triggers in the connection's schema.
const sideObjects = `SELECT (SELECT COUNT(*) FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name LIKE '\_bst\_%'),
	(SELECT COUNT(*) FROM information_schema.triggers WHERE trigger_schema = DATABASE() AND trigger_name LIKE '\_bst\_%')`
