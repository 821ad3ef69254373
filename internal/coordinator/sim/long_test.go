package sim_test

import (
	"bytes"
	"errors"
	"testing"

	"bstproxy/internal/coordinator/sim"
	"bstproxy/internal/e2e/rig"
)

func TestRandomLongTransactions(t *testing.T) {
	var total sim.LongStats
	runs := eachSeed(t, func(seed uint64, _ bool) func() {
		stats, err := sim.RunLong(seed, nil)
		if err != nil {
			t.Errorf("TEST_SEED=%d TEST_RUNS=1: %v", seed, err)
		}
		return func() { total.Add(stats) }
	})
	t.Logf("%d runs: %+v", runs, total)
	if runs >= 1000 && !t.Failed() && min(total.Commits, total.Toggles, total.Moves, total.Crashes, total.Cycles, total.Evictions, total.Drops) < runs/200 {
		t.Error("the runs hardly ever reach some outcome or fault")
	}
}

func TestLongRunsFailWithoutEachRepair(t *testing.T) {
	for name, fault := range map[string]struct{ old, new string }{
		"marks do not count":          {`"status":1`, `"status":0`},
		"marks are not followed":      {`"marks":`, `"ignored":`},
		"a firm rival is passed over": {`"stance":"firm"`, `"stance":"gone"`},
	} {
		t.Run(name, func(t *testing.T) {
			first := rig.Seed(t)
			for seed := first; seed < first+20000; seed++ {
				_, err := sim.RunLong(seed, func(body []byte) []byte { return bytes.ReplaceAll(body, []byte(fault.old), []byte(fault.new)) })
				if errors.Is(err, sim.ErrCycle) {
					t.Logf("run %d: %v", seed-first+1, err)
					return
				}
			}
			t.Error("no run has a cycle")
		})
	}
}

// Seeds that have failed stay as cases.
func TestLongRunsThatOnceFailed(t *testing.T) {
	for _, seed := range []uint64{371240500} {
		if _, err := sim.RunLong(seed, nil); err != nil {
			t.Errorf("TEST_SEED=%d TEST_RUNS=1: %v", seed, err)
		}
	}
}

func TestSeedFixesTheLongRun(t *testing.T) {
	first := rig.Seed(t)
	for seed := first; seed < first+20; seed++ {
		var heard [2][]byte
		for i := range heard {
			if _, err := sim.RunLong(seed, func(body []byte) []byte {
				heard[i] = append(heard[i], body...)
				return body
			}); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
		if len(heard[0]) == 0 || !bytes.Equal(heard[0], heard[1]) {
			t.Fatalf("seed %d gave two different runs, or no message", seed)
		}
	}
}
