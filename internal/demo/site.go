package demo

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"bstproxy/internal/testbed"
)

// site is the private server and the proxy's process.
type site struct {
	binary string
	server *testbed.Server

	proxyAddr   string
	proxy       *os.Process
	proxyExited chan struct{}
}

func (s *site) start(ctx context.Context) (err error) {
	if s.server, err = testbed.Start(ctx); err != nil {
		return err
	}
	if s.proxyAddr, err = testbed.FreeAddr(); err != nil {
		return err
	}
	return s.startProxy(ctx)
}

func (s *site) logPath() string { return filepath.Join(s.server.Dir(), "bstproxy.log") }

func (s *site) startProxy(ctx context.Context) error {
	log, err := os.Create(s.logPath())
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(s.binary, "serve", "--listen", s.proxyAddr, "--backend", s.server.DSN(),
		"--data-dir", filepath.Join(s.server.Dir(), "ledger"), "--tables", proxiedSchema+".*")
	cmd.Stdout, cmd.Stderr = log, log
	// The user's settings are meant for a real proxy.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "BSTPROXY_") })
	exited := make(chan struct{})
	if err := testbed.StartTied(cmd, func(error) { close(exited) }); err != nil {
		return err
	}
	s.proxy, s.proxyExited = cmd.Process, exited
	for timeout := time.After(patience); !strings.Contains(s.proxyLog(), "msg=serving"); {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-exited:
			return s.proxyFailure()
		case <-timeout:
			return s.proxyFailure()
		case <-time.After(pollInterval):
		}
	}
	return nil
}

func (s *site) proxyLog() string {
	log, _ := os.ReadFile(s.logPath()) // an unreadable log counts as empty
	return string(log)
}

func (s *site) proxyFailure() error {
	return fmt.Errorf("the proxy does not serve; its log:\n%s", s.proxyLog())
}

func (s *site) killProxy() {
	if s.proxy != nil {
		_ = s.proxy.Kill() // it may have exited
		<-s.proxyExited
	}
}

// crash kills both with SIGKILL, and starts them again.
func (s *site) crash(ctx context.Context) error {
	s.killProxy()
	if err := s.server.Restart(ctx); err != nil {
		return err
	}
	return s.startProxy(ctx)
}

func (s *site) close() error {
	if s.killProxy(); s.server == nil {
		return nil
	}
	return s.server.Close()
}
