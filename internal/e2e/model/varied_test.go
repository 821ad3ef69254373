package model_test

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
)

// failedSeeds have each shown a fault, on some server.
var failedSeeds = []uint64{2, 6, 7, 100, 101, 104, 105, 132, 140, 164, 188, 192, 196, 1001, 1003, 1012, 1016, 1028, 1036, 2005, 3078, 3192, 7100034, 7100276, 7100286, 7200176, 7200178, 7200197, 7300010, 7500012, 7600181, 7600497}

const (
	// A site has schemas enough for this many seeds, each with all its tries at shrinking.
	seedsPerSite = 24
	shrinkTries  = 15
	shrinkTime   = 30 * time.Second
)

// Each seed draws a table, a server's defaults, and transactions with their own accounts, settings and spellings.
// TEST_MINUTES=n goes on with new seeds for that long. TEST_SHRINK=0 reports a fault without shrinking it.
func TestVariedSettingsAgreeWithEveryOutcome(t *testing.T) {
	next, minutes := rig.Seed(t), rig.Setting(t, "TEST_MINUTES", 0)
	take := func(n int) (seeds []uint64) {
		for range n {
			seeds = append(seeds, next)
			next++
		}
		return seeds
	}
	c := &campaign{tally: newTally(), tries: min(shrinkTries, rig.Setting(t, "TEST_SHRINK", shrinkTries))}
	start := time.Now()
	c.run(t, append(take(2*len(profiles)), failedSeeds...))
	c.deadline = start.Add(time.Duration(minutes) * time.Minute)
	for !c.over() {
		c.run(t, take(seedsPerSite*len(profiles)))
	}
	t.Logf("%d seeds were played", c.played)
	c.tally.check(t)
}

type campaign struct {
	tries    int
	deadline time.Time // zero while no seed may be left out

	mu     sync.Mutex
	played int
	tally  tally
}

func (c *campaign) over() bool { return !c.deadline.IsZero() && !time.Now().Before(c.deadline) }

// run starts a site for each profile in turn, beginning with that of the first seed.
func (c *campaign) run(t *testing.T, seeds []uint64) {
	groups := make([][]uint64, len(profiles))
	for _, seed := range slices.Compact(slices.Sorted(slices.Values(seeds))) {
		groups[profileOf(seed)] = append(groups[profileOf(seed)], seed)
	}
	for i := range profiles {
		at := profileOf(seeds[0] + uint64(i))
		for chunk := range slices.Chunk(groups[at], seedsPerSite) {
			if !c.over() {
				t.Run(profiles[at].name, func(t *testing.T) { c.runOn(t, newStage(t, profiles[at]), chunk) })
			}
		}
	}
}

func (c *campaign) runOn(t *testing.T, s *stage, seeds []uint64) {
	overlapped(t, seeds, c.over, func(t *testing.T, seed uint64) { c.runSeed(t, s, seed) })
}

func (c *campaign) runSeed(t *testing.T, s *stage, seed uint64) {
	p, f := s.try(t, drawScenario(seed, func(f rig.Feature) bool { return rig.Has(t, s.Server, f) }))
	c.mu.Lock()
	c.played++
	c.tally.add(p.tally)
	c.mu.Unlock()
	if f == nil {
		return
	}
	smallest := &shrinker{t, s, c.tries, time.Now().Add(shrinkTime), p, f}
	smallest.shrink()
	t.Errorf("TEST_SEED=%d shows %s: %s\non a server with %+v, in this history:\n%s",
		seed, f.kind, smallest.fault.detail, s.profile, strings.Join(smallest.play.script, "\n"))
}
