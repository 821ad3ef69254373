package rig

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"testing"

	"bstproxy/internal/testbed"
	"bstproxy/internal/testbed/cluster"
)

// Cluster is several sites.
type Cluster struct{ *cluster.Cluster }

func newCluster(options cluster.Options) (*Cluster, error) {
	options.Binary = cmp.Or(options.Binary, Binary)
	c, err := cluster.Start(context.Background(), options)
	if err != nil {
		return nil, err
	}
	return &Cluster{c}, nil
}

// NewCluster starts one of the test's own.
func NewCluster(t testing.TB, options cluster.Options) *Cluster {
	t.Helper()
	c, err := newCluster(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := c.close(); err != nil {
			t.Error(err)
		}
	})
	c.showLogsOnFailure(t)
	return c
}

var sharedCluster struct {
	once    sync.Once
	cluster *Cluster
	err     error
}

// SharedCluster returns the package's running cluster, which the first call's options describe. A test that uses it must not break it.
func SharedCluster(t testing.TB, options cluster.Options) *Cluster {
	t.Helper()
	sharedCluster.once.Do(func() { sharedCluster.cluster, sharedCluster.err = newCluster(options) })
	if sharedCluster.err != nil {
		t.Fatal(sharedCluster.err)
	}
	sharedCluster.cluster.showLogsOnFailure(t)
	return sharedCluster.cluster
}

var idleClusters struct {
	sync.Mutex
	list []*Cluster
}

// BorrowCluster gives the test a cluster to itself, for it to Reform. Unless the test
// fails, a later one gets the same servers. All calls must have the same options.
func BorrowCluster(t testing.TB, options cluster.Options) *Cluster {
	t.Helper()
	c, err := takeCluster(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if !t.Failed() {
			idleClusters.Lock()
			defer idleClusters.Unlock()
			idleClusters.list = append(idleClusters.list, c)
		} else if err := c.close(); err != nil {
			t.Error(err)
		}
	})
	c.showLogsOnFailure(t)
	return c
}

func takeCluster(options cluster.Options) (*Cluster, error) {
	idleClusters.Lock()
	if len(idleClusters.list) == 0 {
		idleClusters.Unlock()
		return newCluster(options)
	}
	defer idleClusters.Unlock()
	c := idleClusters.list[0]
	idleClusters.list = idleClusters.list[1:]
	return c, nil
}

func closeClusters() (err error) {
	if sharedCluster.cluster != nil {
		err = sharedCluster.cluster.close()
	}
	for _, c := range idleClusters.list {
		err = errors.Join(err, c.close())
	}
	return err
}

func (c *Cluster) showLogsOnFailure(t testing.TB) {
	from := map[string]int{}
	for _, s := range c.All() {
		from[s.Name] = len(s.Log())
	}
	t.Cleanup(func() {
		for _, s := range c.Sites {
			if log := s.Log(); t.Failed() && len(log) > from[s.Name] {
				t.Logf("the log of %s:\n%s", s.Name, log[max(from[s.Name], len(log)-4000):])
			}
		}
	})
}

// Dial connects as the application to a site's proxy, with a path as for the function Dial.
func (c *Cluster) Dial(t testing.TB, site, path string) *Conn {
	t.Helper()
	return Dial(t, c.Site(site).Addr, path)
}

// Direct connects as root to a site's server, in the site's schema.
func (c *Cluster) Direct(t testing.TB, site string) *Conn {
	t.Helper()
	return DialAs(t, testbed.Root, c.Site(site).Server.Addr(), site)
}

func (c *Cluster) close() error {
	var errs []error
	for _, s := range c.All() {
		s.Kill()
		errs = append(errs, checkLog(s.Log()))
	}
	return errors.Join(append(errs, c.Close())...)
}
