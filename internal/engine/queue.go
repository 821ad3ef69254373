package engine

import (
	"context"
	"sync"
)

// queue hands items to one worker in order, each at most once at a time. The zero value is ready.
type queue[T comparable] struct {
	mu     sync.Mutex
	items  []T
	queued map[T]bool
	ready  chan struct{}
}

func (q *queue[T]) initLocked() {
	if q.ready == nil {
		q.ready, q.queued = make(chan struct{}, 1), map[T]bool{}
	}
}

func (q *queue[T]) add(items ...T) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.initLocked()
	for _, item := range items {
		if !q.queued[item] {
			q.queued[item], q.items = true, append(q.items, item)
		}
	}
	select {
	case q.ready <- struct{}{}:
	default:
	}
}

// take waits for items and returns them all, or none once ctx ends.
func (q *queue[T]) take(ctx context.Context) []T {
	for ctx.Err() == nil {
		q.mu.Lock()
		q.initLocked()
		items := q.items
		q.items, q.queued = nil, map[T]bool{}
		q.mu.Unlock()
		if len(items) > 0 {
			return items
		}
		select {
		case <-q.ready:
		case <-ctx.Done():
		}
	}
	return nil
}
