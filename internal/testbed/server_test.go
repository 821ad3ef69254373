package testbed

import (
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func start(t *testing.T, extraArgs ...string) *Server {
	t.Helper()
	s, err := Start(t.Context(), extraArgs...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

// connect returns a pool of one connection, so that statements share a session.
func connect(t *testing.T, s *Server) *sql.DB {
	t.Helper()
	db, err := sql.Open("mysql", s.DSN())
	if err != nil {
		t.Fatal(err)
	}
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { db.Close() })
	return db
}

func execute(t *testing.T, db *sql.DB, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		if _, err := db.ExecContext(t.Context(), statement); err != nil {
			t.Fatalf("%s: %v", statement, err)
		}
	}
}

func selectOne(t *testing.T, db *sql.DB, expression string) string {
	t.Helper()
	var value string
	if err := db.QueryRowContext(t.Context(), "SELECT "+expression).Scan(&value); err != nil {
		t.Fatalf("SELECT %s: %v", expression, err)
	}
	return value
}

func wantErrorWith(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one with %q", err, text)
	}
}

func wantEmptyDir(t *testing.T, dir string) {
	t.Helper()
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("%s holds %v (%v), want nothing", dir, left, err)
	}
}

func TestServerSettings(t *testing.T) {
	// Longer than a socket's path may be.
	tmp := filepath.Join(t.TempDir(), strings.Repeat("long", 30))
	if err := os.Mkdir(tmp, 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("TMPDIR", tmp)
	s := start(t, "--max-connections=77", "--lower_case_table_names=1", "--log-bin=binlog")
	db := connect(t, s)

	for expression, want := range map[string]string{
		"@@character_set_server":                   "utf8mb4",
		"@@max_allowed_packet":                     "67108864",
		"@@innodb_flush_log_at_trx_commit":         "1",
		"@@max_connections":                        "77",
		"@@lower_case_table_names":                 "1",
		"@@log_bin":                                "1",
		"@@tmpdir":                                 s.dir.tmp(),
		"CONCAT(@@bind_address, ':', @@port)":      s.Addr(),
		"COUNT(*) FROM mysql.user WHERE user = ''": "0",
	} {
		if got := selectOne(t, db, expression); got != want {
			t.Errorf("%s = %s, want %s", expression, got, want)
		}
	}
	if version := selectOne(t, db, "VERSION()"); strings.Contains(version, "MariaDB") != s.MariaDB() {
		t.Errorf("MariaDB() = %t for version %s", s.MariaDB(), version)
	}
}

func TestServerLifecycle(t *testing.T) {
	s := start(t)
	execute(t, connect(t, s),
		"CREATE DATABASE shop",
		"CREATE TABLE shop.stock (id INT PRIMARY KEY)",
		"INSERT INTO shop.stock VALUES (1)",
		"XA START 'x'", "INSERT INTO shop.stock VALUES (2)", "XA END 'x'", "XA PREPARE 'x'",
	)

	for range 2 {
		if err := s.Kill(); err != nil {
			t.Fatal(err)
		}
	}
	squatter, err := net.Listen("tcp", s.Addr())
	if err != nil {
		t.Fatalf("a killed server still holds its port: %v", err)
	}
	wantErrorWith(t, s.Restart(t.Context()), "Address already in use")
	squatter.Close()

	// First from stopped, then from running.
	for range 2 {
		if err := s.Restart(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	db := connect(t, s)
	execute(t, db, "XA COMMIT 'x'")
	if got := selectOne(t, db, "GROUP_CONCAT(id ORDER BY id) FROM shop.stock"); got != "1,2" {
		t.Errorf("rows after the crashes = %s, want the committed and the prepared one", got)
	}

	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(s.Dir()); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("stat of a closed server's directory = %v, want it gone", err)
	}
	wantErrorWith(t, s.Restart(t.Context()), "closed")
}

func TestFailedStartQuotesTheLog(t *testing.T) {
	tmp := t.TempDir()
	t.Setenv("TMPDIR", tmp)
	_, err := Start(t.Context(), "--no-such-option")
	wantErrorWith(t, err, "unknown option '--no-such-option'")
	wantEmptyDir(t, tmp)
}

func TestCanceledStartLeavesNothing(t *testing.T) {
	tmp := t.TempDir()
	t.Setenv("TMPDIR", tmp)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go func() {
		defer cancel()
		for ctx.Err() == nil {
			if files, _ := filepath.Glob(filepath.Join(tmp, "*", "data", "*")); len(files) > 0 {
				return
			}
			time.Sleep(time.Millisecond)
		}
	}()
	if _, err := Start(ctx); !errors.Is(err, context.Canceled) {
		t.Fatalf("got error %v, want the cancellation", err)
	}
	wantEmptyDir(t, tmp)
}
