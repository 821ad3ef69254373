package engine

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/go-mysql-org/go-mysql/client"
	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/wire"
)

// querier runs SQL of the proxy's own, on its own connection or on a client's.
type querier interface {
	query(sql string) ([]wire.Row, error)
}

// Isolation levels, as the backend's variable spells them.
const (
	readUncommitted = "READ-UNCOMMITTED"
	readCommitted   = "READ-COMMITTED"
	repeatableRead  = "REPEATABLE-READ"
	serializable    = "SERIALIZABLE"
)

// conn is a connection under the proxy's own account.
type conn struct {
	*client.Conn
	socket    *wire.Conn
	server    *server
	isolation string
	broken    bool
	owesFlush bool // it has met a spoilt table inside a transaction
	unhook    func() bool
}

func (c *conn) hangUp() {
	c.unhook()
	_ = c.socket.Close()
}

// connect logs in. The connection ends with the engine, unless it is unhooked.
func (e *Engine) connect(user, password string, options ...client.Option) (*conn, error) {
	keys := e.Keys.Keys()
	c, err := e.connectWith(keys.Own, user, password, options)
	demanded := wire.Code(err) == wire.CodeSecureTransport
	if keys.Own != nil || !demanded && wire.Code(err) != mysql.ER_ACCESS_DENIED_ERROR { // older MariaDB demands TLS with that one
		return c, err
	}
	if keys.Local != nil {
		secured, failure := e.connectWith(keys.Local, user, password, options)
		if failure == nil || demanded {
			return secured, failure
		}
	}
	if demanded {
		return nil, fmt.Errorf("%w; set backend_tls", err)
	}
	return nil, err
}

func (e *Engine) connectWith(secured *tls.Config, user, password string, options []client.Option) (*conn, error) {
	c := &conn{server: &e.server}
	dialer := func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := (&net.Dialer{Timeout: cmp.Or(e.Backend.Timeout, 10*time.Second)}).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		c.socket, c.unhook = &wire.Conn{Conn: socket}, context.AfterFunc(ctx, func() { _ = socket.Close() })
		return socket, socket.SetDeadline(time.Now().Add(10 * time.Second))
	}
	options = append(options, func(c *client.Conn) error {
		c.SetTLSConfig(secured)
		return nil
	})
	var err error
	if c.Conn, err = client.ConnectWithDialer(e.ctx, "tcp", e.Backend.Addr, user, password, "", dialer, options...); err == nil {
		err = c.socket.SetDeadline(time.Time{})
	}
	if err != nil {
		if c.socket != nil {
			c.hangUp()
		}
		return nil, fmt.Errorf("connecting to the backend at %s as %s: %w", e.Backend.Addr, user, err)
	}
	return c, nil
}

// dialBare logs in with the proxy's account, whatever its privileges. It sets up enough to read those.
func (e *Engine) dialBare() (*conn, error) {
	c, err := e.connect(e.Backend.User, e.Keys.Keys().Password)
	if err != nil {
		return nil, err
	}
	if err := c.exec("SET NAMES utf8mb4, " + faithfulCopies + ", @_bst_log = 0, @_bst_checked = TRUE, autocommit = 1, completion_type = 0," +
		" lock_wait_timeout = 1, innodb_lock_wait_timeout = 1, wait_timeout = 2147483, sql_select_limit = " + noLimit + "," +
		" sql_safe_updates = 0, sql_big_selects = 1, sql_quote_show_create = 1" +
		" /*M! , max_statement_time = 0, check_constraint_checks = 0 */ /*!50708 , max_execution_time = 0 */" +
		" /*!80022 , optimizer_switch = 'hypergraph_optimizer=off' */"); err != nil {
		c.hangUp()
		return nil, fmt.Errorf("setting up a connection to the backend: %w", err)
	}
	return c, nil
}

// restrictedSettings take SESSION_VARIABLES_ADMIN on MySQL.
const restrictedSettings = "SET max_error_count = 65535"

func (e *Engine) dial() (*conn, error) {
	c, err := e.dialBare()
	if err != nil {
		return nil, err
	}
	err = c.exec(restrictedSettings)
	if err == nil && e.server.MariaDB {
		err = c.exec("SET innodb_snapshot_isolation = 0") // the proxy's writes go by the rows as they are now
	}
	if err != nil && wire.Code(err) != mysql.ER_UNKNOWN_SYSTEM_VARIABLE {
		c.hangUp()
		return nil, fmt.Errorf("setting up a connection to the backend: %w", err)
	}
	return c, nil
}

// noLimit overrides a connection's sql_select_limit.
const noLimit = "18446744073709551615"

func (c *conn) query(sql string) ([]wire.Row, error) {
	result, err := c.Execute(sql)
	if refusal, ok := errors.AsType[*mysql.MyError](err); ok {
		failure := discreet(&wire.Error{Code: refusal.Code, State: refusal.State, Message: refusal.Message})
		if isSpoilt(failure) {
			_ = c.evictSpoilt() // for the next try, which would report the same failure otherwise
		}
		return nil, failure
	}
	if err != nil {
		c.broken = true
		return nil, fmt.Errorf("%w: %w", errOwnConnection, err)
	}
	defer result.Close()
	if result.Resultset == nil {
		return nil, nil
	}
	rows, columns := make([]wire.Row, len(result.RowDatas)), make([]wire.Column, len(result.Fields))
	for i, data := range result.RowDatas {
		if rows[i], err = wire.SplitRow(append([]byte(nil), data...), columns, false); err != nil {
			return nil, err
		}
	}
	return rows, nil
}

var errOwnConnection = errors.New("the proxy's own connection to the backend failed")

func (c *conn) exec(sql string) error { return execute(c, sql) }

func execute(q querier, statements ...string) error {
	for _, sql := range statements {
		if _, err := q.query(sql); err != nil {
			return err
		}
	}
	return nil
}

// isolate sets the level of what follows. READ UNCOMMITTED is how the proxy sees a client's writes.
func (c *conn) isolate(level string) error {
	if c.isolation == level {
		return nil
	}
	if err := c.exec("SET SESSION " + c.server.isolationVariable + " = '" + level + "'"); err != nil {
		return err
	}
	c.isolation = level
	return nil
}

func (c *conn) queryAt(level, sql string) ([]wire.Row, error) {
	if err := c.isolate(level); err != nil {
		return nil, err
	}
	return c.query(sql)
}

// queryDictionary reads definitions. At READ UNCOMMITTED, MySQL 8 would show the half-done work of DDL.
func (c *conn) queryDictionary(sql string) ([]wire.Row, error) { return c.queryAt(readCommitted, sql) }

// errCommit marks a commit that may or may not have happened.
var errCommit = errors.New("a commit of the proxy's own has an unknown outcome")

func (c *conn) transaction(level string, body func() error) error {
	if err := errors.Join(c.isolate(level), c.exec("START TRANSACTION")); err != nil {
		return err
	}
	if err := body(); err != nil {
		c.broken = c.broken || c.exec("ROLLBACK") != nil
		return err
	}
	if err := c.exec("COMMIT"); err != nil {
		c.broken = true
		if wire.Code(err) == codeLockWait { // it has met a global read lock, and has not committed
			return err
		}
		return fmt.Errorf("%w: %w", errCommit, err)
	}
	return nil
}

// pool lends out a bounded number of connections, and dials them when first needed.
type pool struct {
	e     *Engine
	slots chan struct{}
	idle  chan *conn
}

func newPool(e *Engine, size int) *pool {
	return &pool{e, make(chan struct{}, size), make(chan *conn, size)}
}

func (p *pool) with(work func(*conn) error) error {
	select {
	case p.slots <- struct{}{}:
		defer func() { <-p.slots }()
	case <-p.e.ctx.Done():
		return fmt.Errorf("%w: %w", errOwnConnection, context.Cause(p.e.ctx))
	}
	c, err := p.get()
	if err != nil {
		return fmt.Errorf("%w: %w", errOwnConnection, err)
	}
	err = work(c)
	if c.owesFlush && !c.broken {
		_ = c.evictSpoilt() // if it fails, whoever next meets the table tries again
	}
	if c.broken {
		c.hangUp()
	} else {
		p.idle <- c
	}
	return err
}

func (p *pool) get() (*conn, error) {
	for {
		select {
		case c := <-p.idle:
			if waiting, closed := c.socket.Probe(); !waiting && !closed {
				return c, nil
			}
			c.hangUp()
		default:
			c, err := p.e.dial()
			if err != nil {
				return nil, err
			}
			rows, err := c.query("SELECT " + p.e.lease.enlist())
			if err == nil && rows[0].Int(0) != 1 {
				err = errLeaseLost
			}
			if err != nil {
				c.hangUp()
				return nil, err
			}
			return c, nil
		}
	}
}

// errHelper marks an error on one of the proxy's own connections, which is not the client's.
var errHelper = errors.New("a query of the proxy's failed")

// dirtyRead lends a connection that sees the client's uncommitted writes.
func (e *Engine) dirtyRead(work func(*conn) error) error {
	err := e.helpers.with(func(c *conn) error {
		if err := c.isolate(readUncommitted); err != nil {
			return err
		}
		return work(c)
	})
	if err == nil || isObstacle(err) {
		return err
	}
	return fmt.Errorf("%w: %s", errHelper, err.Error())
}
