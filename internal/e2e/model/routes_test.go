package model_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// Every route is held to the same oracle, on the same kinds of statement, so the routes
// agree. A statement with one result in all outcomes must get it; any other must wait.
func TestRoutesAgreeWithEveryOutcome(t *testing.T) {
	const onceFailed = 1032982264
	playHistories(t, rig.Shared(t), false, onceFailed)
}

// At the limit the proxy works hardest to leave versions out. It may then wait needlessly, but not be wrong.
func TestNothingIsWrongAtTheOutcomeLimit(t *testing.T) {
	site := rig.NewSite(t)
	site.Env = []string{"BSTPROXY_BST_MAX_OUTCOMES=1"}
	playHistories(t, site.Start(t), true)
}

func playHistories(t *testing.T, site *rig.Site, mayWait bool, seeds ...uint64) {
	t.Parallel()
	seed, routes := rig.Seed(t), map[string]int{}
	for round := range uint64(rig.Setting(t, "TEST_ROUNDS", 4)) {
		seeds = append(seeds, seed+round)
	}
	var counting sync.Mutex
	overlapped(t, seeds, func() bool { return false }, func(t *testing.T, seed uint64) {
		h := newHistory(t, site, newGenerator(rand.New(rand.NewPCG(seed, 0)), rig.Has(t, site.Server, rig.Except)))
		h.mayWait = mayWait
		h.run(rig.Setting(t, "TEST_STEPS", 120))
		counting.Lock()
		defer counting.Unlock()
		for route, n := range h.routes {
			routes[route] += n
		}
	})
	t.Logf("statements by route: %v", routes)
	for _, route := range []string{"untouched", "tagged", "by outcome", "waited"} {
		if routes[route] == 0 {
			t.Errorf("no statement was %s", route)
		}
	}
}

type history struct {
	*generator
	t                 *testing.T
	d                 *rig.Schema
	oracle            *oracle
	routes            map[string]int
	trace             []string
	mayWait           bool
	snapshotIsolation bool
	// hasSnapshot is set once the open transaction has read at REPEATABLE READ.
	hasSnapshot bool
}

func newHistory(t *testing.T, site *rig.Site, g *generator) *history {
	h := &history{t: t, generator: g, d: site.Schema(t, g.setup...), routes: map[string]int{}, trace: slices.Clone(g.setup)}
	h.oracle = newOracle(t, h.d, h.setup)
	h.snapshotIsolation = h.oracle.Result("SELECT @@innodb_snapshot_isolation") == "1"
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(strings.Join(h.trace, ";\n"))
		}
	})
	return h
}

func (h *history) run(steps int) {
	for step := range steps {
		doubts := h.oracle.inDoubt()
		switch roll := h.IntN(100); {
		case roll < 25 && len(doubts) < 3:
			h.transaction(fmt.Sprint(step))
		case roll >= 92 && len(doubts) > 0, len(h.oracle.history) > 14 && len(doubts) > 0:
			h.decide(doubts[h.IntN(len(doubts))])
		default:
			h.transaction("")
		}
	}
	h.finish()
}

func (h *history) finish() {
	for _, name := range h.oracle.inDoubt() {
		h.decide(name)
	}
	h.oracle.compare(h.d, "p", "c")
	h.d.AwaitClean()
}

func (h *history) decide(name string) {
	commit := h.IntN(2) == 0
	h.trace = append(h.trace, fmt.Sprint("-- decide ", name, " ", commit))
	h.d.Decide(name, commit)
	h.oracle.decide(name, commit)
}

func (h *history) do(c *rig.Conn, statements ...string) {
	h.trace = append(h.trace, statements...)
	c.Do(statements...)
}

// transaction runs a few statements. With a name, it is left in doubt.
func (h *history) transaction(name string) {
	c := h.d.Proxy()
	defer c.Close()
	level := h.pick("READ COMMITTED", "REPEATABLE READ", "REPEATABLE READ", "SERIALIZABLE")
	h.do(c, "SET SESSION TRANSACTION ISOLATION LEVEL "+level)
	count, explicit := 1+h.IntN(3), name != "" || h.IntN(2) == 0
	switch {
	case name != "":
		h.do(c, "XA START "+h.d.Xid(name))
	case explicit:
		h.do(c, "BEGIN")
	}
	var writes []string
	h.hasSnapshot = false
	for i := range count {
		s := h.write()
		if h.IntN(2) == 0 && (name == "" || i > 0) {
			s = h.read()
		}
		plain := !s.writes() && (level != "SERIALIZABLE" || !explicit)
		if plain && !strings.Contains(s.sql[1:], "SELECT") && !strings.Contains(s.sql, "total()") && h.IntN(3) == 0 {
			s.sql, plain = s.sql+h.pick(" FOR UPDATE", " LOCK IN SHARE MODE"), false
		}
		if h.judge(c, writes, s, plain) {
			writes = append(writes, s.inline())
		}
		h.hasSnapshot = h.hasSnapshot || plain && explicit && level == "REPEATABLE READ"
		if !explicit && len(writes) > 0 {
			h.record("", writes)
			writes = nil
		}
		if h.IntN(12) == 0 && explicit && name == "" && level == "READ COMMITTED" && len(h.oracle.inDoubt()) > 0 {
			// Its locks keep the fold out, so what follows meets a decision that is not folded.
			h.decide(h.oracle.inDoubt()[0])
		}
	}
	switch {
	case name != "" && len(writes) > 0:
		h.prepare(c, name, writes)
		return
	case name != "":
		h.do(c, "XA END "+h.d.Xid(name), "XA ROLLBACK "+h.d.Xid(name))
		return
	case explicit && h.IntN(8) == 0:
		h.do(c, "ROLLBACK")
		return
	default:
		h.do(c, "COMMIT")
	}
	h.record(name, writes)
}

// prepare leaves a branch in doubt, and reports whether it was terminated. One that
// must stay prepared is decided at once, as its locks would stop the history.
func (h *history) prepare(c *rig.Conn, name string, writes []string) (terminated bool) {
	xid, refused := h.d.Xid(name), h.keepsKey(writes)
	h.do(c, "XA END "+xid, "XA PREPARE "+xid)
	h.record(name, writes)
	if !refused {
		h.d.AwaitState(name, "terminated", "")
		return true
	}
	h.d.AwaitState(name, "prepared", keptKeyReason(h.d))
	h.routes["stayed prepared"]++
	commit := h.IntN(2) == 0
	h.do(c, map[bool]string{true: "XA COMMIT ", false: "XA ROLLBACK "}[commit]+xid) // the backend lets only its owner
	h.oracle.decide(name, commit)
	return false
}

func (h *history) record(name string, writes []string) {
	if len(h.oracle.history) == 0 && name == "" {
		h.oracle.Do(writes...)
	} else if len(writes) > 0 {
		h.oracle.history = append(h.oracle.history, entry{name, writes})
	}
}

// judge reports whether the statement was a write that took effect.
func (h *history) judge(c *rig.Conn, own []string, s statement, plain bool) bool {
	want := h.oracle.results(own, s)
	certain := len(slices.Compact(slices.Clone(want))) == 1
	// Under snapshot isolation, to lock a row that the snapshot has read around is an error if its writer commits.
	mayWait := h.mayWait || h.hasSnapshot && !plain && h.snapshotIsolation
	if want[0] == "error 1064" {
		h.t.Fatalf("the generator wrote bad SQL: %s", s.sql)
	}
	c.Do(fmt.Sprint("SET innodb_lock_wait_timeout = ", map[bool]int{true: 5}[certain && !mayWait]))
	if route, err := c.Rows("EXPLAIN BST "+s.sql, s.args...); err == nil {
		h.routes[route[0][0]]++
	}
	got := c.Result(s.sql, s.args...)
	h.trace = append(h.trace, fmt.Sprintf("%s /* prepared: %t; %s */", s.inline(), len(s.args) > 0, got))
	switch {
	case (!certain || mayWait) && got == "error 1205":
		h.routes["waited"]++
	// A plain read may show what is in doubt as not committed.
	case got != want[0] || !certain && !plain:
		h.t.Errorf("%s\n got: %s %s\nwant: %q", s.inline(), got, c.Result("SHOW WARNINGS"), want)
		for _, all := range []string{"SELECT * FROM p", "SELECT * FROM c"} {
			h.t.Logf("%s\n got: %s\nwant: %q", all, c.Do("SET bst_reads = 'possible'").Result(all), h.oracle.results(own, statement{sql: all}))
		}
		h.t.FailNow()
	}
	return s.writes() && !strings.HasPrefix(got, "error")
}
