// Package model_test runs seeded random histories through the proxy, and judges
// every result by a plain database that replays the committed transactions.
package model_test

import (
	"fmt"
	"sync"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// overlapped runs a subtest for each seed until it is time to stop. It runs more at once than t.Parallel
// would, since most of a history's time goes in waits, which last a second on MySQL.
func overlapped(t *testing.T, seeds []uint64, stop func() bool, test func(*testing.T, uint64)) {
	var running sync.WaitGroup
	slots := make(chan struct{}, 8)
	for _, seed := range seeds {
		slots <- struct{}{}
		if stop() {
			break
		}
		running.Go(func() {
			t.Run(fmt.Sprint("TEST_SEED=", seed), func(t *testing.T) { test(t, seed) })
			<-slots
		})
	}
	running.Wait()
}
