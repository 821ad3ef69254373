package model_test

import (
	"slices"
	"testing"
	"time"
)

// shrinker leaves out parts of a scenario for as long as it shows the same kind of fault.
type shrinker struct {
	t     *testing.T
	stage *stage
	tries int
	until time.Time
	play  *play
	fault *fault
}

func (s *shrinker) shrink() {
	s.attempt(s.essentials())
	for size := len(s.play.transactions) / 2; size > 0; size /= 2 {
		for end := len(s.play.transactions); end >= size; end -= size {
			end = min(end, len(s.play.transactions))
			s.attempt(slices.Delete(slices.Clone(s.play.transactions), max(0, end-size), end))
		}
	}
	for at := len(s.play.transactions) - 1; at >= 0; at-- {
		for i := len(s.play.transactions[at].commands) - 1; i >= 0 && len(s.play.transactions[at].commands) > 1; i-- {
			fewer := slices.Clone(s.play.transactions)
			fewer[at].commands = slices.Delete(slices.Clone(fewer[at].commands), i, i+1)
			s.attempt(fewer)
		}
	}
}

// essentials leaves out what came after the fault, and the earlier transactions that left no trace.
func (s *shrinker) essentials() (kept []transaction) {
	for at, r := range s.play.records[:min(s.fault.record+1, len(s.play.records))] {
		wrote := r.kept && slices.ContainsFunc(r.events, func(e event) bool { return e.got.affected > 0 })
		decides := slices.ContainsFunc(r.commands, func(c command) bool { return c.effect == decision })
		if wrote || decides || at == s.fault.record {
			kept = append(kept, r.transaction)
		}
	}
	return kept
}

func (s *shrinker) attempt(transactions []transaction) {
	if s.tries <= 0 || time.Now().After(s.until) || len(transactions) == 0 {
		return
	}
	s.tries--
	if p, f := s.stage.try(s.t, scenario{s.play.table, transactions}); f != nil && f.kind == s.fault.kind {
		s.play, s.fault = p, f
	}
}
