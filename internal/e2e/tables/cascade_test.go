package tables_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

var shop = []string{
	"CREATE TABLE shop (id INT PRIMARY KEY)",
	"CREATE TABLE shelf (id INT PRIMARY KEY, shop INT, FOREIGN KEY (shop) REFERENCES shop (id) ON DELETE CASCADE ON UPDATE CASCADE)",
	"CREATE TABLE item (id INT PRIMARY KEY, shelf INT, n INT, FOREIGN KEY (shelf) REFERENCES shelf (id) ON DELETE SET NULL ON UPDATE SET NULL)",
	"INSERT INTO shop VALUES (1), (2), (3)", "INSERT INTO shelf VALUES (10, 1), (20, 2), (30, 3)", "INSERT INTO item VALUES (100, 10, 0), (300, 30, 0)",
}

func TestDirectWritesDoNotCascadeIntoKeysInDoubt(t *testing.T) {
	t.Parallel()
	site := newSite(t).Start(t)
	d := site.Schema(t, shop...)
	d.Doubt("x", "UPDATE item SET n = 1 WHERE id = 100", "INSERT INTO shelf VALUES (21, 2)")
	site.KillProxy()
	direct := d.Direct()
	for _, write := range []string{
		"DELETE FROM shelf WHERE id = 10", "DELETE FROM shop WHERE id = 1", "UPDATE shelf SET id = 11 WHERE id = 10",
		"DELETE FROM shop WHERE id = 2", "UPDATE shop SET id = 7 WHERE id = 2", // its child in doubt is not in the base table
	} {
		direct.Want("error 1205", write)
	}
	direct.Want("1 affected", "UPDATE shop SET id = 4 WHERE id = 3")
	direct.Want("1 affected", "DELETE FROM shop WHERE id = 4")
	site.Start(t)
	d.Decide("x", true)
	d.AwaitClean()
	direct.Want("100,10,1; 300,NULL,0", "SELECT * FROM item")
	direct.Want("10,1; 20,2; 21,2", "SELECT * FROM shelf")
}

// That optimizer would rather scan a small table, which locks all its rows and gaps.
func TestHypergraphOptimizerLocksNoMoreOfTheSideTables(t *testing.T) {
	t.Parallel()
	rig.Need(t, rig.Shared(t).Server, rig.Hypergraph)
	site := newSite(t, "--optimizer-switch=hypergraph_optimizer=on").Start(t)
	d := bank(t, site)
	d.Doubt("x", withdraw)
	open := d.Proxy().Do("BEGIN", "SELECT COUNT(*) FROM account")
	open.Want("1 affected", double)
	open.Want("1 affected", double+" LIMIT 1")
	d.Doubt("y", "UPDATE account SET balance = 5 WHERE id = 2")
	d.Proxy().Want("1 affected", "UPDATE account SET balance = balance + 1 WHERE id = 2")
	d.Decide("y", true)
	direct := d.Direct()
	direct.Await("6", "SELECT balance FROM account WHERE id = 2")
	open.Do("COMMIT")
	d.Decide("x", true)
	direct.Await("360", balance)
}
