//go:build clients

package clients_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// program is a process from testdata that holds one connection. Its arguments are a style, a host,
// a port and a schema. It answers each line of tab-separated fields with one line:
//
//	version                   the library's version
//	read SQL VALUE...         rows, as in "1,a; 2,NULL"
//	write SQL VALUE...        "2 affected", or "1 affected, id 300"
//	begin, commit, rollback   "ok"
//	start NAME                "ok", having begun an XA branch
//	prepare                   the branch's xid, in the program's own notation
//	finish commit|rollback    "ok", having decided that branch
//	recover                   the xids of all prepared branches, sorted, with spaces between
//	decide commit|rollback X  "ok", having decided the branch with xid X
//
// The server's refusal is "error 1205". Any other failure ends the process.
type program struct {
	t      *testing.T
	cmd    *exec.Cmd
	in     io.Writer
	out    *bufio.Scanner
	stderr strings.Builder
	asked  string
}

// value is a parameter: a letter for its type, and then its text.
type value = string

const null value = "n"

func integer(n int) value   { return fmt.Sprint("i", n) }
func text(s string) value   { return "s" + s }
func binary(b string) value { return fmt.Sprintf("b%x", b) }

// command starts a program, up to and including its style.
type command []string

func (c command) connect(t *testing.T, d *rig.Schema) *program {
	t.Helper()
	host, port, err := net.SplitHostPort(d.Addr)
	if err != nil {
		t.Fatal(err)
	}
	// The deadline only turns a hang into a failure that names the request.
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	p := &program{t: t, cmd: exec.CommandContext(ctx, c[0], slices.Concat(c[1:], []string{host, port, d.Name})...)}
	p.cmd.Env = append(p.cmd.Environ(), "DB_USER="+testbed.App.User, "DB_PASSWORD="+testbed.App.Password)
	p.cmd.Stderr = &p.stderr
	if p.in, err = p.cmd.StdinPipe(); err != nil {
		t.Fatal(err)
	}
	out, err := p.cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	p.out = bufio.NewScanner(out)
	if err := p.cmd.Start(); err != nil {
		t.Fatalf("%v; `make test-clients` installs the clients", err)
	}
	t.Cleanup(p.crash)
	return p
}

// crash is kill -9, so the library has no chance to roll back.
func (p *program) crash() {
	_ = p.cmd.Process.Kill() // it may have ended
	_ = p.cmd.Wait()
}

func (p *program) send(request ...string) {
	p.asked = strings.Join(request, "\t")
	_, _ = fmt.Fprintln(p.in, p.asked) // receive reports a dead process, with its last words
}

func (p *program) receive() string {
	p.t.Helper()
	if !p.out.Scan() {
		p.crash()
		p.t.Fatalf("%s ended at %q:\n%s", p.cmd, p.asked, &p.stderr)
	}
	return p.out.Text()
}

func (p *program) ask(request ...string) string {
	p.t.Helper()
	p.send(request...)
	return p.receive()
}

func (p *program) expect(want string) {
	p.t.Helper()
	if got := p.receive(); got != want {
		p.t.Fatalf("%s\n got: %s\nwant: %s", p.asked, got, want)
	}
}

func (p *program) want(want string, request ...string) {
	p.t.Helper()
	p.send(request...)
	p.expect(want)
}

func (p *program) do(request ...string) {
	p.t.Helper()
	p.want("ok", request...)
}

// generates returns the id that follows a prefix in the reply. A write that is tried in each outcome
// may skip ids, so the caller checks it against the row.
func (p *program) generates(prefix string, request ...string) string {
	p.t.Helper()
	reply := p.ask(request...)
	id, ok := strings.CutPrefix(reply, prefix)
	if !ok {
		p.t.Fatalf("%s\n got: %s\nwant: %s...", p.asked, reply, prefix)
	}
	return id
}

// waits checks that a request ends in a lock wait timeout.
func (p *program) waits(request ...string) {
	p.t.Helper()
	p.want("0 affected", "write", "SET innodb_lock_wait_timeout = 0")
	p.want("error 1205", request...)
	p.want("0 affected", "write", "SET innodb_lock_wait_timeout = DEFAULT")
}

// recovers checks the list of prepared branches.
func (p *program) recovers(xids ...string) {
	p.t.Helper()
	p.want(strings.Join(slices.Sorted(slices.Values(xids)), " "), "recover")
}
