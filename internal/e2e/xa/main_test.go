// Package xa_test checks that XA through the proxy is the server's XA, and that
// a transaction is terminated only if its whole write set is known.
package xa_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// newSite spares the disk. Commits still survive a kill of the server.
func newSite(t *testing.T) *rig.Site {
	t.Helper()
	return rig.NewSite(t, "--innodb-flush-log-at-trx-commit=2")
}

// bank makes a schema with the accounts 1 to 3, each with a balance of 100.
func bank(t *testing.T, site *rig.Site, setup ...string) *rig.Schema {
	t.Helper()
	return site.Schema(t, append([]string{
		"CREATE TABLE account (id INT PRIMARY KEY, balance INT NOT NULL)",
		"INSERT INTO account VALUES (1, 100), (2, 100), (3, 100)",
	}, setup...)...)
}

const (
	withdraw = "UPDATE account SET balance = balance - 10 WHERE id = 1"
	double   = "UPDATE account SET balance = balance * 2 WHERE id = 1"
	balance  = "SELECT balance FROM account WHERE id = 1"
	accounts = "SELECT * FROM account"

	stayAttached = "SET xa_detach_on_prepare = OFF"
)
