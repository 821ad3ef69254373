package sql_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
)

// spoilable has a table whose wide triggers take long to parse.
func spoilable(t *testing.T) *rig.Schema {
	t.Helper()
	var columns strings.Builder
	for i := range 600 {
		fmt.Fprintf(&columns, ", c%d TINYINT", i)
	}
	d := rig.Shared(t).Schema(t, "CREATE TABLE t (id INT PRIMARY KEY, n INT"+columns.String()+")", "INSERT INTO t (id, n) VALUES (1, 0), (2, 0)")
	rig.Need(t, d.Server, "DO @@aria_block_size") // the fault is in the table cache of the servers that have Aria
	return d
}

// spoil lands a KILL while MariaDB parses the table's triggers, which leaves a cached copy without them.
func spoil(t *testing.T, d *rig.Schema) {
	t.Helper()
	victim, killer := d.Direct(), d.Direct()
	kill, delay := "KILL QUERY "+victim.Result("SELECT CONNECTION_ID()"), time.Duration(0)
	rig.Eventually(t, "the table is spoilt", func() bool {
		var killing sync.WaitGroup
		killer.Do("SET GLOBAL table_open_cache = @@table_open_cache")
		delay = (delay + 100*time.Microsecond) % (2 * time.Millisecond)
		killing.Go(func() {
			time.Sleep(delay)
			killer.Result(kill)
		})
		victim.Result("SELECT n FROM t")
		killing.Wait()
		return killer.Result("UPDATE t SET n = n WHERE id = 1") == "error 1064"
	})
}

func TestASpoiltTableIsOpenedAgain(t *testing.T) {
	d := spoilable(t)
	c := d.Proxy().Do("SELECT n FROM t")
	spoil(t, d)
	c.Want("1 affected", "UPDATE t SET n = 1 WHERE id = 1")
	d.Direct().Want("1 affected", "UPDATE t SET n = 2 WHERE id = 1")
}

func TestAStatementPreparedOnASpoiltTableLogsItsKeys(t *testing.T) {
	d := spoilable(t)
	c, xid := d.Proxy().Do("SELECT n FROM t"), d.Xid("t")
	spoil(t, d)
	add, err := c.PrepareContext(t.Context(), "UPDATE t SET n = n + 1 WHERE id = ?")
	if err != nil {
		t.Fatal(err)
	}
	defer add.Close()
	c.Do("PREPARE more FROM 'UPDATE t SET n = n + 10 WHERE id = 2'")
	d.Direct().Do("SET GLOBAL table_open_cache = @@table_open_cache")
	c.Do("XA START " + xid)
	if _, err := add.ExecContext(t.Context(), 1); err != nil {
		t.Fatal(err)
	}
	c.Do("EXECUTE more", "XA END "+xid, "XA PREPARE "+xid)
	d.AwaitState("t", "terminated", "")
	c.Do("XA COMMIT "+xid).Want("1,1; 2,10", "SELECT id, n FROM t")
}
