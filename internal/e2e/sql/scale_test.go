package sql_test

import (
	"fmt"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// It has more rows than one batch, in every step.
func TestLargeTransactionsStackAndFold(t *testing.T) {
	const rows = 4096
	t.Parallel()
	site := rig.NewSite(t).Start(t) // on a shared one, its long transactions would keep other tests' heads from being swept
	d := site.Schema(t, "CREATE TABLE t (id INT PRIMARY KEY, n INT, u INT UNIQUE)", "INSERT INTO t VALUES (1, 0, 1)")
	c := d.Proxy()
	for size := 1; size < rows; size *= 2 {
		c.Do(fmt.Sprintf("INSERT INTO t SELECT id + %d, 0, u + %[1]d FROM t", size))
	}
	all := fmt.Sprint(rows, " affected")
	d.Doubt("add", "UPDATE t SET n = n + 1")
	d.Doubt("mirror", "UPDATE t SET u = -u", fmt.Sprintf("UPDATE t SET u = %d + u", rows+1))
	c.Want(all, "UPDATE t SET n = n + 10")
	c.Want(fmt.Sprint(rows, ",", rows*(rows+1)/2), "SELECT COUNT(*), SUM(u) FROM t")
	c.Waits("SELECT SUM(n) FROM t")
	d.Decide("mirror", true)
	d.Decide("add", true)
	d.Direct().Await(fmt.Sprint(rows), fmt.Sprint("SELECT COUNT(*) FROM t WHERE n = 11 AND u + id = ", rows+1))
	d.AwaitClean()
}
