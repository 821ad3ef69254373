package routing_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
	"bstproxy/internal/testbed/cluster"
)

func TestMain(m *testing.M) { rig.Main(m) }

// shop is a pair of tables, one at each site, each with rows 1 and 2 at 100.
type shop struct {
	*rig.Cluster
	t           *testing.T
	name        string
	here, there string
}

var tables atomic.Int64

func sharedCluster(t *testing.T) *rig.Cluster {
	t.Helper()
	return rig.SharedCluster(t, cluster.Options{
		Data: []string{"store", "hq"}, Witnesses: []string{"cloud"}, TLS: true, Timeout: 20 * time.Second, Grace: 50 * time.Millisecond,
	})
}

var usual *shop

// newShop refills the last test's tables, since new ones need triggers, which are slow to make.
func newShop(t *testing.T) *shop {
	t.Helper()
	c := sharedCluster(t)
	if usual == nil {
		usual = shopIn(t, c)
	}
	s := *usual
	s.t = t
	for _, site := range []string{"store", "hq"} {
		c.Dial(t, site, site).Do("DELETE FROM "+s.name, "INSERT INTO "+s.name+" (id, n) VALUES (1, 100), (2, 100)").Close()
	}
	return &s
}

// ownShop is for a test that depends on generated ids, or defines something under the tables' name.
func ownShop(t *testing.T) *shop {
	t.Helper()
	return shopIn(t, sharedCluster(t))
}

func shopIn(t *testing.T, c *rig.Cluster) *shop {
	t.Helper()
	name := fmt.Sprint("t", tables.Add(1))
	s := &shop{c, t, name, "store." + name, "hq." + name}
	for _, table := range []string{s.here, s.there} {
		s.client("").Do("CREATE TABLE "+table+" (id INT AUTO_INCREMENT PRIMARY KEY, n INT NOT NULL, note LONGTEXT)", "INSERT INTO "+table+" (n) VALUES (100), (100)").Close()
	}
	return s
}

// client connects at the store.
func (s *shop) client(path string) *rig.Conn { return s.Dial(s.t, "store", path) }

// admin is client as root, who alone may make functions on a server with a binary log.
func (s *shop) admin() *rig.Conn { return rig.DialAs(s.t, testbed.Root, s.Site("store").Addr, "") }

// sql fills in HERE and THERE.
func (s *shop) sql(text string) string {
	return strings.NewReplacer("THERE", s.there, "HERE", s.here).Replace(strings.ReplaceAll(text, "WHERE", "where"))
}

func (s *shop) do(c *rig.Conn, statements ...string) *rig.Conn {
	s.t.Helper()
	for _, statement := range statements {
		c.Do(s.sql(statement))
	}
	return c
}

func (s *shop) want(c *rig.Conn, want, statement string, args ...any) {
	s.t.Helper()
	c.Want(want, s.sql(statement), args...)
}

func (s *shop) refused(c *rig.Conn, code int, because, statement string, args ...any) {
	s.t.Helper()
	if _, err := c.Rows(s.sql(statement), args...); rig.Code(err) != code || !strings.Contains(err.Error(), because) {
		s.t.Errorf("%s\n got: %v\nwant: error %d with %q", statement, err, code, because)
	}
}

const (
	debit  = "UPDATE HERE SET n = n - 10 WHERE id = 1"
	credit = "UPDATE THERE SET n = n + 10 WHERE id = 1"
)

// balances checks row 1 on the servers themselves, and that nobody holds it.
func (s *shop) balances(here, there string) {
	s.t.Helper()
	for site, want := range map[string]string{"store": here, "hq": there} {
		c := s.Direct(s.t, site)
		c.Do("SET innodb_lock_wait_timeout = 5").Want(want, "SELECT n FROM "+s.name+" WHERE id = 1 FOR UPDATE")
		c.Close()
	}
}
