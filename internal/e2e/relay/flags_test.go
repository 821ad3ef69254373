package relay_test

import (
	"os"
	"path/filepath"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// The proxy runs each of these statements in a transaction of its own.
func TestNoPacketShowsTheProxysTransaction(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t)
	site.Root(t).Do("CREATE DATABASE bank", "USE bank",
		"CREATE TABLE account (id INT PRIMARY KEY, balance INT)", "INSERT INTO account VALUES (1, 100)",
		"CREATE TABLE booking (id INT PRIMARY KEY, flight INT, seats INT)",
		"CREATE PROCEDURE book() BEGIN INSERT INTO booking VALUES (1, 1, 2); SELECT 1; SELECT 2; END")
	settings := filepath.Join(t.TempDir(), "settings.yaml")
	if err := os.WriteFile(settings, []byte("constraints: [{name: full, table: bank.booking, sum: seats, group_by: flight, at_most: 9}]"), 0o600); err != nil {
		t.Fatal(err)
	}
	site.Env = []string{"BSTPROXY_CONFIG=" + settings}
	d := site.Start(t).Existing(t, "bank")
	d.Doubt("t", "UPDATE account SET balance = 90")

	c := connect(t, d.Addr, account{schema: d.Name})
	c.query("CALL book()").gives("1; 2").outsideTransaction()
	c.query("SELECT balance FROM account").gives("100").outsideTransaction()
	c.do("UPDATE account SET balance = balance * 2")
	c.query("SELECT id FROM account WHERE balance > 150").gives("1").outsideTransaction()
	c.query("SELECT id FROM account WHERE balance > 150 FOR UPDATE").gives("1").outsideTransaction()
	c.do("SET bst_reads = 'possible'")
	c.query("SELECT balance FROM account").hasRows(2).outsideTransaction()
	c.do("SET bst_reads = 'stale'")
	c.query("SELECT balance FROM account").gives("200").outsideTransaction()
}
