package sites_test

import (
	"context"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
	"bstproxy/internal/testbed/cluster"
)

const (
	presumedAbort  = "2pc"
	presumedCommit = cluster.PresumedCommit
	clcp           = "clcp"

	timeout = 2 * time.Second
	brief   = 50 * time.Millisecond
	never   = time.Hour
)

var protocols = []string{presumedAbort, presumedCommit, clcp}

// scene is a cluster that one test may break. Its transfers move 1 from the store, their origin, to hq.
type scene struct {
	*rig.Cluster
	t     *testing.T
	table string
	moved int // by the transfers that have been checked
}

// usual are the store and hq, and where the protocol has one, the witness cloud.
func usual(protocol string) []string {
	if protocol == clcp {
		return []string{"store", "hq", "cloud"}
	}
	return []string{"store", "hq"}
}

func newScene(t *testing.T, protocol string, grace time.Duration, sites ...string) *scene {
	t.Helper()
	return stage(t, protocol, timeout, grace, sites...).open()
}

// stage leaves the proxies stopped, so that their settings can be changed.
func stage(t *testing.T, protocol string, timeout, grace time.Duration, sites ...string) *scene {
	t.Helper()
	t.Parallel()
	c := rig.BorrowCluster(t, cluster.Options{Data: []string{"store", "hq"}, Witnesses: []string{"cloud"}, TLS: true, Relays: true})
	s := &scene{Cluster: c, t: t, table: "account"}
	s.must(c.Reform(t.Context(), protocol, timeout, grace, sites...))
	return s
}

func (s *scene) open() *scene {
	s.t.Helper()
	for _, site := range s.dataSites() {
		s.Direct(s.t, site).Do(
			"CREATE TABLE IF NOT EXISTS account (id INT PRIMARY KEY, n INT NOT NULL)",
			"CREATE TABLE IF NOT EXISTS keyless (id INT, n INT NOT NULL)",
			"DELETE FROM account", "INSERT INTO account VALUES (1, 0), (2, 0), (3, 0), (4, 0)",
			"DELETE FROM keyless", "INSERT INTO keyless VALUES (1, 0)",
		).Close()
	}
	s.must(s.Restart(s.t.Context()))
	// The next test gets these servers.
	s.t.Cleanup(func() {
		if !s.t.Failed() {
			s.awaitClean()
		}
		for _, site := range s.Sites {
			site.Kill()
		}
	})
	return s
}

func (s *scene) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *scene) dataSites() (names []string) {
	for _, site := range s.Sites {
		if site.Server != nil {
			names = append(names, site.Name)
		}
	}
	return names
}

// client waits until the site's proxy lets it in.
func (s *scene) client(site string) (c *rig.Conn) {
	s.t.Helper()
	rig.Eventually(s.t, site+" serves", func() bool {
		var err error
		c, err = rig.TryDial(s.t, testbed.App.DSN(s.Site(site).Addr, site))
		return err == nil
	})
	return c
}

func (s *scene) start(sites ...string) {
	s.t.Helper()
	for _, site := range sites {
		s.must(s.Site(site).Start(s.t.Context()))
	}
}

func (s *scene) stop(site string) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), 30*time.Second)
	defer cancel()
	s.must(s.Site(site).Stop(ctx))
}

// loseLedgers restarts the sites with empty data directories.
func (s *scene) loseLedgers(sites ...string) {
	s.t.Helper()
	for _, site := range sites {
		s.Site(site).Kill()
		s.must(os.RemoveAll(s.Site(site).LedgerDir()))
	}
	s.start(sites...)
}

// balance waits until no transaction holds the row, and reads it on the server itself.
func (s *scene) balance(site string) (n int) {
	s.t.Helper()
	c := s.Direct(s.t, site).Do("SET innodb_lock_wait_timeout = 1")
	defer c.Close()
	rig.Eventually(s.t, site+" frees the row", func() bool {
		var err error
		n, err = strconv.Atoi(c.Result("SELECT n FROM " + s.table + " WHERE id = 1 FOR UPDATE"))
		return err == nil
	})
	return n
}

// awaitDecided waits until no site has a transaction in doubt or to fold.
func (s *scene) awaitDecided() {
	s.t.Helper()
	for _, site := range s.dataSites() {
		c, server := s.client(site), s.Direct(s.t, site)
		c.Await("", "SHOW BST TRANSACTIONS")
		server.Await("", "XA RECOVER")
		server.Await("0", "SELECT COUNT(*) FROM _bst_keys_account WHERE _bst_state IS NOT NULL")
		c.Close()
		server.Close()
	}
}

// awaitClean also waits until the side tables are empty.
func (s *scene) awaitClean() {
	s.t.Helper()
	s.awaitDecided()
	for _, site := range s.dataSites() {
		server := s.Direct(s.t, site)
		for _, count := range server.SideRowCounts() {
			server.Await("0", count)
		}
		server.Close()
	}
}

// awaitDoubt waits until the site lists one transaction, in that state and for that reason, and returns its xid.
func (s *scene) awaitDoubt(site, state, reason string) (xid string) {
	s.t.Helper()
	c := s.client(site)
	defer c.Close()
	var rows [][]string
	defer func() {
		if xid == "" {
			s.t.Logf("it lists %q", rows)
		}
	}()
	rig.Eventually(s.t, site+" has a transaction "+state+" because "+reason, func() bool {
		rows, _ = c.Rows("SHOW BST TRANSACTIONS") // an error leaves no rows
		return len(rows) == 1 && rows[0][2] == state && strings.Contains(rows[0][5], reason)
	})
	return rows[0][1]
}

// refused checks a statement's error, and returns its text.
func (s *scene) refused(c *rig.Conn, statement string, code int, because string) string {
	s.t.Helper()
	_, err := c.Rows(statement)
	if rig.Code(err) != code || !strings.Contains(err.Error(), because) {
		s.t.Fatalf("%s\n got: %v\nwant: error %d with %q", statement, err, code, because)
	}
	return err.Error()
}
