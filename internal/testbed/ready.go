package testbed

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/go-sql-driver/mysql"
)

const (
	pollInterval = 25 * time.Millisecond
	loginTimeout = 5 * time.Second
)

// awaitReady waits until root can log in to the server that p runs.
func awaitReady(ctx context.Context, p *process, pidFile, addr string) error {
	for {
		// The server writes this file after it binds, so we never log in to a
		// stranger that holds the port.
		_, err := os.Stat(pidFile)
		if err == nil {
			err = logIn(ctx, addr)
		}
		if err == nil {
			return nil
		}
		select {
		case <-p.exited:
			return fmt.Errorf("the server ended before it was ready: %s", p.cmd.ProcessState)
		case <-ctx.Done():
			return fmt.Errorf("%w while the server was not ready: %w", ctx.Err(), err)
		case <-time.After(pollInterval):
		}
	}
}

func logIn(ctx context.Context, addr string) error {
	cfg := mysql.NewConfig()
	cfg.User, cfg.Net, cfg.Addr = "root", "tcp", addr
	cfg.Logger = &mysql.NopLogger{} // early failures are expected
	connector, err := mysql.NewConnector(cfg)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	conn, err := connector.Connect(ctx)
	if err != nil {
		return err
	}
	return conn.Close()
}
