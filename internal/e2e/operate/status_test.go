package operate_test

import (
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestStatusSaysWhoWaitsOnWhatAndShowsNoRowData(t *testing.T) {
	site := rig.Shared(t)
	d, admin := site.Schema(t, accounts, "INSERT INTO account VALUES (1, 0)"), site.Process().Admin()
	id, end := stall(t, d, "stuck")
	defer end()
	text := command(t, at(site, "status"), "", 0, "is ready", d.Xid("stuck"), "terminated", "outcome of "+id, "SELECT n AS <b id=sql>, ? FROM account WHERE id <= ?")
	if r := report(t, admin); len(r.Waits) != 1 || r.Waits[0].User != "app" || r.Tables[0].Keys != 1 || r.Tables[0].Versions != 2 || r.Totals.Commits == 0 {
		t.Errorf("the report is %+v", r)
	}
	_, metrics := get(t, admin, "/metrics")
	wantParts(t, metrics, "bstproxy_ready 1\n", `bstproxy_transactions_in_doubt{state="terminated"} 1`+"\n", "bstproxy_statements_waiting 1\n",
		`bstproxy_table_versions{table="`+d.Name+`.account"} 2`+"\n")
	if strange := regexp.MustCompile(`(?m)^[^#b].*`).FindString(metrics); strange != "" {
		t.Errorf("a metric is not named bstproxy_*: %s", strange)
	}
	_, asJSON := get(t, admin, "/status")
	if leak := regexp.MustCompile(`[^.\d]31337\b`); leak.MatchString(text + asJSON + site.Log()) {
		t.Errorf("a row's value shows in:\n%s\n%s", text, asJSON)
	}
	if response, err := http.Post("http://"+admin+"/status", "", nil); err != nil || response.Body.Close() != nil || response.StatusCode != http.StatusMethodNotAllowed {
		t.Errorf("POST: %v, %v", response, err)
	}
}

func wantAlertsToUse(t *testing.T, metrics string) {
	rules, err := os.ReadFile("../../../packaging/alerts.yml")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range regexp.MustCompile(`bstproxy_\w+`).FindAllString(string(rules), -1) {
		if !strings.Contains(metrics, "# TYPE "+name+" ") {
			t.Errorf("an alert uses %s, which is no metric", name)
		}
	}
}

func TestReadinessFollowsTheBackend(t *testing.T) {
	site := rig.NewSite(t)
	admin := site.Start(t).Process().Admin()
	answers := func(path string, want int) func() bool {
		return func() bool {
			code, _ := get(t, admin, path)
			return code == want
		}
	}
	rig.Eventually(t, "it is ready", answers("/readyz", 200))
	if err := site.Server.Kill(); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "it is not ready", answers("/readyz", 503))
	rig.Eventually(t, "it is alive", answers("/healthz", 200))
	if text := command(t, at(site, "status"), "", 0, "not ready", "backend is not available"); strings.Contains(text, "Nothing is in doubt") {
		t.Errorf("it cannot know that:\n%s", text)
	}
	if _, metrics := get(t, admin, "/metrics"); !strings.Contains(metrics, "bstproxy_ready 0") || strings.Contains(metrics, "in_doubt{") {
		t.Errorf("the metrics are:\n%s", metrics)
	}
	if err := site.Server.Restart(t.Context()); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "it is ready again", answers("/readyz", 200))
	site.KillProxy()
	command(t, at(site, "status"), "", 1, "no proxy answers")
}
