package engine

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// obstacle is why a statement cannot be answered now.
type obstacle struct {
	reason string
	// private is only for the statement's own client, as it has values from rows.
	private string
	final   bool // waiting will not help
}

func (o *obstacle) Error() string { return o.reason }

func obstaclef(format string, args ...any) *obstacle {
	return &obstacle{reason: fmt.Sprintf(format, args...)}
}

func isObstacle(err error) bool {
	_, is := errors.AsType[*obstacle](err)
	return is
}

func (o *obstacle) timeout() *wire.Error {
	return wire.Errorf(codeLockWait, "%s%.400s)", ownTimeout, o.reason+o.private)
}

const ownTimeout = "Lock wait timeout exceeded; try restarting transaction (bstproxy: "

// rollBackAfter ends the transaction after an error of the proxy's, if the backend would after its own.
func (s *Session) rollBackAfter(refusal *wire.Error) error {
	timedOut := s.settings.rollsBackOnTimeout && strings.HasPrefix(refusal.Message, ownTimeout)
	if !timedOut && refusal != errSnapshotConflict || !s.inTransaction() {
		return nil
	}
	if s.branch != nil && !s.Enlisted() { // only its client can end it
		s.branch.doomed = wire.Errorf(codeXARolledBack, "XA_RBROLLBACK: Transaction branch was rolled back")
		if timedOut {
			s.branch.doomed = wire.Errorf(mysql.ER_XA_RBTIMEOUT, "XA_RBTIMEOUT: Transaction branch was rolled back: took too long")
		}
		return nil
	}
	s.leaveOthers()
	_, err := s.Finish(false)
	return err
}

// waiting is a statement's entry in SHOW BST WAITS.
type waiting struct {
	since, deadline time.Time
	expiry          *wire.Error // if the deadline is the statement's own time limit
	reason, user    string
	shape           *rewriter.Shape
}

// recheck is how often a waiter tries again unprompted: another transaction's write can settle it too.
const recheck = 500 * time.Millisecond

var errClientGone = errors.New("the client has hung up")

// await returns nil when it is worth trying again.
func (x *run) await(o *obstacle) error {
	if x.wait == nil {
		if err := x.checkText(x.Request); err != nil {
			return err
		}
	}
	if o.final {
		return o.timeout()
	}
	if x.NoWait {
		if !x.e.server.MariaDB {
			return wire.Errorf(codeNoWait, "Statement aborted because lock(s) could not be acquired immediately and NOWAIT is set (bstproxy: %.400s)", o.reason)
		}
		return o.timeout()
	}
	w := waiting{since: time.Now(), reason: o.reason, user: x.settings.user, shape: x.running}
	if x.wait != nil {
		w.since, w.deadline, w.expiry = x.wait.since, x.wait.deadline, x.wait.expiry
	} else {
		if err := x.setDeadline(&w); err != nil {
			return err
		}
		x.e.Counters.Waits.Add(1)
	}
	x.setWaiting(&w)
	if !w.deadline.After(time.Now()) {
		x.e.Counters.WaitTimeouts.Add(1)
		return cmp.Or(w.expiry, o.timeout())
	}
	return x.sleep(min(recheck, time.Until(w.deadline)))
}

// setDeadline takes the lock wait timeout, or the limit on the statement's time if that comes first.
func (x *run) setDeadline(w *waiting) error {
	patience, err := x.patience()
	if err != nil {
		return err
	}
	w.deadline = w.since.Add(patience)
	microseconds, expiry := "@@max_statement_time * 1000000", wire.Errorf(codeStatementTime, "Query execution was interrupted (max_statement_time exceeded)")
	expiry.State = "70100"
	if !x.e.server.MariaDB {
		microseconds, expiry = "@@max_execution_time * 1000", wire.Errorf(codeExecutionTime, "Query execution was interrupted, maximum statement execution time exceeded")
		if x.Kind != rewriter.Select || x.writes() || x.Starts("SET") || x.Starts("DO") {
			return nil
		}
	}
	rows, err := x.query("SELECT " + raw("CAST("+microseconds+" AS SIGNED)") + " LIMIT 1")
	if err != nil {
		return err
	}
	limit := x.TimeLimit(time.Duration(rows[0].Int(0)) * time.Microsecond)
	if end := cmp.Or(x.began, w.since).Add(limit); limit > 0 && end.Before(w.deadline) {
		w.deadline, w.expiry = end, expiry
	}
	return nil
}

func (x *run) patience() (time.Duration, error) {
	rows, err := x.query("SELECT " + raw("@@innodb_lock_wait_timeout") + " LIMIT 1")
	if err != nil {
		return 0, err
	}
	return time.Duration(x.WaitSeconds(rows[0].Int(0))) * time.Second, nil
}

// overdue ends a statement that keeps being interrupted, since each restart would renew its lock wait timeout.
func (x *run) overdue(again error) error {
	if !errors.Is(again, errInterrupted) {
		return nil
	}
	if x.interrupted.IsZero() {
		x.interrupted = time.Now()
	}
	if time.Since(x.interrupted) < time.Second {
		return nil
	}
	patience, err := x.patience()
	if err == nil && time.Since(x.interrupted) > patience {
		return obstaclef("terminations keep interrupting it while it waits for a lock").timeout()
	}
	return err
}

func (s *Session) setWaiting(w *waiting) {
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	s.wait = w
}

// sleep ends early if something has changed since the try began.
func (x *run) sleep(d time.Duration) error {
	if x.cancelled.Load() {
		return x.abandoned()
	}
	select {
	case <-x.changed:
	case <-time.After(d):
	case <-x.e.ctx.Done():
		return x.e.ctx.Err()
	}
	return x.abandoned()
}

// abandoned notices a KILL, and either side hanging up.
func (s *Session) abandoned() error {
	if waiting, closed := s.backend.Probe(); waiting || closed {
		return wire.ErrBackend
	}
	if s.cancelled.Load() {
		return errKilled
	}
	if s.clientGone() {
		return errClientGone
	}
	return nil
}

// Cancel follows a KILL that the backend has accepted: the statement may be waiting here, not there.
func (e *Engine) Cancel(id uint32) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for a := range e.actors {
		if a.id == id && a.session != nil {
			if a.session.cancelled.Store(true); a.session.cluster != nil {
				a.session.cluster.Interrupt()
			}
			e.wakeLocked()
		}
	}
}

// excuse turns the failure of a step of ours into a wait, unless it is the client's to hear.
func (x *run) excuse(err error) error {
	code := wire.Code(err)
	switch {
	case errors.Is(err, errHelper), errors.Is(err, errOwnConnection), errors.Is(err, errVersionGone), errors.Is(err, errStored):
	case code == 0, circumstantial(code), code == codeReadOnlyTxn && (x.Kind.Writes() || x.Lock == rewriter.UpdateLock):
		return err
	}
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		err = discreet(refusal)
	}
	return obstaclef("its keys in doubt cannot be handled: %s", err.Error())
}
