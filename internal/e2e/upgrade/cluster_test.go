package upgrade_test

import (
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
	"bstproxy/internal/testbed/cluster"
)

var sites = []string{"store", "hq"}

func TestClusterTransactionsOfTheFirstReleaseAreFinished(t *testing.T) {
	for protocol, witnesses := range map[string][]string{"2pc": nil, cluster.CLCP: {"cloud"}} {
		t.Run(protocol, func(t *testing.T) {
			c := rig.NewCluster(t, cluster.Options{
				Binary: oldBinary(t), Account: testbed.Root, Data: sites, Witnesses: witnesses, Protocol: protocol,
				TLS: true, Relays: true, Timeout: time.Minute, Grace: 10 * time.Millisecond,
			})
			for _, site := range sites {
				c.Dial(t, site, site).Do("CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL)", "INSERT INTO t VALUES (1, 100), (2, 100), (3, 100)")
			}
			toCommit, toRollBack := openLong(t, c, "2"), openLong(t, c, "3")
			leaveHQInDoubt(t, c)

			for _, site := range c.Sites {
				site.Kill()
			}
			for _, site := range c.Sites {
				site.Binary, site.Settings.Cluster.Timeout = rig.Binary, "10s"
				if site.Server != nil {
					site.Settings.Backend = testbed.ProxyAccount.DSN(site.ToServer.Addr(), "")
				}
				must(t, site.Start(t.Context()))
			}
			hq := c.Dial(t, "hq", "hq")
			hq.Want("1 affected", "UPDATE t SET n = n * 2 WHERE id = 1")
			hq.Waits("SELECT n FROM t WHERE id = 1 FOR UPDATE")
			c.Heal()
			must(t, c.AwaitLinks(t.Context()))
			hq.Want("202", "SELECT n FROM t WHERE id = 1 FOR UPDATE")

			hq.Do("BST RESUME '"+toRollBack+"'", "ROLLBACK")
			hq.Do("BST RESUME '"+toCommit+"'", "COMMIT")
			for site, want := range map[string]string{"store": "99; 110; 100", "hq": "202; 110; 100"} {
				server := c.Direct(t, site)
				server.Await(want, "SELECT n FROM t ORDER BY id")
				server.Await("", "XA RECOVER")
				c.Dial(t, site, site).Await("", "SHOW BST TRANSACTIONS")
				server.Await("0", "SELECT COUNT(*) FROM _bst_versions_t")
			}
		})
	}
}

// openLong leaves a long transaction that has added 10 to a row at each site.
func openLong(t *testing.T, c *rig.Cluster, id string) (token string) {
	t.Helper()
	client := c.Dial(t, "store", "store")
	token = client.Result("BST BEGIN LONG")
	for _, site := range sites {
		client.Do("BST STEP", "UPDATE "+site+".t SET n = n + 10 WHERE id = "+id,
			"BST STEP END COMPENSATE WITH 'UPDATE "+site+".t SET n = n - 10 WHERE id = "+id+"'")
	}
	return token
}

// leaveHQInDoubt commits a transfer at the store. The vote of hq gets out, and nothing gets in, so it terminates its branch.
func leaveHQInDoubt(t *testing.T, c *rig.Cluster) {
	t.Helper()
	client := c.Dial(t, "store", "store").Do("BEGIN", "UPDATE store.t SET n = n - 1 WHERE id = 1", "UPDATE hq.t SET n = n + 1 WHERE id = 1")
	c.Site("hq").ToServer.Before("XA PREPARE", func() {
		for _, site := range c.Sites {
			if site.Name != "hq" {
				site.ToPeer["hq"].Cut()
			}
		}
	})
	go client.Result("COMMIT") // it waits for hq until the proxy is killed
	c.Direct(t, "store").Await("99", "SELECT n FROM t WHERE id = 1")
	c.Cut("hq")
	hq := c.Dial(t, "hq", "hq")
	rig.Eventually(t, "hq has terminated its branch", func() bool {
		rows, _ := hq.Rows("SHOW BST TRANSACTIONS") // an error leaves no rows
		return len(rows) == 1 && rows[0][2] == "terminated"
	})
}
