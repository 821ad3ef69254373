package engine

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/status"
)

// Describe fills in the report's lists, given why cluster transactions wait, by gtrid.
func (e *Engine) Describe(r *status.Report, clusterWaits map[string]string) (err error) {
	r.Waits, r.Resolutions, r.Constraints = e.waits(), e.resolutionList(), e.constraintList()
	if r.Transactions, err = e.transactions(clusterWaits); err == nil {
		r.Tables, err = e.tableList(func(rewriter.Name) bool { return true })
	}
	return err
}

func (e *Engine) transactions(clusterWaits map[string]string) (list []status.Transaction, err error) {
	if err := e.reconcile(); err != nil {
		return nil, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, b := range slices.SortedFunc(maps.Values(e.branches), func(a, b *branch) int { return a.prepared.Compare(b.prepared) }) {
		e.nameLocked(b)
		t := status.Transaction{ID: b.id.String(), Xid: b.xid.String(), State: "prepared", Reason: b.reason}
		if b.txn != nil {
			t.State, t.Keys = stateTerminated, len(b.txn.heads)
		}
		if !b.prepared.IsZero() {
			t.AgeSeconds = new(time.Since(b.prepared).Seconds())
		}
		if b.inCluster() {
			t.ClusterID, t.Reason = b.xid.Gtrid, strings.Trim(clusterWaits[b.xid.Gtrid]+"; "+b.reason, "; ")
		}
		list = append(list, t)
	}
	return list, nil
}

func (e *Engine) tableList(wanted func(rewriter.Name) bool) (list []status.Table, err error) {
	s := e.schema.Load()
	for _, ct := range s.Tables {
		if !wanted(ct.Name) {
			continue
		}
		if t := s.tables[ct]; t != nil {
			entry, err := e.describeTable(ct, t)
			if err != nil {
				return nil, err
			}
			list = append(list, entry)
		} else if reason := s.skipped[ct.Name]; reason != "" {
			list = append(list, status.Table{Name: ct.String(), State: "off", Reason: reason})
		}
	}
	return list, nil
}

func (e *Engine) describeTable(ct *catalog.Table, t *table) (status.Table, error) {
	e.mu.Lock()
	live, layout, entry := slices.Collect(maps.Keys(t.live)), t.layout, status.Table{Name: ct.String(), State: "on", Reason: t.problem}
	switch {
	case t.problem != "":
		entry.State = "blocked"
	case t.stamp == "" && ct.Guarded && len(live) == 0:
		entry.State, entry.Reason = "off", "it is not in bst.tables, and has side objects for its constraints"
	case t.stamp == "":
		entry.State, entry.Reason = "draining", "it is no longer in bst.tables, but still has keys in doubt"
	case t.firstTriggers:
		entry.Reason = "it keeps an earlier release's triggers until no transaction in doubt has written it"
	default:
		entry.Reason = limitation(layout)
	}
	entry.Stuck = len(t.stuck)
	if entry.Stuck > 0 && !t.unfoldable {
		stuck := "a fold has failed, and will be tried again: " + slices.Min(slices.Collect(maps.Values(t.stuck))) + "; see \"A fold fails\" in the runbook"
		entry.Reason = strings.TrimSuffix(stuck+"; "+entry.Reason, "; ")
	}
	e.mu.Unlock()
	if len(live) == 0 {
		return entry, nil
	}
	err := e.helpers.with(func(c *conn) error {
		err := c.isolate(readCommitted)
		states, failure := sideRows{c, layout, e}.states(headIDs(live), noLock)
		for _, s := range states {
			if s.inDoubt() {
				entry.Keys, entry.Versions = entry.Keys+1, entry.Versions+countVersions(s.outcomes)
			}
		}
		return cmp.Or(err, failure)
	})
	return entry, err
}

// limitation says what in a table's definition keeps statements from the quicker routes, if anything does.
func limitation(l *catalog.Layout) string {
	switch {
	case l.StaysPrepared != "":
		return "transactions that write it stay prepared: " + l.StaysPrepared
	case l.Unlisted != "":
		return "statements run by outcome, with every key in doubt in play: " + l.Unlisted
	case l.BaseOnly != "":
		return "writes to keys in doubt run by outcome: " + l.BaseOnly
	}
	return ""
}

func (e *Engine) waits() (list []status.Wait) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, a := range slices.SortedFunc(maps.Keys(e.actors), func(a, b *actor) int { return cmp.Compare(a.id, b.id) }) {
		if w := a.wait; w != nil {
			list = append(list, status.Wait{Connection: a.id, User: w.user, AgeSeconds: time.Since(w.since).Seconds(), SQL: w.shape.Skeleton(), Reason: w.reason})
		}
	}
	return list
}

func (e *Engine) constraintList() (list []status.Constraint) {
	for i, b := range e.schema.Load().constraints {
		r := e.rules[i]
		c := status.Constraint{
			Name: r.Name, Demand: r.Demand(), Mode: "not deferrable", State: "on", Reason: b.problem,
			Checks: r.checks.Load(), Violations: r.violations.Load(), Waits: r.waits.Load(), Seconds: time.Duration(r.nanoseconds.Load()).Seconds(),
		}
		if v := r.verified.Load(); c.Reason != "" {
			c.State = "blocked"
		} else if v != nil && v.failure != nil {
			c.State, c.Reason, c.Samples = "violated", "existing rows break it", v.failure.Error()
		}
		if r.InitiallyDeferred {
			c.Mode = "initially deferred"
		} else if r.Deferrable {
			c.Mode = "initially immediate"
		}
		list = append(list, c)
	}
	return list
}
