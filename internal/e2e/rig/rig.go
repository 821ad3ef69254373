// Package rig runs the real bstproxy binary before a real server, for tests.
package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"
)

// Binary is the path of the bstproxy that Main has built.
var Binary string

// Main is the TestMain of a package that uses the rig.
func Main(m *testing.M) {
	code, err := run(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func run(m *testing.M) (int, error) {
	dir, err := os.MkdirTemp("", "bstproxy-test")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	Binary = filepath.Join(dir, "bstproxy")
	build := exec.CommandContext(context.Background(), "go", "build", "-race="+strconv.FormatBool(Race), "-o", Binary, "bstproxy/cmd/bstproxy")
	if out, err := build.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("building bstproxy: %w\n%s", err, out)
	}
	code := m.Run()
	if shared.site != nil {
		err = shared.site.close()
	}
	return code, errors.Join(err, closeClusters())
}

// Setting reads a number from the environment, with which a long run is asked for.
func Setting(t testing.TB, name string, usual int) int {
	t.Helper()
	text, set := os.LookupEnv(name)
	if !set {
		return usual
	}
	n, err := strconv.Atoi(text)
	if err != nil {
		t.Fatalf("%s=%q is not a number", name, text)
	}
	return n
}

// pinnedSeed makes a run repeatable. The long targets pass a new one.
const pinnedSeed = 1

// Seed returns TEST_SEED or the pinned seed, and prints it.
func Seed(t testing.TB) uint64 {
	t.Helper()
	seed := Setting(t, "TEST_SEED", pinnedSeed)
	t.Logf("TEST_SEED=%d", seed)
	return uint64(seed)
}

// patience is generous, since no test is about speed.
const patience = 30 * time.Second

// Eventually fails the test unless the condition comes to hold.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
