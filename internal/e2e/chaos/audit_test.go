package chaos_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"bstproxy/internal/e2e/chaos/history"
)

// What the proxies log.
const (
	terminated    = "terminated a transaction"
	ledgerFailure = "no space left on device"
)

// finishUseful goes on until the clients have done enough to prove something, and then fails on any anomaly.
func (r *run) finishUseful() {
	r.await("the run has done enough", func() error { return r.shortfall(r.forecast()) })
	verdict := r.finish()
	for _, anomaly := range verdict.Anomalies[:min(20, len(verdict.Anomalies))] {
		r.t.Error(anomaly)
	}
	if err := r.shortfall(verdict); err != nil {
		r.t.Errorf("the run has done too little: %v", err)
	}
	if r.logged("ATOMICITY IS BROKEN") > 0 {
		r.t.Error("the sites have contradicted the operator")
	}
	r.t.Logf("transactions: %v", r.outcomes())
	r.t.Logf("%d terminations, %d stacked appends, %d local restarts, dependencies %v, %d ledger failures logged, %d anomalies",
		r.logged(terminated), verdict.Stacked, r.restarts.Load(), verdict.Edges, r.logged(ledgerFailure), len(verdict.Anomalies))
}

func (r *run) outcomes() map[string]int {
	counts := map[string]int{}
	for _, t := range r.txns() {
		counts[t.Kind+" "+string(t.Outcome)]++
	}
	return counts
}

func (r *run) shortfall(verdict history.Verdict) error {
	counts, outcomes := map[string]int{"terminations": r.logged(terminated), "stacked appends": verdict.Stacked, "local restarts": int(r.restarts.Load())}, r.outcomes()
	for _, k := range kinds {
		counts[k.name+" commits"] = outcomes[k.name+" "+string(history.Committed)]
	}
	for _, d := range []history.Dependency{history.WW, history.WR, history.RW} {
		counts[string(d)+" dependencies"] = verdict.Edges[d]
	}
	if maps.DeleteFunc(counts, func(_ string, n int) bool { return n > 0 }); len(counts) > 0 {
		return fmt.Errorf("there are no %q", slices.Sorted(maps.Keys(counts)))
	}
	return nil
}

// forecast judges a run that is still under way. Its counts are lower bounds, and its anomalies may pass.
func (r *run) forecast() history.Verdict {
	return history.Check(r.txns(), r.readServers())
}

// finish stops the clients, waits until nothing is left in doubt, and judges the history.
func (r *run) finish() history.Verdict {
	r.stop()
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		r.clients.Wait()
	}()
	r.await("the clients stop", func() error {
		if rest(beatPause, stopped) {
			return errors.Join(errors.New("one is still waiting"), r.unanswered(r.now()))
		}
		return nil
	})
	r.await("nothing is left in doubt or in the side tables", func() error {
		_, err := r.operator.visit()
		return errors.Join(append(r.leftovers(), err)...)
	})
	r.lookUpOutcomes()
	final := r.readServers()
	// Every proxy must now give what the servers have, for its own site and the others.
	for _, proxy := range r.data {
		seen := history.Lists{}
		for _, site := range r.data {
			r.await(proxy+" reads "+site, func() error {
				rows, err := r.ask(proxy, "SELECT id, items FROM "+site+".list WHERE items <> '' LOCK IN SHARE MODE")
				maps.Copy(seen, parseLists(site, rows))
				return err
			})
		}
		if !maps.EqualFunc(seen, final, slices.Equal) {
			r.t.Errorf("the proxy of %s and the servers differ on the data", proxy)
		}
	}
	return history.Check(r.txns(), final)
}

func (r *run) readServers() history.Lists {
	lists := history.Lists{}
	for _, site := range r.data {
		server := r.Direct(r.t, site)
		rows, err := server.Rows("SELECT id, items FROM list WHERE items <> ''")
		server.Close()
		r.must(err)
		maps.Copy(lists, parseLists(site, rows))
	}
	return lists
}

// leftovers lists all that shows a transaction not to have ended.
func (r *run) leftovers() (left []error) {
	for _, site := range r.data {
		if rows, err := r.ask(site, "SHOW BST TRANSACTIONS"); err != nil || len(rows) > 0 {
			left = append(left, errors.Join(fmt.Errorf("%s has in doubt: %q", site, rows), err))
		}
		server := r.Direct(r.t, site)
		if branches := server.Result("XA RECOVER"); branches != "" {
			left = append(left, fmt.Errorf("%s has prepared branches: %s", site, branches))
		}
		// A branch that the server has lost track of would still show here.
		server.Do("SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED")
		for _, count := range append(server.SideRowCounts(), "SELECT COUNT(*) FROM _bst.transactions", "SELECT COUNT(*) FROM _bst.staged") {
			if n := server.Result(count); n != "0" {
				left = append(left, fmt.Errorf("%s has side rows: %s gives %s", site, count, n))
			}
		}
		server.Close()
	}
	return left
}
