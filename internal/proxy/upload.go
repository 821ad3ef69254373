package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"bstproxy/internal/wire"
)

// Upload relays the backend's request for a file, and the client's answer. The proxy opens no file.
func (c *client) Upload(request []byte, to *wire.Conn) error {
	if err := c.conn.Send(request); err != nil {
		return errors.Join(clientFault(err), to.Close())
	}
	stopWatching := c.watchUpload(to)
	defer stopWatching()
	var lost error
	for continued := false; ; {
		frame, err := c.conn.ReadFrame(wire.MaxFrame)
		if err != nil {
			// Anything more that we send, even a goodbye, would be taken for part of the file.
			return errors.Join(clientFault(err), to.Close())
		}
		if len(frame) == 0 && !continued {
			break
		}
		// A slow client must not look silent to the backend.
		lost, continued = cmp.Or(lost, to.WriteFrame(frame), to.Flush()), len(frame) == wire.MaxFrame
	}
	stopWatching()
	if err := cmp.Or(lost, to.Send(nil)); err != nil {
		return fmt.Errorf("%w: %w", wire.ErrBackend, err)
	}
	return nil
}

// watchUpload hangs up on the client if the backend gives up on the file. A stalled
// client would otherwise keep its statement inside the gates for ever.
func (c *client) watchUpload(backend *wire.Conn) (stop func()) {
	var running sync.WaitGroup
	done := make(chan struct{})
	running.Go(func() {
		for ticks := time.Tick(watchPeriod); ; {
			select {
			case <-done:
				return
			case <-ticks:
			}
			if waiting, closed := backend.Probe(); waiting || closed {
				_ = c.conn.Close()
			}
		}
	})
	return sync.OnceFunc(func() {
		close(done)
		running.Wait()
	})
}
