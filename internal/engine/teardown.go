package engine

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"
)

// When a connection ends, the backend offers its prepared branch to others, and drops the connection from the
// process list, before InnoDB has let go. A decision in between is answered OK, and the branch stays prepared
// with its locks, hidden from XA RECOVER until a restart. Only InnoDB's status shows when that time is over:
// information_schema.innodb_trx is a cache, which does not change while it is polled.

var preparedHolder = regexp.MustCompile(`(?m)^---TRANSACTION [^\n]*\(PREPARED\)[^\n]*\n(?:[^-\n][^\n]*\n){0,2}?(?:MariaDB|MySQL) thread id (\d+),`)

const (
	// The backend cuts a status that reaches 1 MiB.
	wholeStatus = 1<<20 - 1<<10
	// blindWait is what an ended connection gets if the status cannot tell.
	blindWait = time.Second
)

// preparedHolders returns the connections to which InnoDB ties a prepared transaction.
func (e *Engine) preparedHolders(q querier) ([]int64, error) {
	ids, cut, err := readHolders(q)
	if cut && !e.pause(blindWait) {
		return nil, e.ctx.Err()
	}
	return ids, err
}

func (e *Engine) holdsPrepared(q querier, id int64) (bool, error) {
	holders, err := e.preparedHolders(q)
	return slices.Contains(holders, id), err
}

// readHolders may add an id from a statement's text in the status, which cannot hide one.
func readHolders(q querier) (ids []int64, cut bool, err error) {
	rows, err := q.query("SHOW ENGINE INNODB STATUS")
	for _, row := range rows {
		cut = cut || len(row[2]) >= wholeStatus
		for _, match := range preparedHolder.FindAllSubmatch(row[2], -1) {
			if id, err := strconv.ParseInt(string(match[1]), 10, 64); err == nil {
				ids = append(ids, id)
			}
		}
	}
	return ids, cut, err
}

// mayHoldPrepared reports false only if InnoDB shows that it ties no prepared transaction to the connection.
func (e *Engine) mayHoldPrepared(id uint32) bool {
	holds := true
	_ = e.helpers.with(func(c *conn) error {
		ids, cut, err := readHolders(c)
		holds = err != nil || cut || slices.Contains(ids, int64(id))
		return err
	})
	return holds
}

// awaitEnd polls until a trace of a connection is gone.
func (e *Engine) awaitEnd(id int64, patience time.Duration, lingers func() (bool, error)) error {
	for deadline := time.Now().Add(patience); ; {
		if still, err := lingers(); err != nil || !still {
			return err
		}
		if !e.pause(time.Millisecond) || time.Now().After(deadline) {
			return fmt.Errorf("the backend has not yet ended connection %d", id)
		}
	}
}

// awaitUnlisted waits until a connection can run no more statements.
func (e *Engine) awaitUnlisted(q querier, id int64, patience time.Duration) error {
	return e.awaitEnd(id, patience, func() (bool, error) {
		p, err := findProcess(q, id)
		return p != nil, err
	})
}

// awaitGone waits until another connection can decide the branch that this one may have prepared.
func (e *Engine) awaitGone(q querier, id int64, patience time.Duration) error {
	if err := e.awaitUnlisted(q, id, patience); err != nil {
		return err
	}
	return e.awaitEnd(id, patience, func() (bool, error) { return e.holdsPrepared(q, id) })
}

// awaitLeaving is awaitGone for a client's connection, or with 0 for none.
func (e *Engine) awaitLeaving(id uint32, patience time.Duration) error {
	if id == 0 {
		return nil
	}
	return e.helpers.with(func(c *conn) error { return e.awaitGone(c, int64(id), patience) })
}

// awaitAllGone is awaitGone for every connection that has begun to end, for when we do not know whose a branch was.
func (e *Engine) awaitAllGone(q querier, patience time.Duration) error {
	holders, err := e.preparedHolders(q)
	if err != nil || len(holders) == 0 {
		return err
	}
	alive, err := living(q)
	for _, id := range holders {
		if err != nil || alive[id] {
			continue
		}
		err = e.awaitEnd(id, patience, func() (bool, error) {
			if now, err := living(q); err != nil || now[id] {
				return false, err
			}
			return e.holdsPrepared(q, id)
		})
	}
	return err
}

// living leaves out a connection that MariaDB shows as Busy, since it cannot look at that, ending or not.
func living(q querier) (map[int64]bool, error) {
	list, err := listProcesses(q)
	alive := map[int64]bool{}
	for _, p := range list {
		alive[p.id] = p.command != "Killed" && p.command != "Busy"
	}
	return alive, err
}

// awaitAllLeaving is awaitAllGone before a decision.
func (e *Engine) awaitAllLeaving() error {
	return e.helpers.with(func(c *conn) error { return e.awaitAllGone(c, leavingTime) })
}
