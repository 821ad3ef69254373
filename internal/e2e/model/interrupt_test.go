package model_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// MariaDB answers "0 rows affected" to an UPDATE or DELETE that is killed while it is being optimised.
// A termination kills statements, and must not pass that on as their result.
func TestTerminationsLoseNoWriteThatTheyInterrupt(t *testing.T) {
	d := rig.Shared(t).Schema(t, "CREATE TABLE counter (id INT PRIMARY KEY, n INT NOT NULL)", "INSERT INTO counter VALUES (1, 0), (2, 0), (3, 0), (9, 0)")
	var absent strings.Builder // keys enough to keep the optimiser busy
	for id := range 3000 {
		fmt.Fprint(&absent, ", ", 100+id)
	}
	var clients sync.WaitGroup
	var done atomic.Bool
	defer clients.Wait()
	defer done.Store(true)
	for id := range 3 {
		conn, update := d.Proxy(), fmt.Sprintf("UPDATE counter SET n = n + 1 WHERE id IN (%d%s)", id+1, &absent)
		clients.Go(func() {
			for !done.Load() && !t.Failed() {
				conn.Want("1 affected", update)
			}
		})
	}
	for i := 0; i < rig.Setting(t, "TEST_STEPS", 120)/2 && !t.Failed(); i++ {
		d.Doubt("t", "UPDATE counter SET n = 5 WHERE id = 9")
		d.Decide("t", false)
	}
}
