// Command gosql is go-sql-driver, answering the requests that program_test.go describes.
package main

import (
	"bufio"
	"context"
	"database/sql"
	"encoding/hex"
	"errors"
	"fmt"
	"log"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"

	"github.com/go-sql-driver/mysql"
)

var ctx = context.Background()

type runner interface {
	ExecContext(context.Context, string, ...any) (sql.Result, error)
	QueryContext(context.Context, string, ...any) (*sql.Rows, error)
}

type client struct {
	conn *sql.Conn
	tx   *sql.Tx
	on   runner // the one or the other
	xid  string
}

func main() {
	style, host, port, schema := os.Args[1], os.Args[2], os.Args[3], os.Args[4]
	login := os.Getenv("DB_USER") + ":" + os.Getenv("DB_PASSWORD")
	db := must(sql.Open("mysql", fmt.Sprintf("%s@tcp(%s:%s)/%s?interpolateParams=%t", login, host, port, schema, style == "interpolated")))
	conn := must(db.Conn(ctx))
	c := client{conn: conn, on: conn}
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		fields := strings.Split(lines.Text(), "\t")
		reply, err := c.answer(fields[0], fields[1:])
		if refusal, ok := errors.AsType[*mysql.MySQLError](err); ok {
			reply, err = fmt.Sprint("error ", refusal.Number), nil
		}
		fmt.Println(must(reply, err))
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func (c *client) answer(verb string, args []string) (string, error) {
	switch verb {
	case "version":
		info, _ := debug.ReadBuildInfo()
		driver := info.Deps[slices.IndexFunc(info.Deps, func(m *debug.Module) bool { return strings.HasSuffix(m.Path, "/mysql") })]
		return driver.Path + " " + driver.Version, nil
	case "read":
		rows, err := c.read(args[0], values(args[1:]))
		var lines []string
		for _, row := range rows {
			lines = append(lines, strings.Join(row, ","))
		}
		return strings.Join(lines, "; "), err
	case "write":
		return c.write(args[0], values(args[1:]))
	case "begin":
		c.tx = must(c.conn.BeginTx(ctx, nil))
		c.on = c.tx
		return "ok", nil
	case "commit":
		c.on = c.conn
		return "ok", c.tx.Commit()
	case "rollback":
		c.on = c.conn
		return "ok", c.tx.Rollback()
	case "start":
		c.xid = args[0]
		return "ok", c.xa("start", c.xid)
	case "prepare":
		return c.xid, errors.Join(c.xa("end", c.xid), c.xa("prepare", c.xid))
	case "finish":
		return "ok", c.xa(args[0], c.xid)
	case "decide":
		return "ok", c.xa(args[0], args[1])
	case "recover":
		rows, err := c.read("xa recover", nil)
		var xids []string
		for _, row := range rows {
			xids = append(xids, row[3])
		}
		slices.Sort(xids)
		return strings.Join(xids, " "), err
	}
	return "", fmt.Errorf("no such request: %s", verb)
}

func values(fields []string) []any {
	all := make([]any, len(fields))
	for i, field := range fields {
		switch field[0] {
		case 'i':
			all[i] = must(strconv.Atoi(field[1:]))
		case 's':
			all[i] = field[1:]
		case 'b':
			all[i] = must(hex.DecodeString(field[1:]))
		}
	}
	return all
}

func (c *client) xa(verb, xid string) error {
	_, err := c.conn.ExecContext(ctx, "xa "+verb+" '"+xid+"'")
	return err
}

func (c *client) write(statement string, args []any) (string, error) {
	result, err := c.on.ExecContext(ctx, statement, args...)
	if err != nil {
		return "", err
	}
	reply := fmt.Sprint(must(result.RowsAffected()), " affected")
	if id := must(result.LastInsertId()); id != 0 {
		reply += fmt.Sprint(", id ", id)
	}
	return reply, nil
}

func (c *client) read(query string, args []any) ([][]string, error) {
	rows, err := c.on.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var table [][]string
	for rows.Next() {
		cells := make([]any, len(must(rows.Columns())))
		for i := range cells {
			cells[i] = new(sql.NullString)
		}
		if err := rows.Scan(cells...); err != nil {
			return nil, err
		}
		row := slices.Repeat([]string{"NULL"}, len(cells))
		for i, cell := range cells {
			if cell := cell.(*sql.NullString); cell.Valid {
				row[i] = cell.String
			}
		}
		table = append(table, row)
	}
	return table, rows.Err()
}
