package demo_test

import (
	"bufio"
	"errors"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

func TestMain(m *testing.M) { rig.Main(m) }

// show is a run of the real command.
type show struct {
	t      *testing.T
	cmd    *exec.Cmd
	tmp    string
	lines  *bufio.Scanner
	text   string
	exited chan error
}

func start(t *testing.T, args ...string) *show {
	t.Helper()
	t.Parallel()
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	t.Cleanup(func() { _ = r.Close() })
	s := &show{t: t, tmp: t.TempDir(), lines: bufio.NewScanner(r), exited: make(chan error, 1)}
	s.cmd = exec.CommandContext(t.Context(), rig.Binary, append([]string{"demo"}, args...)...)
	s.cmd.Stdout, s.cmd.Stderr = w, w
	s.cmd.Env = append(os.Environ(), "TMPDIR="+s.tmp, "BSTPROXY_BST_GRACE=not for the demo")
	if err := testbed.StartTied(s.cmd, func(err error) { s.exited <- err }); err != nil {
		t.Fatal(err)
	}
	return s
}

func (s *show) readUntil(text string) {
	s.t.Helper()
	for !strings.Contains(s.text, text) {
		if !s.lines.Scan() {
			s.t.Fatalf("the output ended without %q:\n%s", text, s.text)
		}
		s.text += s.lines.Text() + "\n"
	}
}

func (s *show) interrupt() {
	s.t.Helper()
	if err := s.cmd.Process.Signal(os.Interrupt); err != nil {
		s.t.Fatal(err)
	}
}

// finish checks the exit code, and that no file is left.
func (s *show) finish(wantCode int) {
	s.t.Helper()
	for s.lines.Scan() {
		s.text += s.lines.Text() + "\n"
	}
	err := <-s.exited
	if code := s.cmd.ProcessState.ExitCode(); code != wantCode {
		s.t.Errorf("it ended with %v, want code %d:\n%s", err, wantCode, s.text)
	}
	if left, err := os.ReadDir(s.tmp); err != nil || len(left) > 0 {
		s.t.Errorf("it left %v behind (%v)", left, err)
	}
}

func TestStory(t *testing.T) {
	s := start(t)
	s.finish(0)
	for _, want := range []string{
		`ERROR 1205.*│ +OK, 1 changed`, `180 if T\d+, 200 if NOT T\d+`, `kill -9`, ` 90 +│ +180\n`, ` 100 +│ +200\n`,
		`(?s)\n6\. .* 90\n.* 10\n\n7\. `,
		`(?s)\n7\. .*kill -9.*connection is lost.* in doubt\n.* rolled back\n.* 10\n.* 90\n\n8\. `,
		`(?s)\n8\. .*ERROR 1180 \(08007\).* committed\n.* 40\n\n9\. `,
		`(?s)\n9\. .*OK, 1 changed.* 58 if T\d+, 88 if NOT T\d+\n\n10\. .* committed\n.* 58\n`,
	} {
		if !regexp.MustCompile(want).MatchString(s.text) {
			t.Errorf("no %s in:\n%s", want, s.text)
		}
	}
	for line := range strings.SplitSeq(s.text, "\n") {
		if utf8.RuneCountInString(line) > 100 {
			t.Errorf("over 100 columns: %s", line)
		}
	}
}

func TestInterrupt(t *testing.T) {
	t.Parallel()
	for name, at := range map[string]string{"in act one": "\n2. ", "during a COMMIT": "The network is down"} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			s.readUntil(at)
			s.interrupt()
			s.finish(1)
			if !strings.HasSuffix(s.text, "bstproxy: the demo was interrupted\n") {
				t.Errorf("it printed:\n%s", s.text)
			}
		})
	}
}

func TestKeep(t *testing.T) {
	s := start(t, "--keep")
	s.readUntil("Ctrl-C")
	commands := regexp.MustCompile(`(?:mariadb|mysql) -h (\S+) -P (\d+) -u root (\w+)`).FindAllStringSubmatch(s.text, -1)
	if len(commands) != 4 {
		t.Fatalf("want four ways to connect in:\n%s", s.text)
	}
	for i, want := range []string{"180; 200", "100; 90"} {
		rig.Dial(t, net.JoinHostPort(commands[i][1], commands[i][2]), commands[i][3]).Want(want, "SELECT balance FROM account")
	}
	for _, command := range commands[2:] {
		c := rig.Dial(t, net.JoinHostPort(command[1], command[2]), command[3])
		rig.Eventually(t, "each site reaches the other", func() bool {
			_, stock := c.Rows("SELECT 1 FROM store.stock")
			_, orders := c.Rows("SELECT 1 FROM hq.orders")
			return stock == nil && orders == nil
		})
		c.Want("58", "SELECT quantity FROM store.stock")
		c.Want("1; 3", "SELECT id FROM hq.orders ORDER BY id")
	}
	s.interrupt()
	s.finish(0)
	for _, command := range commands {
		_, err := rig.TryDial(t, "root@tcp("+net.JoinHostPort(command[1], command[2])+")/")
		if _, refused := errors.AsType[*net.OpError](err); !refused {
			t.Errorf("afterwards, %s gives %v", command[0], err)
		}
	}
}
