package engine

import (
	"slices"
	"strings"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// The parts of a commit tree at one site are separate branches with one gtrid. All must hold
// their locks at the vote, so one that waits for another never gets on, and the backend sees no deadlock.

var errSibling = wire.Errorf(codeUnsupported, "The statement conflicts with another part of its own commit tree, which holds a lock that it needs; "+
	"work on the same rows belongs in one child")

// siblingWait is a wait for a transaction during one statement. The backend's list can be stale, so it must be seen twice.
// MariaDB lists all transactions that have only read as 0. Then the holder is among those that were there each time.
type siblingWait struct {
	waiter            *Session
	statement, holder int64
}

// Yield says whether the branch will give up its locks by itself shortly. It may be called at any time.
func (s *Session) Yield(yields bool) { s.yields.Store(yields) }

// InStatement may be called at any time.
func (s *Session) InStatement() bool { return s.statement.Load()%2 == 1 }

// childOf is the part of a bqual that is the same for all attempts of a child.
func childOf(xid rewriter.Xid) string {
	return xid.Bqual[:max(0, strings.LastIndexByte(xid.Bqual, '.'))]
}

// siblings returns, by their connections, the branches that share a gtrid with one that is running a statement.
func (e *Engine) siblings() (xids map[int64]rewriter.Xid, sessions map[int64]*Session) {
	e.mu.Lock()
	defer e.mu.Unlock()
	count, running := map[string]int{}, map[string]bool{}
	for xid, s := range e.enlisted {
		count[xid.Gtrid]++
		running[xid.Gtrid] = running[xid.Gtrid] || s.InStatement()
	}
	xids, sessions = map[int64]rewriter.Xid{}, map[int64]*Session{}
	for xid, s := range e.enlisted {
		if count[xid.Gtrid] > 1 && running[xid.Gtrid] {
			xids[int64(s.id)], sessions[int64(s.id)] = xid, s
		}
	}
	return xids, sessions
}

// lockWaitsSQL lists the connection that waits, the transaction that it waits for, and each connection that this may be.
func (e *Engine) lockWaitsSQL() string {
	if !e.server.MariaDB && e.server.Version >= 80000 {
		return `SELECT r.trx_mysql_thread_id, b.trx_mysql_thread_id, b.trx_mysql_thread_id FROM performance_schema.data_lock_waits w
			JOIN information_schema.innodb_trx r ON r.trx_id = w.requesting_engine_transaction_id
			JOIN information_schema.innodb_trx b ON b.trx_id = w.blocking_engine_transaction_id`
	}
	return `SELECT r.trx_mysql_thread_id, w.blocking_trx_id, b.trx_mysql_thread_id FROM information_schema.innodb_lock_waits w
		JOIN information_schema.innodb_trx r ON r.trx_requested_lock_id = w.requested_lock_id
		JOIN information_schema.innodb_trx b ON b.trx_id = w.blocking_trx_id AND b.trx_lock_structs > 0 AND b.trx_mysql_thread_id <> r.trx_mysql_thread_id`
}

// separateSiblings ends the statements that wait for a sibling.
func (e *Engine) separateSiblings() error {
	xids, sessions := e.siblings()
	earlier := e.siblingWaits
	if e.siblingWaits = map[siblingWait][]int64{}; len(xids) == 0 {
		return nil
	}
	var rows []wire.Row
	err := e.workers.with(func(c *conn) (err error) {
		rows, err = c.query(e.lockWaitsSQL())
		return err
	})
	for _, row := range rows {
		if waiter := sessions[row.Int(0)]; waiter != nil {
			wait := siblingWait{waiter, waiter.statement.Load(), row.Int(1)}
			if earlier[wait] == nil || slices.Contains(earlier[wait], row.Int(2)) {
				e.siblingWaits[wait] = append(e.siblingWaits[wait], row.Int(2))
			}
		}
	}
	for wait, suspects := range e.siblingWaits {
		mine := xids[int64(wait.waiter.id)]
		mayEnd := slices.ContainsFunc(suspects, func(id int64) bool {
			return sessions[id] == nil || mine.Gtrid != xids[id].Gtrid || childOf(mine) == childOf(xids[id]) || sessions[id].yields.Load()
		})
		if !mayEnd && earlier[wait] != nil && wait.statement%2 == 1 && wait.waiter.blocked.Swap(wait.statement) != wait.statement {
			err = e.Interrupt(wait.waiter.id)
		}
	}
	return err
}

// watchedAsSibling numbers a statement, with an odd number for as long as it runs.
func (s *Session) watchedAsSibling(r *Request) (wire.End, error) {
	statement := s.statement.Add(1)
	defer s.statement.Add(1)
	end, err := s.dispatch(r)
	if code := wire.Code(failureOf(end, err)); s.blocked.Load() == statement && circumstantial(code) && !endsTransaction(code) {
		return wire.End{}, errSibling
	}
	return end, err
}
