package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"
)

func TestServerDiesWithItsParent(t *testing.T) {
	const parentVariable = "TESTBED_ACT_AS_PARENT"
	if os.Getenv(parentVariable) != "" {
		fmt.Println(start(t).Addr())
		os.Exit(0) // skips the cleanup, as a crash would
	}

	parent := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	parent.Env = append(os.Environ(), parentVariable+"=1", "TMPDIR="+t.TempDir())
	out, err := parent.Output()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	addr := strings.TrimSpace(string(out))
	for deadline := time.Now().Add(10 * time.Second); !canListen(addr); time.Sleep(pollInterval) {
		if time.Now().After(deadline) {
			t.Fatalf("the server on %s outlived its parent", addr)
		}
	}
}

func TestChildOutlivesTheCallersThread(t *testing.T) {
	dir := layout(t.TempDir())
	// Go never ends the main thread, so one try might prove nothing.
	for range 3 {
		var p *process
		spawned := make(chan error)
		go func() {
			runtime.LockOSThread() // never unlocked, so the thread ends with the goroutine
			var err error
			p, err = spawn([]string{"sleep", "60"}, dir)
			spawned <- err
		}()
		if err := <-spawned; err != nil {
			t.Fatal(err)
		}
		select {
		case <-p.exited:
			t.Fatalf("the child ended with the thread: %v", p.err)
		case <-time.After(100 * time.Millisecond):
		}
		if err := p.kill(); err != nil {
			t.Fatal(err)
		}
	}
}
