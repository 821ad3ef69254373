// Package backup_test takes dumps and promotes replicas with the servers' own tools.
package backup_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// host is a site whose proxy has BST on for the schema bank.
type host struct{ *rig.Site }

func newHost(t *testing.T, serverArgs ...string) host {
	t.Helper()
	h := host{rig.NewSite(t, serverArgs...)}
	h.Args = []string{"--grace", "10ms", "--tables", "bank.*"}
	return h
}

func (h host) root(t *testing.T) *rig.Conn { return h.Root(t) }

func (h host) bank(t *testing.T) *rig.Schema { return h.Existing(t, "bank") }

// serve starts the proxy with the constraints of a story.
func (h host) serve(t *testing.T, s story) *rig.Schema {
	t.Helper()
	path := filepath.Join(h.Server.Dir(), "settings.yaml")
	if err := os.WriteFile(path, []byte("constraints: ["+s.constraints+"]"), 0o600); err != nil {
		t.Fatal(err)
	}
	h.Env = []string{"BSTPROXY_CONFIG=" + path}
	h.Start(t)
	return h.bank(t)
}

// wipe makes the host as good as new, in less time than a new server takes.
func (h host) wipe(t *testing.T) {
	t.Helper()
	h.KillProxy()
	if err := os.RemoveAll(h.LedgerDir()); err != nil {
		t.Fatal(err)
	}
	root := h.root(t)
	defer root.Close()
	rig.Eventually(t, "no branch is prepared", func() bool {
		prepared, err := root.Rows("XA RECOVER")
		for _, row := range prepared {
			root.Result("XA ROLLBACK '" + row[3] + "'") // it fails until the branch's connection is gone
		}
		return err == nil && len(prepared) == 0
	})
	root.Do("DROP DATABASE IF EXISTS bank", "DROP DATABASE IF EXISTS _bst")
}

// refuses checks that the proxy does not start, and says why.
func (h host) refuses(t *testing.T, why string) {
	t.Helper()
	if err := h.TryStart(); err == nil || !strings.Contains(err.Error(), why) {
		t.Fatalf("the start should fail with %q: %v", why, err)
	}
}

func (h host) awaitLog(t *testing.T, from int, text string) {
	t.Helper()
	rig.Eventually(t, "the log has "+text, func() bool { return strings.Contains(h.Log()[from:], text) })
}

func wantPart(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Errorf("no %q in:\n%.2000s", part, text)
	}
}
