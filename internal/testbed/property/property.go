// Package property makes rapid's tests repeatable, in packages that cannot import the rig.
package property

import (
	"cmp"
	"flag"
	"os"
	"testing"

	"pgregory.net/rapid"
)

// Check is rapid.Check from TEST_SEED or a pinned seed, unless the flag rapid.seed has been given to repeat a failure.
func Check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	seed := flag.Lookup("rapid.seed").Value
	if seed.String() == "0" {
		text := cmp.Or(os.Getenv("TEST_SEED"), "1")
		if err := seed.Set(text); err != nil {
			t.Fatalf("TEST_SEED=%q is not a number", text)
		}
	}
	t.Logf("TEST_SEED=%s", seed)
	rapid.Check(t, property)
}
