package model_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// Of the documented reasons for a branch to stay prepared, the generator can give only this one.
func keptKeyReason(d *rig.Schema) string {
	return "it set a key of " + d.Name + ".p to the value that it had, and a change could cascade as SET NULL does"
}

var keyUpdate = regexp.MustCompile(`^UPDATE p SET id = (\S+) WHERE id = (\S+)$`)

// mayKeepKey reports whether the statement is a cause of keptKeyReason if it finds its row.
func (g *generator) mayKeepKey(s statement) bool {
	keys := keyUpdate.FindStringSubmatch(s.inline())
	return g.rules == setNull && keys != nil && strings.EqualFold(keys[1], keys[2])
}

// keepsKey reports whether the open branch must stay prepared. Only the outcome where all abort
// counts, as only that run stays in the base tables. Another spelling of a key is a change.
func (h *history) keepsKey(writes []string) bool {
	for i, sql := range writes {
		if !h.mayKeepKey(statement{sql: sql}) {
			continue
		}
		same := "SELECT COUNT(*) FROM p WHERE BINARY id = BINARY " + keyUpdate.FindStringSubmatch(sql)[1]
		if h.oracle.results(writes[:i], statement{sql: same})[0] == "1" {
			return true
		}
	}
	return false
}

func fixedHistory(t *testing.T, rules string, textKeys bool) *history {
	site := rig.Shared(t)
	g := &generator{Rand: rand.New(rand.NewPCG(1, 0)), modern: rig.Has(t, site.Server, rig.Except), rules: rules, textKeys: textKeys}
	return newHistory(t, site, g.withSetup())
}

// branch judges and prepares the given writes, and reports whether they were terminated.
func (h *history) branch(name string, statements ...string) (terminated bool) {
	c := h.d.Proxy()
	defer c.Close()
	h.do(c, "XA START "+h.d.Xid(name))
	var writes []string
	for _, sql := range statements {
		if h.judge(c, writes, statement{sql: sql}, false) {
			writes = append(writes, sql)
		}
	}
	return h.prepare(c, name, writes)
}

func TestKeptKeyKeepsABranchPrepared(t *testing.T) {
	const keep4, keep5 = "UPDATE p SET id = 4 WHERE id = 4", "UPDATE p SET id = 5 WHERE id = 5"
	const insert5, delete4 = "INSERT INTO p (id, n) VALUES (5, 1)", "DELETE FROM p WHERE id = 4"
	tests := []struct {
		name, rules string
		textKeys    bool
		inDoubt     string
		writes      []string
		terminated  bool
	}{
		{name: "among other writes", rules: setNull, writes: []string{keep4, "DELETE FROM p WHERE id = 2"}},
		{name: "its own row", rules: setNull, writes: []string{insert5, keep5}},
		{name: "row with versions", rules: setNull, inDoubt: "UPDATE p SET n = 1 WHERE id = 4", writes: []string{keep4}},
		{name: "row deleted in doubt", rules: setNull, inDoubt: delete4, writes: []string{keep4}},
		{name: "same spelling", rules: setNull, textKeys: true, writes: []string{"INSERT INTO p (id, n) VALUES ('K5', 1)", "UPDATE p SET id = 'K5' WHERE id = 'k5'"}},
		{name: "other spelling", rules: setNull, textKeys: true, writes: []string{"INSERT INTO p (id, n) VALUES ('K5', 1)", "UPDATE p SET id = 'k5' WHERE id = 'k5'"}, terminated: true},
		{name: "row inserted in doubt", rules: setNull, inDoubt: insert5, writes: []string{keep5}, terminated: true},
		{name: "no such row", rules: setNull, writes: []string{delete4, keep4}, terminated: true},
		{name: "changed key", rules: setNull, writes: []string{"UPDATE p SET id = 5 WHERE id = 2"}, terminated: true},
		{name: "changed key of a row with versions", rules: setNull, inDoubt: "UPDATE p SET n = 1 WHERE id = 2", writes: []string{"UPDATE p SET id = 5 WHERE id = 2"}, terminated: true},
		{name: "cascade", rules: cascade, writes: []string{keep4}, terminated: true},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			h := fixedHistory(t, tt.rules, tt.textKeys)
			if tt.inDoubt != "" {
				h.branch("earlier", tt.inDoubt)
			}
			if got := h.branch("subject", tt.writes...); got != tt.terminated {
				t.Errorf("terminated: %t, want %t", got, tt.terminated)
			}
			h.branch("later", "UPDATE p SET n = n + 1")
			h.finish()
		})
	}
}

// A kind of write that is refused for another reason, as IGNORE is where it
// cascades, must fail here and not on a rare seed.
func TestEveryKindOfWriteIsTerminatedAsPredicted(t *testing.T) {
	for _, rules := range []string{cascade, setNull} {
		t.Run(rules, func(t *testing.T) {
			h := fixedHistory(t, rules, false)
			for i, template := range writes {
				// The first write keeps the branch from being empty if the second fails.
				if name := fmt.Sprint(i); h.branch(name, "UPDATE c SET q = q + 1 WHERE a = 1", h.fill(template, false).sql) {
					h.decide(name)
				}
			}
			h.finish()
		})
	}
}
