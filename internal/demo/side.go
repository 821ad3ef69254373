package demo

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"bstproxy/internal/testbed"
)

const patience = 30 * time.Second

// side is a client in the story, of a server or of a proxy.
type side struct {
	name, addr, schema string
	// lockWait is its innodb_lock_wait_timeout.
	lockWait time.Duration
	db       *sql.DB
}

// connect replaces the side's connection.
func (s *side) connect(schema string) error {
	s.hangUp()
	config := mysql.NewConfig()
	config.User, config.Passwd = testbed.App.User, testbed.App.Password
	config.Net, config.Addr, config.DBName = "tcp", s.addr, schema
	config.ReadTimeout, config.Logger = patience, &mysql.NopLogger{}
	config.Params = map[string]string{"innodb_lock_wait_timeout": fmt.Sprint(int(s.lockWait.Seconds()))}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return err
	}
	s.db = sql.OpenDB(connector)
	s.db.SetMaxOpenConns(1) // an XA transaction belongs to its connection
	return nil
}

func (s *side) hangUp() {
	if s.db != nil {
		_ = s.db.Close() // its server may have been killed
	}
}

// run describes what a statement gave. The server's refusal is a result, not an error.
func (s *side) run(ctx context.Context, statement string) (string, error) {
	result, err := s.describe(ctx, statement)
	if refusal, ok := errors.AsType[*mysql.MySQLError](err); ok {
		message, _, _ := strings.Cut(refusal.Message, ";")
		return fmt.Sprintf("ERROR %d: %s", refusal.Number, message), nil
	}
	return result, err
}

func (s *side) describe(ctx context.Context, statement string) (string, error) {
	switch {
	case strings.HasPrefix(statement, "SELECT"):
		rows, err := s.rows(ctx, statement)
		lines := make([]string, len(rows))
		for i, row := range rows {
			lines[i] = strings.Join(row, " if ")
		}
		slices.Sort(lines)
		return strings.Join(lines, ", "), err
	case strings.HasPrefix(statement, "SHOW BST OUTCOME"):
		var id, outcome string
		err := s.db.QueryRowContext(ctx, statement).Scan(&id, &outcome)
		return outcome, err
	case statement == "XA RECOVER":
		rows, err := s.rows(ctx, statement)
		var xids []string
		for _, row := range rows {
			if xid := row[len(row)-1]; strings.HasPrefix(xid, s.name) {
				xids = append(xids, xid)
			}
		}
		slices.Sort(xids)
		return strings.Join(xids, ", "), err
	}
	result, err := s.db.ExecContext(ctx, statement)
	if err != nil || !strings.HasPrefix(statement, "UPDATE") {
		return "OK", err
	}
	changed, err := result.RowsAffected()
	return fmt.Sprintf("OK, %d changed", changed), err
}

func (s *side) rows(ctx context.Context, query string) (table [][]string, err error) {
	rows, err := s.db.QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	names, err := rows.Columns()
	for err == nil && rows.Next() {
		values, targets := make([]sql.RawBytes, len(names)), make([]any, len(names))
		for i := range values {
			targets[i] = &values[i]
		}
		err = rows.Scan(targets...)
		row := make([]string, len(names))
		for i, value := range values {
			row[i] = string(value)
		}
		table = append(table, row)
	}
	return table, errors.Join(err, rows.Err())
}
