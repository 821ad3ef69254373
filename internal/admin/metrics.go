package admin

import (
	"github.com/prometheus/client_golang/prometheus"

	"bstproxy/internal/status"
)

// metrics turns a report into samples at each scrape.
type metrics struct{ report func() status.Report }

// Describe sends nothing, since the tables and sites come and go.
func (metrics) Describe(chan<- *prometheus.Desc) {}

type samples chan<- prometheus.Metric

// add takes the labels as a name and a value each.
func (out samples) add(kind prometheus.ValueType, name, help string, value float64, labels ...string) {
	var names, values []string
	for i := 0; i < len(labels); i += 2 {
		names, values = append(names, labels[i]), append(values, labels[i+1])
	}
	if metric, err := prometheus.NewConstMetric(prometheus.NewDesc("bstproxy_"+name, help, names, nil), kind, value, values...); err == nil {
		out <- metric
	}
}

func (out samples) gauge(name, help string, value float64, labels ...string) {
	out.add(prometheus.GaugeValue, name, help, value, labels...)
}

func (out samples) total(name, help string, value int64, labels ...string) {
	out.add(prometheus.CounterValue, name+"_total", help, float64(value), labels...)
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}

func (m metrics) Collect(channel chan<- prometheus.Metric) {
	out, r := samples(channel), m.report()
	out.gauge("build_info", "Always 1.", 1, "version", r.Version)
	out.gauge("ready", "Whether it takes clients and its backend answers.", flag(r.Ready && r.Problem == ""))
	out.totals(r.Totals)
	for _, p := range r.Peers {
		out.gauge("peer_up", "Whether another site is heard from.", flag(p.Up), "site", p.Site)
	}
	// A zero would say that nothing is in doubt.
	if r.Problem == "" {
		out.doubts(r)
		out.objects(r)
		out.longs(r)
	}
}

func (out samples) totals(t status.Totals) {
	out.gauge("connections", "Open connections, those of other sites' clients too.", float64(t.Connections))
	out.total("commits", "Commits, and writes in autocommit.", t.Commits)
	out.total("waits", "Statements that have waited in the proxy.", t.Waits)
	out.total("wait_timeouts", "Statements that have given up waiting in the proxy.", t.WaitTimeouts)
	out.total("terminations", "Prepared transactions whose locks were freed.", t.Terminations)
	out.total("recoveries", "Times that it has lost its backend and recovered.", t.Recoveries)
	out.total("adjournments", "Branches that have given up their locks before their vote.", t.Adjournments)
	out.total("stale_replays", "Adjourned branches that had other results when they were run again.", t.StaleReplays)
	out.total("compensations", "Steps of long transactions that have been compensated here.", t.Compensations)
	out.gauge("trees", "Commit trees that have their root here.", float64(t.Trees))
	out.gauge("tree_parts", "Parts of commit trees that are at work or kept here.", float64(t.TreeParts))
	for outcome, n := range map[string]int64{"committed": t.ClusterCommitted, "rolled_back": t.ClusterRolledBack, "in_doubt": t.ClusterInDoubt} {
		out.total("cluster_transactions", "Transactions that began here and went to a vote, by what their clients were told.", n, "outcome", outcome)
	}
}

func (out samples) doubts(r status.Report) {
	for _, state := range []string{"prepared", "terminated"} {
		count, oldest := 0.0, 0.0
		for _, t := range r.Transactions {
			if t.State == state {
				if count++; t.AgeSeconds != nil {
					oldest = max(oldest, *t.AgeSeconds)
				}
			}
		}
		out.gauge("transactions_in_doubt", "Transactions in doubt. Prepared ones still hold their locks.", count, "state", state)
		out.gauge("oldest_in_doubt_seconds", "The age of the oldest of them that it has seen prepare.", oldest, "state", state)
	}
	out.gauge("statements_waiting", "Statements that are waiting in the proxy.", float64(len(r.Waits)))
	counts := map[string]float64{status.Unconfirmed: 0, status.Confirmed: 0, status.Contradicted: 0}
	for _, resolution := range r.Resolutions {
		counts[resolution.State]++
	}
	for state, n := range counts {
		out.gauge("resolutions", "Operators' decisions, by what the coordinator has said since.", n, "state", state)
	}
}

func (out samples) objects(r status.Report) {
	for _, t := range r.Tables {
		out.gauge("table_state", "Always 1.", 1, "table", t.Name, "state", t.State)
		out.gauge("table_keys_in_doubt", "Keys that have versions.", float64(t.Keys), "table", t.Name)
		out.gauge("table_versions", "Versions of those keys.", float64(t.Versions), "table", t.Name)
		out.gauge("table_keys_failing_to_fold", "Keys whose decided version cannot be put in the base table.", float64(t.Stuck), "table", t.Name)
	}
	for _, c := range r.Constraints {
		out.gauge("constraint_state", "Always 1.", 1, "constraint", c.Name, "state", c.State)
		out.total("constraint_checks", "Checks of a declared constraint.", c.Checks, "constraint", c.Name)
		out.total("constraint_violations", "Checks that found it broken in every outcome.", c.Violations, "constraint", c.Name)
		out.add(prometheus.CounterValue, "constraint_check_seconds_total", "The time that its checks took.", c.Seconds, "constraint", c.Name)
	}
}

func (out samples) longs(r status.Report) {
	counts := map[string]float64{"active": 0, "disconnected": 0, "suspended": 0}
	for _, t := range r.Long {
		counts[t.State]++
	}
	for state, n := range counts {
		out.gauge("long_transactions", "Long transactions that this site owns, and that have not ended at all their sites.", n, "state", state)
	}
	out.gauge("long_steps", "This site's steps that are at work or in its graph.", float64(r.Totals.LongSteps))
	out.gauge("long_copies", "Other sites' steps in its graph.", float64(r.Totals.LongCopies))
	out.gauge("compensations_failing", "Compensations that have failed here, and are being tried again.", float64(len(r.Compensations)))
}
