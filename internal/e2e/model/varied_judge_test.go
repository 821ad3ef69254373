package model_test

import (
	"fmt"
	"maps"
	"slices"
)

// fault is what was wrong with a play. Shrinking keeps its kind.
type fault struct {
	kind, detail string
	record       int // the last that matters
}

// judge holds a play's answers against the replay of each outcome.
type judge struct {
	*play
	replays map[outcome]replay
}

// subsets has each subset of the branches, the empty one first.
func subsets(branches outcome) (all []outcome) {
	for o := range outcome(1 << maxBranches) {
		if o&^branches == 0 {
			all = append(all, o)
		}
	}
	return all
}

// wants has an event's different answers when the open branches go either way, the hidden ones abort, and the rest go as decided.
func (j judge) wants(e *event, open, hidden outcome) (answers []string) {
	for _, o := range subsets(open &^ hidden) {
		want := j.replays[j.committed&^open&^hidden|o].steps[e].want.String()
		if !slices.Contains(answers, want) {
			answers = append(answers, want)
		}
	}
	return answers
}

func (j judge) answers() *fault {
	for at, r := range j.records {
		for i := range r.events {
			e := &r.events[i]
			wants := j.wants(e, e.inDoubt, 0)
			j.tally.statement(*e, len(wants) == 1)
			if e.got.declined() || slices.Equal(wants, []string{e.got.String()}) || j.mayReadAround(at, i) {
				continue
			}
			kind := "a wrong answer"
			if slices.Contains(wants, e.got.String()) {
				kind = "a guess"
			}
			return &fault{kind, fmt.Sprintf("%s\n got: %s %s\nwant, by outcome: %s", e.script(), e.got, e.got.message, wants), at}
		}
	}
	return nil
}

func (j judge) level(r *record) string {
	if r.session.level != "" {
		return r.session.level
	}
	return j.stage.level
}

// mayReadAround reports whether the ith event of a record is a plain read that shows branches as not committed, and may.
func (j judge) mayReadAround(at, i int) bool {
	r := j.records[at]
	e := &r.events[i]
	if e.effect != plainRead || j.level(r) == "SERIALIZABLE" && r.opening != alone {
		return false
	}
	got := []string{e.got.String()}
	covered := j.covered(at, e)
	hidden := e.inDoubt &^ covered &^ j.lockedOut(at, i)
	if slices.Equal(j.wants(e, e.inDoubt, hidden), got) {
		return true
	}
	if j.level(r) != "REPEATABLE READ" || e.recent&j.committed == 0 {
		return false
	}
	// Its snapshot may be older than a commit. With writes of its own, it then sees a mixture that no replay has.
	wrote := slices.ContainsFunc(r.events[:i], func(e event) bool { return e.got.affected > 0 })
	return wrote || slices.ContainsFunc(subsets(e.recent&^covered), func(old outcome) bool {
		return slices.Equal(j.wants(e, e.inDoubt, hidden|old), got)
	})
}

// changed has the rows that the events change in any of the outcomes.
func (j judge) changed(events []event, outcomes ...outcome) keySet {
	keys := keySet{}
	for i := range events {
		for _, o := range outcomes {
			maps.Copy(keys, j.replays[o].steps[&events[i]].changed)
		}
	}
	return keys
}

// held has rows that the events are sure to have locked exclusively.
func (j judge) held(events []event, o outcome) keySet {
	keys := j.changed(events, o)
	for _, e := range events {
		if e.effect == keyLock {
			maps.Copy(keys, missing(e.got.rows, nil))
		}
	}
	return keys
}

// lockedOut has the branches that held a lock which a record holds at its ith event. On a plain server it would have waited for them.
func (j judge) lockedOut(at, i int) (branches outcome) {
	r := j.records[at]
	allAbort := j.committed &^ r.events[i].inDoubt
	own := j.held(r.events[:i], allAbort)
	for _, earlier := range j.records[:at] {
		for key := range j.held(earlier.events, allAbort) {
			if own[key] {
				branches |= earlier.branch
			}
		}
	}
	return branches
}

// covered has the branches on all of whose rows a committed transaction has written. No row without them need ever have existed.
func (j judge) covered(at int, e *event) (branches outcome) {
	later := keySet{}
	for _, r := range slices.Backward(j.records[:at]) {
		bare := j.changed(r.events, subsets(j.terminated)...)
		maps.DeleteFunc(bare, func(key string, _ bool) bool { return later[key] })
		if len(bare) == 0 {
			branches |= r.branch
		}
		if r.kept && r.branch&j.terminated&^(j.committed&^e.inDoubt&^e.recent) == 0 {
			maps.Copy(later, j.changed(r.events, j.committed&^e.inDoubt))
		}
	}
	return branches
}
