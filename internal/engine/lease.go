package engine

import (
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"bstproxy/internal/wire"
)

// lease is a named lock that one proxy at a time holds in the backend.
//
// Every connection of that proxy, its clients' too, holds a named lock as a mark.
// A successor ends the marked connections before it recovers, since a statement
// of a dead proxy can still be running, or waiting for a lock.
type lease struct {
	mu    sync.Mutex
	conn  *conn
	quiet map[string]bool // the quiet locks that it holds
	term  string          // a lock whose name no other holder of the lease has
}

var errLeaseLost = errors.New("this proxy has lost its lease on the backend")

const markPrefix = "'_bst.connection.'"

func takeLease(c *conn) (*lease, error) {
	l := &lease{conn: c, quiet: map[string]bool{}, term: "_bst.term." + rand.Text()}
	// A short wait lets the backend notice that the last holder has died.
	rows, err := c.query("SELECT GET_LOCK('_bst.lease', 3), GET_LOCK('" + l.term + "', 0), IS_USED_LOCK('_bst.lease')")
	if err != nil {
		return nil, err
	}
	if rows[0].Int(0) != 1 {
		return nil, fmt.Errorf("another bstproxy serves this backend, on its connection %s; one backend takes one proxy", rows[0][2])
	}
	return l, nil
}

// enlist is an expression that marks a connection, and is 1 if the lease still holds after that.
func (l *lease) enlist() string {
	return "IF(GET_LOCK(CONCAT(" + markPrefix + ", CONNECTION_ID()), 0), NOT IS_FREE_LOCK('" + l.term + "'), 0)"
}

func (l *lease) query(sql string) ([]wire.Row, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.conn.query(sql)
}

// keepLease also follows max_allowed_packet.
func (e *Engine) keepLease() error {
	// A backend that does not answer may have been replaced.
	silence := time.AfterFunc(30*time.Second, func() { e.stop(fmt.Errorf("%w: it has not answered for 30s", errLeaseLost)) })
	defer silence.Stop()
	if rows, err := e.lease.query("SELECT @@global.max_allowed_packet"); err == nil {
		e.maxPacket.Store(max(e.maxPacket.Load(), rows[0].Int(0)))
	} else if wire.Code(err) == 0 {
		e.stop(fmt.Errorf("%w: %w", errLeaseLost, err))
	}
	return nil
}

// fence ends the connections of earlier proxies, and waits until they are gone.
func (e *Engine) fence() error {
	list, err := listProcesses(e.lease)
	if err != nil {
		return err
	}
	ids := "SELECT 0 AS id"
	for _, p := range list {
		ids += fmt.Sprint(" UNION ALL SELECT ", p.id)
	}
	rows, err := e.lease.query("SELECT id FROM (" + ids + ") listed WHERE IS_USED_LOCK(CONCAT(" + markPrefix + ", id)) = id")
	if err != nil {
		return err
	}
	for _, row := range rows {
		if _, err := e.lease.query(fmt.Sprint("KILL CONNECTION ", row.Int(0))); err != nil && wire.Code(err) != codeNoSuchThread {
			return fmt.Errorf("ending a connection of the previous proxy: %w", err)
		}
	}
	for _, row := range rows {
		if err := e.awaitUnlisted(e.lease, row.Int(0), time.Hour); err != nil {
			return err
		}
	}
	if len(rows) > 0 {
		_ = e.workers.with((*conn).evictSpoilt) // only a precaution
	}
	// Also those that were ending by themselves, and had dropped their marks.
	return e.awaitAllGone(e.lease, time.Hour)
}

// Alive reports whether the engine runs and the backend has not hung up on its lease.
func (e *Engine) Alive() bool {
	if _, closed := e.lease.conn.socket.Probe(); closed {
		e.stop(errLeaseLost)
	}
	return e.ctx.Err() == nil
}
