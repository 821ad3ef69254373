package story_test

import (
	"os"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestStuckTransactionStopsBlocking(t *testing.T) {
	site := rig.NewSite(t).Start(t)
	for _, want := range []string{"180", "200"} {
		d := site.Schema(t, "CREATE TABLE account (id INT PRIMARY KEY, balance INT NOT NULL)", "INSERT INTO account VALUES (1, 100)")
		d.Prepare("t", "UPDATE account SET balance = balance - 10 WHERE id = 1").Close()
		const double = "UPDATE account SET balance = balance * 2 WHERE id = 1"
		d.Direct().Waits(double)
		d.Proxy().Want("1 affected", double)
		d.Direct().Waits(double)

		site.KillProxy()
		if err := os.RemoveAll(site.LedgerDir()); err != nil {
			t.Fatal(err)
		}
		site.Crash(t)
		d.Proxy().Want("1,4,0,"+d.Name+".t", "XA RECOVER")
		d.Decide("t", want == "180")
		d.Proxy().Want(want, "SELECT balance FROM account")
		d.Direct().Await(want, "SELECT balance FROM account")
		d.AwaitClean()
		d.Direct().Await("0", "SELECT COUNT(*) FROM _bst.transactions")
		d.Direct().Want("1 affected", double)
	}
}
