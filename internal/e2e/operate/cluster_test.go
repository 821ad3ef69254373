package operate_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"bstproxy/internal/coordinator/certs"
	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/status"
	"bstproxy/internal/testbed/cluster"
)

func TestLookingAfterACluster(t *testing.T) {
	c := rig.NewCluster(t, cluster.Options{Data: []string{"store", "hq"}, Protocol: "2pc", TLS: true, Relays: true, Timeout: 20 * time.Second, Grace: 10 * time.Millisecond})
	store, hq := c.Site("store"), c.Site("hq")
	on := func(s *cluster.Site, args ...string) []string {
		return append(append(args, s.Args...), "--admin-listen", s.Admin())
	}
	for _, s := range c.Sites {
		c.Direct(t, s.Name).Do(accounts, "INSERT INTO account VALUES (1, 0)")
	}
	store.Settings.Constraints = []map[string]string{{"name": "small", "table": "store.account", "check": "n < 100"}}
	if err := c.Restart(t.Context()); err != nil {
		t.Fatal(err)
	}

	t.Run("doctor and metrics", func(t *testing.T) {
		command(t, on(store, "doctor"), "", 0, "site hq", `grants work to ["root" "app"]`, "root can log in", "constraint small", "a proxy is serving")
		_, metrics := get(t, store.Admin(), "/metrics")
		wantParts(t, metrics, `bstproxy_peer_up{site="hq"} 1`)
		wantAlertsToUse(t, metrics)
	})

	t.Run("a guess that the coordinator contradicts", func(t *testing.T) {
		// The store has decided to commit when it dies, and hq has not heard.
		prepared := make(chan struct{})
		hq.ToServer.Before("XA PREPARE", func() {
			store.ToPeer["hq"].Cut()
			close(prepared)
		})
		killed := make(chan struct{})
		store.ToServer.Before("XA COMMIT", func() {
			store.Kill()
			close(killed)
		})
		c.Dial(t, "store", "").Do("BEGIN", "UPDATE store.account SET n = 1", "UPDATE hq.account SET n = 1").Result("COMMIT")
		<-prepared
		<-killed
		command(t, on(hq, "doctor"), "", 1, "FAULT", "site store")
		r := report(t, hq.Admin())
		if len(r.Transactions) != 1 || r.Peers[0].Up {
			t.Fatalf("the report is %+v", r)
		}
		command(t, on(hq, "resolve", r.Transactions[0].ClusterID, "--abort"), "abort\n", 0, "No site that answers knows", "is a guess")
		c.Dial(t, "hq", "").Want("0", "SELECT n FROM hq.account FOR UPDATE")
		if err := hq.Start(t.Context()); err != nil {
			t.Fatal(err)
		}
		if c.Heal(); store.Start(t.Context()) != nil {
			t.Fatal("the store does not start")
		}
		rig.Eventually(t, "hq reports it", func() bool { return report(t, hq.Admin()).Resolutions[0].State == status.Contradicted })
	})

	t.Run("new certificates", func(t *testing.T) {
		dir := t.TempDir()
		if _, err := certs.Generate(dir, []string{"store", "hq"}, certs.Options{}); err != nil {
			t.Fatal(err)
		}
		for _, name := range []string{"ca.pem", "store.pem", "store-key.pem", "hq.pem", "hq-key.pem"} {
			content, err := os.ReadFile(filepath.Join(dir, name))
			if err == nil {
				err = os.WriteFile(filepath.Join(filepath.Dir(store.Settings.Cluster.TLS["ca"]), name), content, 0o600)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		command(t, on(hq, "doctor"), "", 1, "site store", "certificate")
		if err := store.Process().Signal(syscall.SIGHUP); err != nil {
			t.Fatal(err)
		}
		rig.Eventually(t, "the store has reloaded", func() bool { return strings.Contains(store.Log(), "msg=reloaded") })
		if err := hq.Start(t.Context()); err != nil {
			t.Fatal(err)
		}
		if err := c.AwaitLinks(t.Context()); err != nil {
			t.Fatal(err)
		}
		command(t, on(hq, "doctor"), "", 0)
	})
}
