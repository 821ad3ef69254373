package model_test

import (
	"slices"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// entry is a transaction of the history. One in doubt has a name.
type entry struct {
	name   string
	writes []string
}

// oracle is a plain database as of the last time that nothing was in doubt, and the history since.
type oracle struct {
	*rig.Conn
	history []entry
}

func newOracle(t *testing.T, d *rig.Schema, setup []string) *oracle {
	name := d.Name + "_plain"
	c := rig.DialAs(t, testbed.Root, d.Server.Addr(), "?multiStatements=true").Do("CREATE DATABASE "+name+" CHARACTER SET utf8mb4", "USE "+name).Do(setup...)
	t.Cleanup(func() { c.Do("ROLLBACK", "DROP DATABASE "+name) })
	return &oracle{Conn: c}
}

func (o *oracle) inDoubt() (names []string) {
	for _, e := range o.history {
		if e.name != "" {
			names = append(names, e.name)
		}
	}
	return names
}

// results runs a statement in every outcome, after the open transaction's own writes. All abort in the first.
func (o *oracle) results(own []string, s statement) (results []string) {
	for outcome := range 1 << len(o.inDoubt()) {
		script, bit := []string{"BEGIN"}, 1
		for _, e := range o.history {
			if e.name == "" || outcome&bit != 0 {
				script = append(script, e.writes...)
			}
			if e.name != "" {
				bit <<= 1
			}
		}
		o.Do(strings.Join(append(script, own...), "; "))
		results = append(results, o.Result(s.sql, s.args...))
		o.Do("ROLLBACK")
	}
	return results
}

func (o *oracle) decide(name string, commit bool) {
	at := slices.IndexFunc(o.history, func(e entry) bool { return e.name == name })
	if o.history[at].name = ""; !commit {
		o.history[at].writes = nil
	}
	for len(o.history) > 0 && o.history[0].name == "" {
		o.Do(o.history[0].writes...)
		o.history = o.history[1:]
	}
}

// compare checks the data once nothing is in doubt: through the proxy at once, and on the server soon.
func (o *oracle) compare(d *rig.Schema, tables ...string) {
	proxy, direct := d.Proxy(), d.Direct()
	defer proxy.Close()
	defer direct.Close()
	for _, table := range tables {
		all := "SELECT * FROM " + table
		proxy.Want(o.Result(all), all)
		direct.Await(o.Result(all), all)
	}
}
