package tpcc

import (
	"bytes"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/go-sql-driver/mysql"
)

// clerk runs one XA transaction after another, for a terminal or a queue of deliveries.
type clerk struct {
	*run
	conn   *sql.Conn
	screen bytes.Buffer
	owed   int // hundredths of a held decision, so that they come evenly
}

func (c *clerk) work(next func() transaction) error {
	defer func() { hangUp(c.conn) }()
	for tx := next(); tx != nil; tx = next() {
		err := c.attempt(tx)
		for ; retried(err); err = c.attempt(tx) {
			c.count(&c.result.Retries)
		}
		if err != nil && !errors.Is(err, errUnusedItem) {
			return err
		}
	}
	return nil
}

// retried is the rule for a lock wait timeout, a deadlock or a conflict with the snapshot: the same input again, at once.
func retried(err error) bool {
	refusal, refused := errors.AsType[*mysql.MySQLError](err)
	return refused && (refusal.Number == 1205 || refusal.Number == 1213 || refusal.Number == 1020)
}

// hangUp keeps the connection out of the pool, since it may be inside a transaction.
func hangUp(conn *sql.Conn) {
	if conn != nil {
		_ = conn.Raw(func(any) error { return driver.ErrBadConn }) // which is the error returned
	}
}

func (c *clerk) attempt(tx transaction) (err error) {
	if c.conn == nil {
		if c.conn, err = c.db.Conn(context.Background()); err != nil {
			return err
		}
	}
	c.screen.Reset()
	t, xid := &try{conn: c.conn, screen: &c.screen, spent: c.spent}, fmt.Sprintf("'tpcc%d'", c.xids.Add(1))
	t.write("XA START", 0, "XA START "+xid)
	if err := tx.run(t); err != nil {
		return c.rollBack(xid, err)
	}
	t.write("XA END", 0, "XA END "+xid)
	if t.adds == (Totals{}) {
		return c.commit(t, xid+" ONE PHASE")
	}
	if t.write("XA PREPARE", 0, "XA PREPARE "+xid); t.err != nil {
		return c.rollBack(xid, t.err)
	}
	if c.owed += c.HeldPercent; c.owed < 100 {
		return c.commit(t, xid)
	}
	c.owed, c.conn = c.owed-100, nil
	c.holdBack(t, xid)
	return nil
}

// rollBack returns the cause, unless the rollback fails.
func (c *clerk) rollBack(xid string, cause error) error {
	_, _ = c.conn.ExecContext(context.Background(), "XA END "+xid) // refused after a deadlock
	if _, err := c.conn.ExecContext(context.Background(), "XA ROLLBACK "+xid); err != nil {
		return fmt.Errorf("XA ROLLBACK after %s: %w", cause.Error(), err)
	}
	return cause
}

// commit never gives an error that is retried, since the transaction may have happened.
func (r *run) commit(t *try, xid string) error {
	if t.write("XA COMMIT", 0, "XA COMMIT "+xid); t.err != nil {
		return errors.New(t.err.Error())
	}
	r.committed(t.adds)
	return nil
}

// holdBack takes over the try's connection.
func (r *run) holdBack(t *try, xid string) {
	r.count(&r.result.Held)
	r.pending.Go(func() {
		defer hangUp(t.conn)
		select {
		case <-time.After(r.Hold):
		case <-r.over.Done():
		}
		if err := r.commit(t, xid); err != nil {
			r.fail(err)
		}
	})
}
