package model_test

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// tally counts what is safe but not useful, so that the proxy cannot pass by waiting.
type tally struct {
	counts  map[string]int
	reasons map[string]int
}

const (
	certainStatements  = "statements with one answer amid branches in doubt"
	answeredStatements = "of which answered"
	refusedStatements  = "of which answered by an error"
	otherStatements    = "statements whose answer depends on the outcome"
	preparedBranches   = "branches prepared"
	terminatedBranches = "of which terminated"
)

func newTally() tally { return tally{map[string]int{}, map[string]int{}} }

// incidental is what differs between two cases of one reason.
var incidental = regexp.MustCompile(`\bs\d+\.|\bT\d+(, T\d+)*|'[^']*'|Lock wait timeout exceeded; try restarting transaction \(`)

func (y tally) reason(what, why string) {
	y.reasons[fmt.Sprintf("%s: %.150s", what, incidental.ReplaceAllString(why, ""))]++
}

func (y tally) statement(e event, certain bool) {
	switch {
	case e.inDoubt == 0:
	case !certain:
		y.counts[otherStatements]++
	case e.got.declined():
		y.counts[certainStatements]++
		y.reason(e.got.String(), e.got.message)
	default:
		y.counts[certainStatements]++
		y.counts[answeredStatements]++
		if e.got.code != 0 {
			y.counts[refusedStatements]++
		}
	}
}

func (y tally) branch(staysBecause string) {
	y.counts[preparedBranches]++
	if staysBecause == "" {
		y.counts[terminatedBranches]++
	} else {
		y.reason("stayed prepared", staysBecause)
	}
}

func (y tally) add(other tally) {
	for name, n := range other.counts {
		y.counts[name] += n
	}
	for name, n := range other.reasons {
		y.reasons[name] += n
	}
}

func (y tally) check(t *testing.T) {
	var report strings.Builder
	for _, name := range []string{certainStatements, answeredStatements, refusedStatements, otherStatements, preparedBranches, terminatedBranches} {
		fmt.Fprintf(&report, "\n%6d %s", y.counts[name], name)
	}
	for _, reason := range slices.Sorted(maps.Keys(y.reasons)) {
		fmt.Fprintf(&report, "\n%6d %s", y.reasons[reason], reason)
	}
	t.Log(report.String())
	y.demand(t, answeredStatements, certainStatements, 80)
	y.demand(t, terminatedBranches, preparedBranches, 60)
}

func (y tally) demand(t *testing.T, part, whole string, percent int) {
	share := 100 * y.counts[part] / max(1, y.counts[whole])
	t.Logf("%s, %s: %d%%", whole, part, share)
	if share < percent {
		t.Errorf("that is less than %d%%", percent)
	}
}
