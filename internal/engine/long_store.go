package engine

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// LongStore keeps long transactions in the backend, so that they last just as long as their steps do.
//
// A step's row is written in the step's own transaction, and so under its account. That is why it is in the
// step's schema, and why it is signed: others who may write there must not choose what that account runs.
type LongStore struct {
	e      *Engine
	secret []byte
	tables sync.Map // of the schemas whose table of steps is known to be usable
}

// StoredStep names a row of a table of steps.
type StoredStep struct {
	Schema, Txn string
	Number      int
	Ticket      uint64
}

const stepTableName = catalog.Prefix + "steps"

func stepTable(schema string) rewriter.Name {
	return rewriter.Name{Schema: schema, Name: stepTableName}
}

func (s StoredStep) from() string {
	return fmt.Sprintf(" FROM %s WHERE txn = X'%x' AND step = %d LIMIT 1", stepTable(s.Schema).SQL(), s.Txn, s.Number)
}

func (l *LongStore) sign(s StoredStep, compensation []byte) []byte {
	signature := hmac.New(sha256.New, l.secret)
	signature.Write(fmt.Appendf(nil, "%q %q %d %d %s", strings.ToLower(s.Schema), s.Txn, s.Number, s.Ticket, compensation))
	return signature.Sum(nil)
}

const secretRecord = "secret"

// OpenLongStore returns what is stored too. Numbers from first on are the caller's, and above any that it had before.
func (e *Engine) OpenLongStore() (l *LongStore, records map[string][]byte, steps []StoredStep, first uint64, err error) {
	l = &LongStore{e: e}
	err = e.workers.with(func(c *conn) (err error) {
		if records, err = readLongRecords(c); err == nil && records[secretRecord] == nil {
			records[secretRecord] = []byte(rand.Text())
			err = execute(c, "CREATE TABLE IF NOT EXISTS _bst.long_records (name VARBINARY(128) PRIMARY KEY, value LONGBLOB NOT NULL) ENGINE=InnoDB",
				fmt.Sprintf("INSERT INTO _bst.long_records VALUES ('%s', '%s')", secretRecord, records[secretRecord]))
		}
		if err != nil {
			return err
		}
		l.secret = records[secretRecord]
		delete(records, secretRecord)
		steps, err = l.readSteps(c)
		return err
	})
	if err != nil {
		return nil, nil, nil, 0, err
	}
	return l, records, steps, uint64(e.reserve(1 << (numberBits - 4))), nil
}

// tableMissing reports whether a statement has failed for want of its table.
func tableMissing(err error) bool {
	const noSchema = 1049
	return wire.Code(err) == codeNoTable || wire.Code(err) == noSchema
}

func readLongRecords(c *conn) (map[string][]byte, error) {
	records := map[string][]byte{}
	rows, err := c.queryAt(readCommitted, "SELECT name, value FROM _bst.long_records")
	for _, row := range rows {
		records[string(row[0])] = row[1]
	}
	if tableMissing(err) {
		err = nil
	}
	return records, err
}

func (l *LongStore) readSteps(c *conn) ([]StoredStep, error) {
	schemas, err := c.queryDictionary("SELECT table_schema FROM information_schema.tables WHERE table_name = '" + stepTableName + "'")
	steps := map[string]StoredStep{}
	for _, schema := range schemas {
		table := stepTable(string(schema[0]))
		rows, err := c.queryAt(readCommitted, "SELECT txn, step, ticket, compensation, signature FROM "+table.SQL())
		if err != nil {
			return nil, fmt.Errorf("reading %s: %w", table, err)
		}
		for _, row := range rows {
			s := StoredStep{table.Schema, string(row[0]), int(row.Int(1)), uint64(row.Int(2))}
			name, genuine := fmt.Sprint(s.Txn, "/", s.Number), hmac.Equal(row[4], l.sign(s, row[3]))
			// One that is not genuine stays a step, so that its compensation fails and is not forgotten.
			if _, has := steps[name]; genuine || !has {
				steps[name] = s
			}
			if !genuine {
				l.e.Log.Warn("a step of a long transaction has been altered or copied", "table", table.String(), "step", name)
			}
		}
	}
	return slices.Collect(maps.Values(steps)), err
}

// Write sets records, or deletes those that are nil, and removes steps, in one transaction. It can be repeated.
func (l *LongStore) Write(records map[string][]byte, discards []StoredStep) error {
	const statementSize = 256 << 10
	var statements, rows, names []string
	size := 0
	cut := func() {
		if len(rows) > 0 {
			statements = append(statements, "REPLACE INTO _bst.long_records VALUES "+strings.Join(rows, ","))
		}
		if len(names) > 0 {
			statements = append(statements, "DELETE FROM _bst.long_records WHERE name IN ("+strings.Join(names, ",")+")")
		}
		rows, names, size = nil, nil, 0
	}
	for name, value := range records {
		if value == nil {
			names = append(names, fmt.Sprintf("X'%x'", name))
		} else {
			rows = append(rows, fmt.Sprintf("(X'%x', X'%x')", name, value))
		}
		if size += len(name) + len(value); size > statementSize {
			cut()
		}
	}
	cut()
	return l.e.workers.with(func(c *conn) error {
		return c.transaction(readCommitted, func() error {
			for _, s := range discards {
				if err := c.exec("DELETE" + s.from()); err != nil && !tableMissing(err) {
					return err
				}
			}
			return execute(c, statements...)
		})
	})
}

// makeTable also finds out whether the proxy will be able to remove a row.
func (l *LongStore) makeTable(schema string) error {
	if _, made := l.tables.Load(schema); made {
		return nil
	}
	table := stepTable(schema)
	err := l.e.helpers.with(func(c *conn) error {
		err := c.exec("DELETE FROM " + table.SQL() + " WHERE FALSE")
		if tableMissing(err) {
			err = c.exec("CREATE TABLE IF NOT EXISTS " + table.SQL() + " (txn VARBINARY(64) NOT NULL, step INT NOT NULL, ticket BIGINT NOT NULL," +
				" compensation LONGBLOB NOT NULL, signature BINARY(32) NOT NULL, PRIMARY KEY (txn, step)) ENGINE=InnoDB")
		}
		if err == nil {
			return nil
		}
		if g, failure := readGrants(c); failure == nil && g.missing(schema, "CREATE", "DELETE") != "" {
			return wire.Errorf(codeDenied, "The proxy cannot keep steps in %s; it needs %s", table, g.missing(schema, "CREATE", "DELETE", "DROP"))
		}
		return wire.Errorf(codeGeneral, "The proxy cannot keep steps in %s: %s", table, err.Error())
	})
	if err != nil {
		return err
	}
	// keepSteps guards only a table that the catalog has.
	if err := l.e.syncSchema(0); err != nil {
		return wire.Errorf(codeGeneral, "bstproxy cannot read the schema: %s", err.Error())
	}
	l.tables.Store(schema, true)
	return nil
}

// read returns nil for a step that has no row.
func (l *LongStore) read(s StoredStep) (row wire.Row, err error) {
	err = l.e.helpers.with(func(c *conn) error {
		rows, err := c.queryAt(readCommitted, "SELECT compensation, signature"+s.from())
		if len(rows) > 0 {
			row = rows[0]
		}
		return err
	})
	if err == nil || tableMissing(err) {
		err = l.e.flushEnd(true) // what it has seen may be the work of a commit that was cut off
	}
	return row, err
}
