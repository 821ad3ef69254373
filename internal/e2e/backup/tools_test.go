package backup_test

import (
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// run returns what a program prints. An error has its complaints.
func run(t *testing.T, input, program string, args ...string) (string, error) {
	var complaints strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &complaints
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w: %.2000s", program, err, complaints.String())
	}
	return string(out), err
}

// tool finds the server's own program, or else one that is installed.
func (h host) tool(t *testing.T, names ...string) string {
	t.Helper()
	if path, found := h.Server.Tool(names...); found {
		return path
	}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Fatalf("none of %v is installed; run make test-backup", names)
	return ""
}

// client runs one of the server's tools, on one address and with no option file.
func client(t *testing.T, program, addr, input string, args ...string) (string, error) {
	t.Helper()
	ip, port, err := net.SplitHostPort(addr)
	if err != nil {
		t.Fatal(err)
	}
	return run(t, input, program, append([]string{"--no-defaults", "--protocol=tcp", "--host=" + ip, "--port=" + port, "--user=root"}, args...)...)
}

// whole completes the command that docs/backup.md gives.
var whole = []string{"--databases", "_bst", "bank"}

func (h host) tryDump(t *testing.T, addr string, args ...string) (string, error) {
	t.Helper()
	program := h.tool(t, "mariadb-dump", "mysqldump")
	// Only MySQL's tool has the last option.
	options := []string{"--default-character-set=utf8mb4", "--single-transaction", "--hex-blob", "--routines", "--events", "--loose-set-gtid-purged=OFF"}
	return client(t, program, addr, "", append(options, args...)...)
}

func (h host) dump(t *testing.T, args ...string) string {
	t.Helper()
	text, err := h.tryDump(t, h.Server.Addr(), args...)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func (h host) restore(t *testing.T, dump string, args ...string) {
	t.Helper()
	if _, err := client(t, h.tool(t, "mariadb", "mysql"), h.Server.Addr(), dump, append([]string{"--comments"}, args...)...); err != nil {
		t.Fatal(err)
	}
}

// command runs a bstproxy command on the host's server.
func (h host) command(t *testing.T, args ...string) (string, error) {
	return run(t, "", rig.Binary, append(args, "--backend", testbed.ProxyAccount.DSN(h.Server.Addr(), ""), "--listen", h.Addr, "--data-dir", h.LedgerDir(), "--tables", "bank.*")...)
}
