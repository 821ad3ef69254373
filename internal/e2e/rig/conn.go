package rig

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log"
	"slices"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"

	"bstproxy/internal/testbed"
)

// Conn is one connection, made with a driver that shares no code with the proxy.
type Conn struct {
	*sql.Conn
	t  testing.TB
	db *sql.DB
}

// TryDial connects with a go-sql-driver DSN.
func TryDial(t testing.TB, dsn string) (*Conn, error) {
	c, err := Connect(t, dsn)
	if err == nil {
		t.Cleanup(c.Close)
	}
	return c, err
}

// Connect is TryDial for a connection that the caller closes.
func Connect(t testing.TB, dsn string) (*Conn, error) {
	config, err := mysql.ParseDSN(dsn)
	if err != nil {
		return nil, err
	}
	config.Logger, config.ReadTimeout = log.New(io.Discard, "", 0), cmp.Or(config.ReadTimeout, 2*patience)
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	c := &Conn{t: t, db: sql.OpenDB(connector)}
	if c.Conn, err = c.db.Conn(context.Background()); err != nil {
		return nil, errors.Join(err, c.db.Close())
	}
	return c, nil
}

// Dial connects as the application. The path is a schema and any DSN parameters, such as "bank?charset=latin1".
func Dial(t testing.TB, addr, path string) *Conn {
	t.Helper()
	return DialAs(t, testbed.App, addr, path)
}

// DialAs is Dial for any account.
func DialAs(t testing.TB, account testbed.Account, addr, path string) *Conn {
	t.Helper()
	c, err := TryDial(t, account.DSN(addr, path))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// Close hangs up.
func (c *Conn) Close() {
	_ = c.Conn.Close() // it may be broken or closed
	_ = c.db.Close()
}

// Do runs statements that must succeed.
func (c *Conn) Do(statements ...string) *Conn {
	c.t.Helper()
	for _, statement := range statements {
		if _, err := c.ExecContext(context.Background(), statement); err != nil {
			c.t.Fatalf("%.300s: %v", statement, err)
		}
	}
	return c
}

// Rows runs a query; with args, as a prepared statement. NULL reads as "NULL".
func (c *Conn) Rows(query string, args ...any) ([][]string, error) {
	rows, err := c.QueryContext(context.Background(), query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	names, err := rows.Columns()
	var table [][]string
	for err == nil && rows.Next() {
		values, targets := make([]sql.NullString, len(names)), make([]any, len(names))
		for i := range values {
			targets[i] = &values[i]
		}
		err = rows.Scan(targets...)
		row := make([]string, len(names))
		for i, v := range values {
			if row[i] = v.String; !v.Valid {
				row[i] = "NULL"
			}
		}
		table = append(table, row)
	}
	return table, errors.Join(err, rows.Err())
}

// Code returns the number of the server error in err, or 0.
func Code(err error) int {
	if refusal, ok := errors.AsType[*mysql.MySQLError](err); ok {
		return int(refusal.Number)
	}
	return 0
}

// Result is what an application learns of a statement: "1,a; 2,b" for rows,
// sorted unless it has ORDER BY; "2 affected" for a write; or "error 1062".
func (c *Conn) Result(statement string, args ...any) string {
	result, err := c.result(statement, args)
	switch {
	case Code(err) != 0:
		return fmt.Sprint("error ", Code(err))
	case err != nil:
		return "broken: " + err.Error()
	}
	return result
}

func (c *Conn) result(statement string, args []any) (string, error) {
	verb, _, _ := strings.Cut(strings.ToUpper(statement), " ")
	if slices.Contains([]string{"INSERT", "REPLACE", "UPDATE", "DELETE", "LOAD"}, verb) && !strings.Contains(statement, " RETURNING ") {
		result, err := c.ExecContext(context.Background(), statement, args...)
		if err != nil {
			return "", err
		}
		n, err := result.RowsAffected()
		return fmt.Sprint(n, " affected"), err
	}
	rows, err := c.Rows(statement, args...)
	lines := make([]string, len(rows))
	for i, row := range rows {
		lines[i] = strings.Join(row, ",")
	}
	if !strings.Contains(statement, "ORDER BY") {
		slices.Sort(lines)
	}
	return strings.Join(lines, "; "), err
}

// Want checks a statement's Result.
func (c *Conn) Want(want, statement string, args ...any) {
	c.t.Helper()
	if got := c.Result(statement, args...); got != want {
		warnings, _ := c.Rows("SHOW WARNINGS") // only to explain
		c.t.Errorf("%.300s %.100v\n got: %.500s\nwant: %.500s\n%.500v", statement, args, got, want, warnings)
	}
}

// Waits checks that a statement waits, and so ends in a lock wait timeout.
func (c *Conn) Waits(statement string, args ...any) {
	c.t.Helper()
	c.Do("SET innodb_lock_wait_timeout = 0")
	c.Want("error 1205", statement, args...)
	c.Do("SET innodb_lock_wait_timeout = DEFAULT")
}

// Await waits until a statement has the given Result.
func (c *Conn) Await(want, statement string) {
	c.t.Helper()
	got := ""
	defer func() {
		if got != want {
			c.t.Logf("its last result: %s", got)
		}
	}()
	Eventually(c.t, statement+" gives "+want, func() bool {
		got = c.Result(statement)
		return got == want
	})
}
