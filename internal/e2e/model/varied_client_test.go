package model_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-mysql-org/go-mysql/client"
	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/testbed"
)

// link is a connection by a driver that can send each type of parameter.
type link struct{ *client.Conn }

func dial(account testbed.Account, addr, schema string) (link, error) {
	c, err := client.Connect(addr, account.User, account.Password, schema, func(c *client.Conn) error {
		c.ReadTimeout = time.Minute
		return nil
	})
	return link{c}, err
}

func (l link) hangUp() {
	if l.Quit() != nil {
		_ = l.Close() // it is broken already
	}
}

func (l link) do(statements ...string) error {
	for _, sql := range statements {
		if _, err := l.Execute(sql); err != nil {
			return fmt.Errorf("%s: %w", sql, err)
		}
	}
	return nil
}

// answer is what an application learns of a command.
type answer struct {
	rows     [][]string // sorted
	affected uint64
	altered  bool // a warning says that a value was cut to fit
	code     uint16
	// These two are not compared.
	message string
	id      uint64
}

func (a answer) String() string {
	switch {
	case a.code != 0:
		return fmt.Sprint("error ", a.code)
	case a.rows != nil:
		return fmt.Sprintf("%q", a.rows)
	case a.altered:
		return fmt.Sprint(a.affected, " affected, and a value was cut")
	}
	return fmt.Sprint(a.affected, " affected")
}

// ask returns an error only if the connection has failed.
func (l link) ask(c command) (answer, error) {
	result, err := l.send(c)
	if refusal, refused := errors.AsType[*mysql.MyError](err); refused {
		return answer{code: refusal.Code, message: refusal.Message}, nil
	}
	if err != nil {
		return answer{}, fmt.Errorf("%s: %w", c.sql, err)
	}
	if result.HasResultset() {
		return answer{rows: sortedRows(result)}, nil
	}
	a := answer{affected: result.AffectedRows, id: result.InsertId}
	if result.Warnings > 0 && a.affected > 0 {
		warnings, err := l.rows("SHOW WARNINGS")
		if err != nil {
			return a, err
		}
		a.altered = slices.ContainsFunc(warnings, func(w []string) bool { return w[0] == "Warning" && (w[1] == "1264" || w[1] == "1265") })
	}
	return a, nil
}

func (l link) send(c command) (*mysql.Result, error) {
	if err := l.do(c.prelude...); err != nil {
		return nil, err
	}
	if !c.binary {
		return l.Execute(c.sql)
	}
	prepared, err := l.Prepare(c.sql)
	if err != nil {
		return nil, err
	}
	defer prepared.Close()
	args := make([]any, len(c.params))
	for i, p := range c.params {
		args[i] = p.value
	}
	return prepared.Execute(args...)
}

func (l link) rows(queries ...string) (rows [][]string, err error) {
	for _, sql := range queries {
		result, err := l.Execute(sql)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", sql, err)
		}
		rows = append(rows, sortedRows(result)...)
	}
	return rows, nil
}

func sortedRows(result *mysql.Result) [][]string {
	rows := make([][]string, len(result.Values))
	for i, values := range result.Values {
		for _, v := range values {
			if v.Type == mysql.FieldValueTypeString {
				rows[i] = append(rows[i], string(v.AsString()))
			} else {
				rows[i] = append(rows[i], v.String())
			}
		}
	}
	slices.SortFunc(rows, slices.Compare)
	return rows
}

// script spells the command for a reader.
func (c command) script() string {
	lines := strings.Join(append(slices.Clone(c.prelude), c.sql), ";\n")
	if !c.binary {
		return lines
	}
	var params []string
	for _, p := range c.params {
		params = append(params, p.about)
	}
	return "/* prepared, with (" + strings.Join(params, ", ") + ") */ " + lines
}
