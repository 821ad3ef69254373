// Package compound_test runs commit trees and long transactions on real proxies and servers.
package compound_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/status"
	"bstproxy/internal/testbed"
	"bstproxy/internal/testbed/cluster"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	codeRepeat      = 1020
	codeMisplaced   = 1179
	codeLockWait    = 1205
	codeBadToken    = 1210
	codeRolledBack  = 1213
	codeUnsupported = 1235
)

var sites = []string{"store", "hq"}

// world has a table t at each site, with rows 1 to 3 at 100. The tests take turns on one pair of servers.
type world struct {
	*rig.Cluster
	t *testing.T
}

var (
	usual  *rig.Cluster // set while the proxies run with the usual settings
	failed bool         // an earlier test has
)

func newWorld(t *testing.T) *world {
	t.Helper()
	return worldWith(t, "", nil)
}

// worldWith takes other settings, or a protocol, for one test. Either also says that it may break the cluster.
func worldWith(t *testing.T, protocol string, change func(*cluster.Settings)) *world {
	t.Helper()
	options := cluster.Options{Data: sites, Witnesses: []string{"cloud"}, TLS: true, Relays: true, Timeout: 10 * time.Second, Grace: 50 * time.Millisecond, AdjournAfter: 50 * time.Millisecond}
	w := &world{rig.SharedCluster(t, options), t}
	special := protocol != "" || change != nil
	for _, site := range sites {
		w.Direct(t, site).Do("CREATE TABLE IF NOT EXISTS t (id INT AUTO_INCREMENT PRIMARY KEY, n INT NOT NULL, at DATETIME(6) DEFAULT NOW(6), note VARCHAR(100))").Close()
	}
	if special || usual == nil {
		members := []string{"store", "hq"}
		if protocol == "" || protocol == cluster.CLCP {
			members = append(members, "cloud")
		}
		w.must(w.Reform(t.Context(), protocol, options.Timeout, options.Grace, members...))
		for _, site := range sites {
			if failed { // its long transactions would fail all later tests too
				server := w.Direct(t, site)
				server.Result("DELETE FROM _bst.long_records") // either table may be missing
				server.Result("DELETE FROM _bst_steps")
			}
			if w.Site(site).Settings.Constraints = nil; change != nil {
				change(&w.Site(site).Settings)
			}
		}
		w.must(w.Restart(t.Context()))
	}
	if usual = w.Cluster; special {
		usual = nil
	}
	for _, site := range sites {
		w.at(site).Do("DELETE FROM t", "INSERT INTO t (id, n) VALUES (1, 100), (2, 100), (3, 100)").Close()
	}
	t.Cleanup(w.awaitNothingLeft) // after the test's connections have ended
	return w
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) at(site string) *rig.Conn { return w.Dial(w.t, site, site) }

// admin is at as root, who alone may make triggers and functions on a server with a binary log.
func (w *world) admin(site string) *rig.Conn {
	return rig.DialAs(w.t, testbed.Root, w.Site(site).Addr, site)
}

func (w *world) root(site string) *rig.Conn { return w.at(site).Do("BST BEGIN") }

func (w *world) invoke(caller *rig.Conn, service, wantReused string) (token string) {
	w.t.Helper()
	rows, err := caller.Rows("BST INVOKE ?, ?", service, "it's \\ all text")
	w.must(err)
	if rows[0][1] != wantReused {
		w.t.Fatalf("%s has reused = %s", service, rows[0][1])
	}
	return rows[0][0]
}

func (w *world) join(site, token string) *rig.Conn { return w.at(site).Do("BST JOIN '" + token + "'") }

// child runs a new one to its end.
func (w *world) child(caller *rig.Conn, service, site string, statements ...string) {
	w.t.Helper()
	w.join(site, w.invoke(caller, service, "0")).Do(statements...).Do("BST DONE").Close()
}

func (w *world) refused(c *rig.Conn, code int, because, statement string) {
	w.t.Helper()
	if _, err := c.Rows(statement); rig.Code(err) != code || !strings.Contains(err.Error(), because) {
		w.t.Errorf("%s\n got: %v\nwant: error %d with %q", statement, err, code, because)
	}
}

// awaitFree returns once no transaction holds a row of t at the site.
func (w *world) awaitFree(site string) {
	w.t.Helper()
	c := w.at(site).Do("BEGIN", "SELECT * FROM t FOR UPDATE", "ROLLBACK")
	c.Close()
}

// want checks the values of n, and that nobody holds them.
func (w *world) want(site, want string) {
	w.t.Helper()
	c := w.at(site)
	defer c.Close()
	c.Want(want, "SELECT n FROM t ORDER BY id FOR UPDATE")
}

func (w *world) report(site string) status.Report {
	w.t.Helper()
	response, err := http.Get("http://" + w.Site(site).Admin() + "/status")
	w.must(err)
	defer response.Body.Close()
	var report status.Report
	w.must(json.NewDecoder(response.Body).Decode(&report))
	return report
}

func (w *world) awaitNothingLeft() {
	if w.t.Failed() {
		usual, failed = nil, true
		return
	}
	for _, site := range sites {
		rig.Eventually(w.t, site+" has forgotten all trees and steps", func() bool {
			r := w.report(site)
			return r.Totals.Trees+r.Totals.TreeParts+r.Totals.LongSteps+r.Totals.LongCopies+len(r.Long) == 0
		})
		server := w.Direct(w.t, site)
		server.Await("", "XA RECOVER")
		server.Close()
	}
}

func add(table string, id, amount string) string {
	return "UPDATE " + table + " SET n = n + " + amount + " WHERE id = " + id
}

// inBackground runs a statement that is expected to wait.
func inBackground(c *rig.Conn, statement string) <-chan string {
	result := make(chan string, 1)
	go func() { result <- c.Result(statement) }()
	return result
}

func (w *world) wantResult(result <-chan string, want string) {
	w.t.Helper()
	if got := <-result; got != want {
		w.t.Errorf("got %q, want %q", got, want)
	}
}
