package rig

import (
	"bytes"
	"cmp"
	"io"
	"net"
	"regexp"
	"sync"
	"testing"
)

// Tripwire relays the proxy's connections to the server, and cuts them all at a chosen step.
type Tripwire struct {
	net.Listener

	mu      sync.Mutex
	left    int  // steps until it trips; 0 while it is not armed
	deliver bool // the step that trips it still reaches the server
	cut     bool
	tripped chan string
	pause   *pause
}

type pause struct {
	after  []byte
	action func()
}

// A step is a statement that changes something in the backend.
var step = regexp.MustCompile(`^\x03(INSERT|REPLACE|UPDATE|DELETE|COMMIT|XA ROLLBACK X')`)

// NewTripwire listens on a port of its own until the test ends.
func NewTripwire(t *testing.T, server string) *Tripwire {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	w := &Tripwire{Listener: listener}
	go func() {
		for proxy, err := listener.Accept(); err == nil; proxy, err = listener.Accept() {
			go w.relay(t, proxy, server)
		}
	}()
	return w
}

func (w *Tripwire) relay(t *testing.T, proxy net.Conn, address string) {
	defer proxy.Close()
	server, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	replies := &gate{to: proxy}
	go func() {
		_, _ = io.Copy(replies, server)
		_ = proxy.Close()
	}()
	for due := (*pause)(nil); ; {
		packet := make([]byte, 4)
		if _, err := io.ReadFull(proxy, packet); err != nil {
			return
		}
		packet = append(packet, make([]byte, int(packet[0])|int(packet[1])<<8|int(packet[2])<<16)...)
		if _, err := io.ReadFull(proxy, packet[4:]); err != nil {
			return
		}
		if asksForTLS(packet) { // the proxy only probes with it, and takes no step
			_, _ = server.Write(packet)
			_, _ = io.Copy(server, proxy)
			return
		}
		// A server with query attributes gets an empty list of them before the text.
		command := bytes.Replace(packet[4:], []byte("\x03\x00\x01"), []byte("\x03"), 1)
		if due != nil && string(command) == "\x03COMMIT" {
			replies.Lock()
			_, _ = server.Write(packet)
			due.action()
			replies.Unlock()
			due = nil
		} else if w.passes(command) {
			due = cmp.Or(due, w.takePause(packet))
			_, _ = server.Write(packet) // a failure shows on the other side
		}
	}
}

func asksForTLS(packet []byte) bool {
	const requestSize, sslFlag = 4 + 32, 0x08
	return len(packet) == requestSize && packet[3] == 1 && packet[5]&sslFlag != 0
}

// gate writes unless it is locked.
type gate struct {
	sync.Mutex
	to io.Writer
}

func (g *gate) Write(data []byte) (int, error) {
	g.Lock()
	defer g.Unlock()
	return g.to.Write(data)
}

// HoldCommit runs action once the transaction that has the text has sent its COMMIT, and before it hears the answer.
func (w *Tripwire) HoldCommit(text string, action func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pause = &pause{[]byte(text), action}
}

func (w *Tripwire) takePause(packet []byte) (p *pause) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.pause != nil && bytes.Contains(packet, w.pause.after) {
		p, w.pause = w.pause, nil
	}
	return p
}

func (w *Tripwire) passes(command []byte) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.cut || w.left == 0 || !step.Match(command) {
		return !w.cut
	}
	if w.left--; w.left > 0 {
		return true
	}
	w.cut = true
	w.tripped <- string(command[1:min(len(command), 70)])
	return w.deliver
}

// Arm returns a channel that gets the nth step from now.
func (w *Tripwire) Arm(n int, deliver bool) <-chan string {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.left, w.deliver, w.cut, w.tripped = n, deliver, false, make(chan string, 1)
	return w.tripped
}
