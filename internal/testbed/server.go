// Package testbed runs private MariaDB and MySQL servers for tests and for the
// demo. Each has its own directory and loopback port, and reads no option file.
package testbed

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const (
	// startTimeout is generous because crash recovery on a busy machine is slow.
	startTimeout = 2 * time.Minute
	portAttempts = 3
)

// Server is a private database server. Its methods are safe for concurrent use.
type Server struct {
	installation installation
	dir          layout
	addr         string
	extraArgs    []string

	mu      sync.Mutex
	process *process // nil while stopped
	closed  bool
}

// Start creates a server and waits until root can log in. The extra arguments
// are server options, and override the testbed's own. The context bounds only
// the start: the server runs until Kill or Close or, on Linux, until this
// process ends.
func Start(ctx context.Context, extraArgs ...string) (*Server, error) {
	binary, err := findBinary()
	if err != nil {
		return nil, err
	}
	return StartBinary(ctx, binary, extraArgs...)
}

// StartBinary is Start for a given mariadbd or mysqld.
func StartBinary(ctx context.Context, binary string, extraArgs ...string) (*Server, error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()

	inst, err := findInstallation(ctx, binary)
	if err != nil {
		return nil, err
	}
	dir, err := newLayout()
	if err != nil {
		return nil, fmt.Errorf("create the server's directory: %w", err)
	}
	s := &Server{installation: inst, dir: dir, extraArgs: extraArgs}
	if err := s.create(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Addr returns the server's host:port, which stays the same across restarts.
func (s *Server) Addr() string { return s.addr }

// DSN returns a go-sql-driver DSN for root, with no default schema.
func (s *Server) DSN() string { return Root.DSN(s.addr, "") }

// MariaDB reports whether the server is MariaDB rather than MySQL.
func (s *Server) MariaDB() bool { return s.installation.mariaDB }

// Tool returns the path of a program that came with the server, by the first of its names that is there.
func (s *Server) Tool(names ...string) (string, bool) {
	return findExecutable([]string{filepath.Join(s.installation.baseDir(), "bin")}, names...)
}

// Client returns the path of the server's own command-line client.
func (s *Server) Client() (string, bool) {
	if s.MariaDB() {
		return s.Tool("mariadb", "mysql")
	}
	return s.Tool("mysql")
}

// Dir returns the directory that holds the server's data and its log. It is
// also the only place where LOAD DATA and INTO OUTFILE may reach.
func (s *Server) Dir() string { return string(s.dir) }

// Kill crashes the server with SIGKILL and waits for it to exit. The data
// stays. Killing a stopped server does nothing.
func (s *Server) Kill() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stop()
}

// Signal sends a signal to the server, which must be running.
func (s *Server) Signal(signal os.Signal) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.process == nil {
		return os.ErrProcessDone
	}
	return s.process.cmd.Process.Signal(signal)
}

// Restart kills the server if it is running, starts it on the same port and
// data, and waits until root can log in.
func (s *Server) Restart(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return errors.New("cannot restart a closed server")
	}
	if err := s.stop(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return s.launch(ctx)
}

// Close kills the server and removes its directory. It may be called again.
func (s *Server) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	if err := s.stop(); err != nil {
		return err
	}
	return os.RemoveAll(s.Dir())
}

func (s *Server) create(ctx context.Context) error {
	if err := s.initialize(ctx); err != nil {
		return s.explain("initialize", err)
	}
	// Another process can take the port between FreeAddr and the server's bind.
	for attempt := 1; ; attempt++ {
		addr, err := FreeAddr()
		if err != nil {
			return err
		}
		s.addr = addr
		err = s.launch(ctx)
		if err == nil {
			return s.createAccounts(ctx)
		}
		if attempt == portAttempts || canListen(addr) {
			return err
		}
	}
}

func (s *Server) initialize(ctx context.Context) error {
	if copied, err := s.copyTemplate(); copied {
		return err
	}
	argv, err := s.installation.initCommand(s.dir, s.extraArgs)
	if err != nil {
		return err
	}
	p, err := spawn(argv, s.dir)
	if err != nil {
		return err
	}
	select {
	case <-p.exited:
		if p.err != nil {
			return p.err
		}
		return s.keepTemplate()
	case <-ctx.Done():
		return errors.Join(ctx.Err(), p.kill())
	}
}

// launch leaves the server either ready or stopped.
func (s *Server) launch(ctx context.Context) error {
	// awaitReady must not see the file that a killed server left.
	if err := os.RemoveAll(s.dir.pidFile()); err != nil {
		return err
	}
	argv, err := s.installation.serveCommand(s.dir, s.addr, s.extraArgs)
	if err != nil {
		return err
	}
	if s.process, err = spawn(argv, s.dir); err != nil {
		return s.explain("start", err)
	}
	if err := awaitReady(ctx, s.process, s.dir.pidFile(), s.addr); err != nil {
		return s.explain("start", errors.Join(err, s.stop()))
	}
	return nil
}

func (s *Server) stop() error {
	if s.process == nil {
		return nil
	}
	if err := s.process.kill(); err != nil {
		return fmt.Errorf("kill the server on %s: %w", s.addr, err)
	}
	s.process = nil
	return nil
}

// explain quotes the log, which is gone by the time a failed Start returns.
func (s *Server) explain(step string, err error) error {
	err = fmt.Errorf("%s %s: %w", step, s.installation.binary, err)
	if tail := s.dir.logTail(); tail != "" {
		return fmt.Errorf("%w\nthe server's log ends with:\n%s", err, tail)
	}
	return err
}
