// Package upgrade_test has this build finish the work that the first release has left.
package upgrade_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

func TestMain(m *testing.M) { rig.Main(m) }

// firstRelease wrote backend format 1 and ledger format 1.
const firstRelease = "c8e01b72feca7a75afc1414959215502d9230836"

// oldBinary returns the path of the first release.
func oldBinary(t *testing.T) string {
	t.Helper()
	path, err := buildOnce()
	must(t, err)
	return path
}

var buildOnce = sync.OnceValues(buildFirstRelease)

// buildFirstRelease keeps the binary in the user's cache, since a commit never changes.
func buildFirstRelease() (string, error) {
	if err := run(".", "git", "cat-file", "-e", firstRelease); err != nil {
		return "", fmt.Errorf("this test builds commit %.7s, so it needs a clone with the whole history; in a shallow one, run git fetch --unshallow: %w", firstRelease, err)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "bstproxy", "releases")
	binary := filepath.Join(dir, firstRelease)
	if _, err := os.Stat(binary); err == nil {
		return binary, nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	source, err := os.MkdirTemp(dir, "source")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(source)
	if err := run("../../..", "git", "archive", "-o", filepath.Join(source, "source.tar"), firstRelease); err != nil {
		return "", err
	}
	if err := run(source, "tar", "-xf", "source.tar"); err != nil {
		return "", err
	}
	if err := run(source, "go", "build", "-buildvcs=false", "-o", "built", "./cmd/bstproxy"); err != nil {
		return "", err
	}
	return binary, os.Rename(filepath.Join(source, "built"), binary)
}

func run(dir, program string, args ...string) error {
	cmd := exec.CommandContext(context.Background(), program, args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return nil
}

// stop ends a proxy as a package manager would.
func stop(t *testing.T, proxy *testbed.Proxy) {
	t.Helper()
	must(t, proxy.Stop(t.Context()))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
