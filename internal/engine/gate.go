package engine

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"bstproxy/internal/wire"
)

// A statement that takes locks decides its route from the keys then in doubt.
// So before a key comes into doubt, the table's gate is shut and the statements
// inside are let finish or interrupted, to start again.

// actor is a backend connection that passes gates: a client's, or a fold's.
type actor struct {
	id uint32
	// epoch is when its transaction or statement began, and 0 between them.
	epoch atomic.Int64
	// floor, if not 0, is below every version that it has had made on another connection.
	floor atomic.Int64

	// assumedAt, if not 0, is when it set bst_assume.
	assumedAt atomic.Int64

	// Guarded by Engine.mu.
	touches func(*table, *schema) bool // nil while it is outside the gates
	entered time.Time
	locked  map[*head]bool // the heads that its transaction has asked for, and whether it got them
	wait    *waiting
	session *Session

	mu         sync.Mutex
	repeatable bool // its statement can be undone and run again
	sent       bool // and is in the backend, where a KILL QUERY can reach it
	asked      bool // it is to leave the gate
	killed     bool
	exchanges  int64 // counts them
}

// errAgain ends a try that should be repeated at once.
var errAgain = errors.New("the statement must start again")

var errInterrupted = fmt.Errorf("%w: it was interrupted", errAgain)

// enterLocked fails if a gate is shut.
func (a *actor) enterLocked(tables []*table, touches func(*table, *schema) bool) bool {
	if slices.ContainsFunc(tables, func(t *table) bool { return t.closed > 0 }) {
		return false
	}
	a.touches, a.entered = touches, time.Now()
	return true
}

func (e *Engine) leave(a *actor) {
	e.mu.Lock()
	a.touches = nil
	e.mu.Unlock()
	a.mu.Lock()
	a.asked, a.repeatable = false, false
	a.mu.Unlock()
}

// setRepeatable reports false if it is too late to stop being so.
func (a *actor) setRepeatable(repeatable bool) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.repeatable = repeatable || a.killed
	return !a.killed
}

func (a *actor) isRepeatable() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.repeatable
}

// uninterrupted runs work that waits for no lock, out of reach of the gates' keepers.
func (a *actor) uninterrupted(work func()) {
	a.mu.Lock()
	was := a.repeatable
	a.repeatable = false
	a.mu.Unlock()
	work()
	a.setRepeatable(was)
}

// interruptibly runs one exchange with the backend, and returns errAgain if a
// gate's keeper ended it. No KILL is under way once it has returned: one that came
// too late for the exchange would end the next statement, so spare is run to take it.
func (a *actor) interruptibly(exchange, spare func() error) error {
	a.mu.Lock()
	leave := a.asked && a.repeatable
	a.sent, a.exchanges = !leave, a.exchanges+1
	a.mu.Unlock()
	if leave {
		return errAgain
	}
	err := exchange()
	a.mu.Lock()
	killed := a.killed
	a.sent, a.killed = false, false
	a.mu.Unlock()
	if killed && (err == nil || wire.Code(err) != 0) {
		if failure := spare(); failure != nil && wire.Code(failure) == 0 {
			return failure
		}
	}
	// Even a success is not to be trusted: see mayBeDropped.
	if code := wire.Code(err); killed && (err == nil || circumstantial(code) && code != codeDeadlock && code != codeLockWait && code != codeRecordChanged) {
		return errInterrupted
	}
	return err
}

// ask tells the actor to leave the gate. It returns the number of the exchange that must be ended for that, or 0.
func (a *actor) ask() int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.asked = a.repeatable; !a.repeatable || !a.sent {
		return 0
	}
	return a.exchanges
}

// interrupt ends an exchange, if that is still under way.
func (a *actor) interrupt(c *conn, exchange int64) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.repeatable || !a.sent || a.exchanges != exchange {
		return nil
	}
	a.killed = true
	if err := c.exec(fmt.Sprint("KILL QUERY ", a.id)); wire.Code(err) != codeNoSuchThread {
		return err
	}
	return nil
}

const (
	// drainTime bounds how long a gate stays shut for statements that cannot be interrupted.
	drainTime = 500 * time.Millisecond
	// Within briefly a statement is likely to end by itself. Up to youngStatement it
	// is cheaper to repeat than to ask whether it is waiting for a lock.
	briefly        = 2 * time.Millisecond
	youngStatement = 200 * time.Millisecond
	// The backend refreshes its list of lock waits only if nobody has read it for 100 ms.
	lockWaitRefresh = 110 * time.Millisecond
)

// shutGates returns once nothing is inside. The caller must reopen them, also after an error.
func (e *Engine) shutGates(c *conn, tables []*table) (reopen func(), err error) {
	change := func(by int) {
		e.mu.Lock()
		defer e.mu.Unlock()
		for _, t := range tables {
			t.closed += by
		}
		if by < 0 {
			e.wakeLocked()
		}
	}
	change(1)
	return func() { change(-1) }, e.drain(c, tables)
}

func (e *Engine) drain(c *conn, tables []*table) error {
	var asked time.Time
	blocked := map[uint32]bool{}
	for start := time.Now(); ; {
		inside := map[*actor]time.Duration{}
		e.mu.Lock()
		for a := range e.actors {
			if a.touches != nil && slices.ContainsFunc(tables, func(t *table) bool { return a.touches(t, e.schema.Load()) }) {
				inside[a] = time.Since(a.entered)
			}
		}
		e.mu.Unlock()
		if len(inside) == 0 {
			return nil
		}
		due := map[*actor]int64{}
		for a, age := range inside {
			if time.Since(start) > drainTime {
				return fmt.Errorf("connection %d is running a statement that cannot be interrupted", a.id)
			}
			if age > youngStatement && !blocked[a.id] && time.Since(asked) > lockWaitRefresh {
				rows, err := c.query("SELECT trx_mysql_thread_id FROM information_schema.innodb_trx WHERE trx_state = 'LOCK WAIT'")
				if asked = time.Now(); err != nil {
					return err
				}
				for _, row := range rows {
					blocked[uint32(row.Int(0))] = true
				}
			}
			if age > briefly && (age <= youngStatement || blocked[a.id]) {
				if exchange := a.ask(); exchange != 0 {
					due[a] = exchange
				}
			}
		}
		if err := e.interruptAll(c, due, blocked); err != nil {
			return err
		}
		if !e.pause(briefly / 4) {
			return e.ctx.Err()
		}
	}
}

func (e *Engine) interruptAll(c *conn, exchanges map[*actor]int64, blocked map[uint32]bool) error {
	if len(exchanges) == 0 {
		return nil
	}
	safe, err := e.pastOpening(c)
	for a, exchange := range exchanges {
		if err == nil && (safe(a.id) || blocked[a.id]) {
			err = a.interrupt(c, exchange)
		}
	}
	return err
}
