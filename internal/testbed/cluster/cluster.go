// Package cluster runs a private cluster on loopback: real proxies before real
// servers, for tests, the demo and the benchmarks.
package cluster

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	_ "github.com/go-sql-driver/mysql" // for database/sql

	"bstproxy/internal/coordinator/certs"
	"bstproxy/internal/testbed"
)

// Options describe a cluster. Each site with data owns the schema of its own name, whose tables have BST.
type Options struct {
	Binary          string
	Data, Witnesses []string
	Protocol        string // as in the settings, or PresumedCommit
	TLS             bool
	// Each of these is 0 for its default.
	Timeout, Grace, AdjournAfter time.Duration
	// Relays puts a testbed.Relay on each link between proxies, and between each proxy and its server.
	Relays     bool
	ServerArgs []string
	// Servers has, by site, a mariadbd or mysqld to run in place of the usual one.
	Servers map[string]string
	// Account is the proxies' own, and testbed.ProxyAccount by default.
	Account testbed.Account
}

// PresumedCommit is the Protocol for 2PC with presumed commit.
const PresumedCommit = "2pc-commit"

// Site is one proxy, and unless it is a witness, its server.
type Site struct {
	*testbed.Proxy
	Name   string
	Addr   string // for clients
	Server *testbed.Server
	// ToServer and ToPeer are there with Options.Relays.
	ToServer *testbed.Relay
	ToPeer   map[string]*testbed.Relay
	// Settings is written to the config file by Start. It may be changed between starts.
	Settings Settings

	peerAddr string
	dir      string
	logStart int // of the latest run
}

// Cluster is not safe for concurrent use, but for Cut and Heal.
type Cluster struct {
	Sites   []*Site
	all     []*Site // also those that Reform has left out
	options Options
	dir     string
}

// Start returns once every site has reached every other. Root and App may work everywhere.
func Start(ctx context.Context, options Options) (*Cluster, error) {
	dir, err := os.MkdirTemp("", "bstproxy-cluster")
	if err != nil {
		return nil, err
	}
	c := &Cluster{options: options, dir: dir}
	if err := c.start(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) start(ctx context.Context) error {
	if err := c.form(ctx, slices.Concat(c.options.Data, c.options.Witnesses)); err != nil {
		return err
	}
	return c.Restart(ctx)
}

// form makes the sites of these names that are still missing, and gives all of them settings.
func (c *Cluster) form(ctx context.Context, names []string) error {
	var newData []*Site
	c.Sites = nil
	for _, name := range names {
		i := slices.IndexFunc(c.all, func(s *Site) bool { return s.Name == name })
		if i < 0 {
			if err := c.add(name); err != nil {
				return err
			}
			if i = len(c.all) - 1; !slices.Contains(c.options.Witnesses, name) {
				newData = append(newData, c.all[i])
			}
		}
		c.Sites = append(c.Sites, c.all[i])
	}
	if err := each(newData, func(s *Site) error { return s.startServer(ctx, c.options.Servers[s.Name], c.options.ServerArgs) }); err != nil {
		return err
	}
	for _, s := range c.Sites {
		if err := c.configure(s); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cluster) add(name string) (err error) {
	s := &Site{Name: name, dir: filepath.Join(c.dir, name), ToPeer: map[string]*testbed.Relay{}}
	s.Proxy = &testbed.Proxy{Binary: c.options.Binary, LogPath: s.dir + ".log", Args: []string{"--config", s.dir + ".json"}}
	c.all = append(c.all, s)
	if s.Addr, err = testbed.FreeAddr(); err != nil {
		return err
	}
	if s.peerAddr, err = testbed.FreeAddr(); err == nil && c.options.TLS {
		_, err = certs.Generate(c.dir, []string{name}, certs.Options{Days: 1})
	}
	return err
}

func each(sites []*Site, work func(*Site) error) error {
	var running sync.WaitGroup
	errs := make([]error, len(sites))
	for i, s := range sites {
		running.Go(func() { errs[i] = work(s) })
	}
	running.Wait()
	return errors.Join(errs...)
}

func (s *Site) startServer(ctx context.Context, binary string, args []string) (err error) {
	if binary == "" {
		s.Server, err = testbed.Start(ctx, args...)
	} else {
		s.Server, err = testbed.StartBinary(ctx, binary, args...)
	}
	if err != nil {
		return err
	}
	db, err := sql.Open("mysql", s.Server.DSN())
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.ExecContext(ctx, "CREATE DATABASE `"+s.Name+"`")
	return err
}

// Restart kills and starts every proxy, and returns once each has reached every other.
func (c *Cluster) Restart(ctx context.Context) error {
	for _, s := range c.Sites {
		s.Kill()
	}
	if err := each(c.Sites, func(s *Site) error { return s.Start(ctx) }); err != nil {
		return err
	}
	return c.AwaitLinks(ctx)
}

// AwaitLinks returns once every site reaches every other.
func (c *Cluster) AwaitLinks(ctx context.Context) error {
	deadline := time.Now().Add(time.Minute)
	for _, s := range c.Sites {
		for _, other := range c.Sites {
			for ; other != s && !s.reaches(other.Name); time.Sleep(5 * time.Millisecond) {
				if ctx.Err() != nil || time.Now().After(deadline) {
					return errors.Join(ctx.Err(), fmt.Errorf("%s does not reach %s: %s", s.Name, other.Name, s.Log()[s.logStart:]))
				}
			}
		}
	}
	return nil
}

func (s *Site) reaches(other string) bool {
	log := s.Log()[s.logStart:]
	return strings.LastIndex(log, `msg="reached a site" site=`+other+"\n") > strings.LastIndex(log, `msg="a site cannot be reached" site=`+other+" ")
}

// Reform makes a new cluster that reuses this one's servers. A site that is new has data. The
// proxies have new ledgers and settings, and await Restart.
func (c *Cluster) Reform(ctx context.Context, protocol string, timeout, grace time.Duration, sites ...string) error {
	c.options.Protocol, c.options.Timeout, c.options.Grace = protocol, timeout, grace
	for _, s := range c.all {
		s.Kill()
		if err := errors.Join(os.RemoveAll(s.dir), s.closeRelays()); err != nil {
			return err
		}
	}
	return c.form(ctx, sites)
}

func (s *Site) closeRelays() error {
	var errs []error
	for _, relay := range s.ToPeer {
		errs = append(errs, relay.Close())
	}
	if s.ToServer != nil {
		errs = append(errs, s.ToServer.Close())
	}
	s.ToPeer, s.ToServer = map[string]*testbed.Relay{}, nil
	return errors.Join(errs...)
}

// SetProtocol takes effect at each proxy's next start. Only CLCP has witnesses.
func (c *Cluster) SetProtocol(protocol string) {
	for _, s := range c.Sites {
		s.Settings.Cluster.setProtocol(protocol)
	}
}

// Site returns nil for a name that the cluster lacks.
func (c *Cluster) Site(name string) *Site {
	if i := slices.IndexFunc(c.Sites, func(s *Site) bool { return s.Name == name }); i >= 0 {
		return c.Sites[i]
	}
	return nil
}

// All lists the sites, also those that Reform has left out.
func (c *Cluster) All() []*Site { return c.all }

// LedgerDir is the proxy's data directory.
func (s *Site) LedgerDir() string { return s.dir }

// Cut silences the links between a site and the others named, or all others.
func (c *Cluster) Cut(site string, others ...string) {
	for name, relay := range c.Site(site).ToPeer {
		if len(others) == 0 || slices.Contains(others, name) {
			relay.Cut()
			c.Site(name).ToPeer[site].Cut()
		}
	}
}

// Heal mends all links between sites.
func (c *Cluster) Heal() {
	for _, s := range c.Sites {
		for _, relay := range s.ToPeer {
			relay.Heal()
		}
	}
}

// Close leaves no process and no file behind.
func (c *Cluster) Close() error {
	var errs []error
	for _, s := range c.all {
		s.Kill()
		errs = append(errs, s.closeRelays())
		if s.Server != nil {
			errs = append(errs, s.Server.Close())
		}
	}
	return errors.Join(append(errs, os.RemoveAll(c.dir))...)
}
