package rig

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"bstproxy/internal/testbed"
)

// Site is a server and the proxy before it.
type Site struct {
	Server *testbed.Server
	// Addr is where the proxy listens, and Backend where it finds the server.
	Addr, Backend string
	// Args are the flags of serve, besides the addresses and the data directory.
	Args []string
	// Env is added to the proxy's environment.
	Env []string

	proxy   testbed.Proxy
	schemas atomic.Int64
}

// maxSchemas is how many times a site's Schema can be called.
const maxSchemas = 400

func newSite(serverArgs ...string) (*Site, error) {
	server, err := testbed.Start(context.Background(), serverArgs...)
	if err != nil {
		return nil, err
	}
	s := &Site{Server: server, Backend: server.Addr(), proxy: testbed.Proxy{Binary: Binary, LogPath: filepath.Join(server.Dir(), "proxy.log")}}
	tables := []string{"bank.*"}
	for i := range maxSchemas {
		tables = append(tables, fmt.Sprintf("s%d.*", i+1))
	}
	s.Args = []string{"--grace", "10ms", "--tables", strings.Join(tables, ",")}
	if s.Addr, err = testbed.FreeAddr(); err != nil {
		return nil, errors.Join(err, server.Close())
	}
	return s, nil
}

// NewSite starts a server of the test's own. Its proxy, once started, has BST on
// for the schema bank and for those that Schema makes, with a grace of 10 ms.
func NewSite(t testing.TB, serverArgs ...string) *Site {
	t.Helper()
	s, err := newSite(serverArgs...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		s.showLogOnFailure(t, 0)
		if err := s.close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

var shared struct {
	once sync.Once
	site *Site
	err  error
}

// Shared returns the package's running site. A test that uses it must not restart it.
func Shared(t testing.TB) *Site {
	t.Helper()
	shared.once.Do(func() {
		if shared.site, shared.err = newSite(); shared.err == nil {
			shared.err = shared.site.TryStart()
		}
	})
	if shared.err != nil {
		t.Fatal(shared.err)
	}
	from := len(shared.site.Log())
	t.Cleanup(func() { shared.site.showLogOnFailure(t, from) })
	return shared.site
}

func (s *Site) showLogOnFailure(t testing.TB, from int) {
	if log := s.Log(); t.Failed() {
		t.Logf("the proxy's log:\n%s", log[max(from, len(log)-6000):])
	}
}

// Root connects to the server as its administrator.
func (s *Site) Root(t testing.TB) *Conn {
	t.Helper()
	return DialAs(t, testbed.Root, s.Server.Addr(), "")
}

// LedgerDir is the proxy's data directory.
func (s *Site) LedgerDir() string { return filepath.Join(s.Server.Dir(), "ledger") }

// Log returns what the proxy has written in all its runs.
func (s *Site) Log() string { return s.proxy.Log() }

// Process is the proxy's.
func (s *Site) Process() *testbed.Proxy { return &s.proxy }

// Pid is the id of the proxy's process.
func (s *Site) Pid() int { return s.proxy.Process().Pid }

func (s *Site) configured() *testbed.Proxy {
	s.proxy.Args = append([]string{"--listen", s.Addr, "--backend", testbed.ProxyAccount.DSN(s.Backend, ""), "--data-dir", s.LedgerDir()}, s.Args...)
	s.proxy.Env = s.Env
	return &s.proxy
}

// Launch starts the proxy without waiting for it.
func (s *Site) Launch() error { return s.configured().Launch() }

// TryStart starts or restarts the proxy, and returns once it serves. If it exits, the error has its output.
func (s *Site) TryStart() error { return s.configured().Start(context.Background()) }

// Start is TryStart for a start that must succeed.
func (s *Site) Start(t testing.TB) *Site {
	t.Helper()
	if err := s.TryStart(); err != nil {
		t.Fatal(err)
	}
	return s
}

// KillProxy is kill -9.
func (s *Site) KillProxy() { s.proxy.Kill() }

// Crash kills the proxy and the server, and starts both again.
func (s *Site) Crash(t testing.TB) {
	t.Helper()
	s.KillProxy()
	if err := s.Server.Restart(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.Start(t)
}

var faults = regexp.MustCompile(`(WARNING: DATA RACE|internal fault|panic: |fatal error: )(.*\n){0,60}`)

func (s *Site) close() error {
	s.KillProxy()
	return errors.Join(checkLog(s.Log()), s.Server.Close())
}

func checkLog(log string) error {
	if fault := faults.FindString(log); fault != "" {
		return fmt.Errorf("the proxy has had a fault: %s", fault)
	}
	return nil
}
