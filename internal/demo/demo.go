// Package demo shows a stuck XA transaction on a private server, with and without the proxy.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
)

// Options configure a run.
type Options struct {
	// Binary is the bstproxy to start. The proxy needs a process of its own, to be killed.
	Binary string
	Out    io.Writer
	// Keep leaves the server and the proxy running until the context ends.
	Keep bool
}

// ErrInterrupted is returned when the context ends before the story does.
var ErrInterrupted = errors.New("the demo was interrupted")

// Run tells the story, and fails at the first result that is not the expected one.
// It leaves no process and no file behind.
func Run(ctx context.Context, options Options) (err error) {
	out, site := page{options.Out}, &site{binary: options.Binary}
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = ErrInterrupted
		}
		err = errors.Join(err, site.close())
	}()
	out.text("Starting a private database server, and bstproxy in front of it.")
	if err := site.start(ctx); err != nil {
		return err
	}
	if err := tell(ctx, site, out); err != nil || !options.Keep {
		return err
	}
	out.text("\nBoth are still running. Connect with:\n")
	out.text("  " + clientCommand(site.proxyAddr, proxiedSchema) + "    # through bstproxy")
	out.text("  " + clientCommand(site.server.Addr(), directSchema) + "   # straight to the server")
	out.text("\nPress Ctrl-C to stop them and remove their data.")
	select {
	case <-ctx.Done():
		return nil
	case <-site.proxyExited:
		return site.proxyFailure()
	}
}

func clientCommand(addr, schema string) string {
	host, port, _ := net.SplitHostPort(addr) // the testbed made it
	return fmt.Sprintf("mariadb -h %s -P %s -u root %s", host, port, schema)
}
