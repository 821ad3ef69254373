package demo

import (
	"context"
	"path/filepath"

	"bstproxy/internal/testbed"
)

// site is the first act's private server and proxy.
type site struct {
	server    *testbed.Server
	proxy     testbed.Proxy
	proxyAddr string
}

func (s *site) start(ctx context.Context, binary string) (err error) {
	if s.server, err = testbed.Start(ctx); err != nil {
		return err
	}
	if s.proxyAddr, err = testbed.FreeAddr(); err != nil {
		return err
	}
	s.proxy = testbed.Proxy{Binary: binary, LogPath: filepath.Join(s.server.Dir(), "bstproxy.log"), Args: []string{
		"--listen", s.proxyAddr, "--backend", testbed.ProxyAccount.DSN(s.server.Addr(), ""),
		"--data-dir", filepath.Join(s.server.Dir(), "ledger"), "--tables", proxiedSchema + ".*",
	}}
	return s.proxy.Start(ctx)
}

// crash kills both with SIGKILL, and starts them again.
func (s *site) crash(ctx context.Context) error {
	s.proxy.Kill()
	if err := s.server.Restart(ctx); err != nil {
		return err
	}
	return s.proxy.Start(ctx)
}

func (s *site) close() error {
	if s.proxy.Kill(); s.server == nil {
		return nil
	}
	return s.server.Close()
}
