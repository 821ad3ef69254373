package bench

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/go-sql-driver/mysql"

	"bstproxy/internal/bench/tpcc"
	"bstproxy/internal/testbed"
)

// tpccSite is a server that starts each turn on a copy of the same files, which have no triggers.
type tpccSite struct {
	server        *testbed.Server
	proxy         *testbed.Proxy
	addr, version string // addr is the proxy's
	loaded        tpcc.Totals
	sizes         tableSizes
}

// tpccFigures are those of one turn.
type tpccFigures struct {
	tpcc.Result
	cost tpccCost
	tpccWatch
}

func withTPCCSite(ctx context.Context, env Env, o tpcc.Options, grace time.Duration, work func(*tpccSite) error) (err error) {
	// A warehouse takes about 100 MB, and the buffer pool is to hold them all as they grow.
	options := append(testbed.RedoLog(32+96/o.Shrink), fmt.Sprintf("--innodb-buffer-pool-size=%dM", 64+256*o.Warehouses/o.Shrink),
		"--innodb-buffer-pool-dump-at-shutdown=0", "--innodb-flush-log-at-trx-commit=1")
	server, err := testbed.Start(ctx, options...)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	s := &tpccSite{server: server}
	if s.addr, err = testbed.FreeAddr(); err != nil {
		return err
	}
	s.proxy = &testbed.Proxy{
		Binary: env.Binary, LogPath: filepath.Join(server.Dir(), "proxy.log"),
		Args: []string{"--listen", s.addr, "--backend", server.DSN(), "--data-dir", s.ledgerDir(), "--tables", tpcc.Schema + ".*", "--grace", grace.String()},
	}
	if err := s.load(ctx, o); err != nil {
		return err
	}
	return work(s)
}

func (s *tpccSite) ledgerDir() string { return filepath.Join(s.server.Dir(), "ledger") }

// inTPCC sends each statement as text, and ends a lock wait before our patience does.
func inTPCC(config *mysql.Config) {
	config.DBName, config.InterpolateParams = tpcc.Schema, true
	config.Params = map[string]string{"innodb_lock_wait_timeout": strconv.Itoa(int(patience.Seconds()) * 2 / 3)}
}

// withPool is for work on whole tables, which may take any time.
func (s *tpccSite) withPool(schema string, work func(*sql.DB) error) error {
	db, err := pool(s.server.Addr(), func(config *mysql.Config) { config.DBName, config.ReadTimeout = schema, 0 })
	if err != nil {
		return err
	}
	return errors.Join(work(db), db.Close())
}

func (s *tpccSite) load(ctx context.Context, o tpcc.Options) (err error) {
	if err := s.withPool("", func(db *sql.DB) error { return tpcc.Populate(ctx, db, o.Scale, o.Seed) }); err != nil {
		return err
	}
	if err := s.withPool(tpcc.Schema, func(db *sql.DB) (err error) {
		if s.loaded, err = tpcc.ReadTotals(ctx, db); err == nil {
			s.sizes, err = readTableSizes(ctx, db)
		}
		return err
	}); err != nil {
		return err
	}
	if s.version, err = valueAt[string](ctx, s.server.Addr(), "SELECT VERSION()"); err != nil {
		return err
	}
	return s.server.Save(ctx)
}

// reset returns the address for the terminals.
func (s *tpccSite) reset(ctx context.Context, bst bool) (addr string, err error) {
	if err := errors.Join(s.server.Restore(ctx), os.RemoveAll(s.ledgerDir())); err != nil {
		return "", err
	}
	// Counting the rows fills the buffer pool.
	if err := s.withPool(tpcc.Schema, func(db *sql.DB) error {
		_, err := readTableSizes(ctx, db)
		return err
	}); err != nil {
		return "", err
	}
	if !bst {
		return s.server.Addr(), nil
	}
	return s.addr, s.proxy.Start(ctx)
}

func (s *tpccSite) turn(ctx context.Context, o tpcc.Options, bst bool) (f tpccFigures, err error) {
	defer s.proxy.Kill()
	addr, err := s.reset(ctx, bst)
	if err != nil {
		return f, err
	}
	terminals, err := pool(addr, inTPCC)
	if err != nil {
		return f, err
	}
	defer terminals.Close()
	f.cost, err = s.costOf(ctx, bst, func() (err error) {
		run := func() (err error) {
			f.Result, err = tpcc.Run(ctx, terminals, o)
			return err
		}
		if !bst {
			return run()
		}
		f.tpccWatch, err = s.watch(ctx, run)
		return err
	})
	if err == nil {
		err = s.checkClean(ctx, addr, bst)
	}
	if err != nil {
		return f, err
	}
	return f, s.withPool(tpcc.Schema, func(db *sql.DB) error { return tpcc.Check(ctx, db, o.Scale, s.loaded.Plus(f.Added)) })
}
