package engine

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"bstproxy/internal/wire"
)

// The backends need not put an XA ROLLBACK on disk at once. With a binary log they do not put an XA COMMIT
// there either, not even one in one phase, and do not recover it from that log. A crash would bring
// the branch back as prepared, after its client or the other sites have been told that it is over.
// MySQL with a binary log also delays an XA PREPARE, and a crash would roll back a branch that has voted yes.

type flusher struct {
	begun atomic.Uint64

	mu   sync.Mutex
	done uint64
}

// flushEnd makes the end of a branch durable.
func (e *Engine) flushEnd(commit bool) error {
	if commit && !e.server.binaryLog {
		return nil
	}
	return e.flush()
}

func (e *Engine) flushPrepare() error {
	if e.server.MariaDB || !e.server.binaryLog {
		return nil
	}
	return e.flush()
}

var errFlushBlocked = errors.New("the state of a transaction may not be on disk: a lock keeps the proxy from writing")

// flush commits a write, which takes all earlier ones to disk. One serves all who are waiting.
func (e *Engine) flush() error {
	f := &e.flusher
	earlier := f.begun.Load()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.done > earlier {
		return nil
	}
	own := f.begun.Add(1)
	err := e.helpers.with(func(c *conn) error { return c.exec("UPDATE _bst.meta SET flushes = flushes + 1") })
	if wire.Code(err) == codeLockWait {
		return errFlushBlocked
	} else if err != nil {
		return fmt.Errorf("the state of a transaction may not be on disk: %s", err.Error())
	}
	f.done = own
	return nil
}
