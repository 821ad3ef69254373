package compound_test

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mysql-org/go-mysql/client"
	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
)

// command runs bstproxy with a site's settings, and returns what it has printed.
func (w *world) command(site string, wantCode int, want string, args ...string) string {
	w.t.Helper()
	s := w.Site(site)
	cmd := exec.CommandContext(w.t.Context(), rig.Binary, slices.Concat(args, s.Args, []string{"--admin-listen", s.Admin()})...)
	out, _ := cmd.CombinedOutput() // the exit code says as much
	if code := cmd.ProcessState.ExitCode(); code != wantCode || !strings.Contains(string(out), want) {
		w.t.Errorf("%s at %s ended with %d, want %d and %q:\n%s", args[0], site, code, wantCode, want, out)
	}
	return string(out)
}

func TestUninstallWaitsForLongTransactions(t *testing.T) {
	w := worldWith(t, "2pc", nil)
	c, token := w.long("store")
	id := token[:22]
	c.Do(step("", "hq", "1", "1")...).Do("BST TOGGLE", "BST DISCONNECT")
	if out := strings.Join(strings.Fields(w.command("store", 0, "LONG", "status")), " "); !strings.Contains(out, id+" app disconnected yes 1") || strings.Contains(out, token) {
		t.Errorf("the status is: %s", out)
	}
	for _, site := range sites {
		w.must(w.Site(site).Stop(t.Context()))
	}
	w.command("store", 1, id+" has not ended", "uninstall", "--yes")
	w.command("hq", 1, "has a compensation for long transaction", "uninstall", "--yes")
	w.must(w.Restart(t.Context()))
	w.awaitState("store", token, "disconnected")

	// An end that is only kept for its client is no obstacle.
	w.at("store").Do(resume(token), "COMMIT").Close()
	w.awaitNothingLeft()
	if out := w.command("store", 0, "ready", "status"); strings.Contains(out, id) {
		t.Errorf("the status is: %s", out)
	}
	for _, site := range sites {
		w.Site(site).Kill()
		w.command(site, 0, "has nothing of bstproxy's", "uninstall", "--yes")
		w.Direct(t, site).Want("t", "SELECT table_name FROM information_schema.tables WHERE table_schema IN (?, '_bst')", site)
	}
	w.Direct(t, "hq").Want("101", "SELECT n FROM t WHERE id = 1")
	worldWith(t, "2pc", nil) // what follows needs proxies, and those need new ledgers
}

func TestAClusterOfOneSiteRunsLongTransactions(t *testing.T) {
	w := newWorld(t)
	usual = nil
	w.must(w.Reform(t.Context(), "2pc", 10*time.Second, 50*time.Millisecond, "store"))
	defer func() { // the next test expects both sites
		w.must(w.Reform(t.Context(), "2pc", 10*time.Second, 50*time.Millisecond, sites...))
		w.must(w.Restart(t.Context()))
	}()
	w.Site("store").Settings.Cluster.Adjourn, w.Site("store").Settings.Cluster.AdjournAfter = "all", "1ms"
	w.must(w.Restart(t.Context()))
	c, token := w.long("store")
	c.Do(step("", "store", "1", "1")...).Do("BST STEP", add("t", "2", "1"))
	w.at("store").Do("SET innodb_lock_wait_timeout = 1").Want("error 1205", add("t", "2", "1")) // a step does not adjourn
	c.Do(compensateWith(add("t", "2", "-1")), "BST DISCONNECT", resume(token))
	w.want("store", "101; 101; 100")
	end(c, "ROLLBACK")
	w.want("store", "100; 100; 100")
}

// The client is root, whose empty password keeps the change of user short.
func TestAResetOrAKillSuspendsALongTransaction(t *testing.T) {
	w := newWorld(t)
	for _, command := range []string{string([]byte{mysql.COM_RESET_CONNECTION}), "\x11root\x00\x00store\x00\x2d\x00mysql_native_password\x00\x00", ""} {
		c, err := client.Connect(w.Site("store").Addr, "root", "", "store")
		w.must(err)
		t.Cleanup(func() { _ = c.Close() })
		run := func(statement string) *mysql.Result {
			result, err := c.Execute(statement)
			w.must(err)
			return result
		}
		token, err := run("BST BEGIN LONG").GetString(0, 0)
		w.must(err)
		for _, statement := range append(step("", "store", "1", "1"), "BST STEP", add("hq.t", "1", "1")) {
			run(statement)
		}
		other := w.admin("hq")
		if c.ResetSequence(); command == "" {
			w.admin("store").Do(fmt.Sprint("KILL ", c.GetConnectionID()))
		} else {
			// A request to switch the way of logging in is answered with the empty password.
			for reply := []byte{mysql.EOF_HEADER}; reply[0] == mysql.EOF_HEADER; command = "" {
				w.must(c.WritePacket([]byte("\x00\x00\x00\x00" + command)))
				reply, err = c.ReadPacket()
				w.must(err)
			}
		}
		w.awaitState("store", token, "suspended")
		w.want("hq", "100; 100; 100")
		w.wantStates(other, "active, completed, rolled back", resume(token))
		end(other, "ROLLBACK")
		w.want("store", "100; 100; 100")
	}
}
