package operate_test

import (
	"encoding/json"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/status"
	"bstproxy/internal/testbed"
)

func TestMain(m *testing.M) { rig.Main(m) }

const accounts = "CREATE TABLE account (id INT PRIMARY KEY, n INT NOT NULL)"

// command runs bstproxy with the given input, and checks its exit code and that its output has the parts.
func command(t *testing.T, args []string, input string, wantCode int, parts ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), rig.Binary, args...)
	cmd.Stdin = strings.NewReader(input)
	out, _ := cmd.CombinedOutput() // the exit code says as much
	if cmd.ProcessState.ExitCode() != wantCode {
		t.Errorf("%s ended with %d, want %d:\n%s", args[0], cmd.ProcessState.ExitCode(), wantCode, out)
	}
	wantParts(t, string(out), parts...)
	return string(out)
}

func wantParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%.3000s", part, text)
		}
	}
}

// at adds the settings of the site's proxy to a command.
func at(site *rig.Site, args ...string) []string {
	return append(args, "--listen", site.Addr, "--admin-listen", site.Process().Admin(), "--backend", testbed.ProxyAccount.DSN(site.Backend, ""), "--data-dir", site.LedgerDir())
}

func get(t *testing.T, admin, path string) (code int, body string) {
	t.Helper()
	response, err := http.Get("http://" + admin + path)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(text)
}

func report(t *testing.T, admin string) (r status.Report) {
	t.Helper()
	if err := json.Unmarshal([]byte(command(t, []string{"status", "--json", "--admin-listen", admin}, "", 0)), &r); err != nil {
		t.Fatal(err)
	}
	return r
}

// stall leaves a transaction in doubt under a hostile name, and a statement waiting for it. Both have the value 31337.
func stall(t *testing.T, d *rig.Schema, name string) (id string, end func()) {
	t.Helper()
	id = d.Doubt(name, "UPDATE account SET n = 31337 WHERE id = 1")
	waiter, done := d.Proxy(), make(chan string)
	connection := waiter.Result("SELECT CONNECTION_ID()")
	go func() {
		done <- waiter.Result("SELECT n AS `<b id=sql>`, '31337' FROM account WHERE id <= 1 FOR UPDATE")
	}()
	d.AwaitWaiting(connection)
	return id, func() {
		d.Decide(name, false)
		<-done
	}
}
