package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/config"
	"bstproxy/internal/coordinator/protocol"
	"bstproxy/internal/status"
	"bstproxy/internal/wire"
)

// Health describes the links to the other sites.
func (n *Network) Health() (peers []status.Peer) {
	for _, site := range n.Peers() {
		l, settings := n.links[site], n.cluster.Sites[string(site)]
		p := status.Peer{Site: string(site), Address: settings.Address, Witness: settings.Witness, Up: l.healthy()}
		if failure := l.failure.Load(); !p.Up {
			p.Problem = *cmp.Or(failure, new("it is silent"))
		}
		peers = append(peers, p)
	}
	return peers
}

// Examine greets each other site once, as this one. Where it may work, it has a statement run under the variables, if there are any.
func Examine(ctx context.Context, cluster *config.Cluster, variables map[string]string) []status.Finding {
	n, err := New(cluster, 0, nil, nil)
	if err != nil {
		return []status.Finding{{Grade: status.Fault, Subject: "cluster", Text: err.Error()}}
	}
	ctx, cancel := context.WithTimeout(ctx, cluster.Timeout)
	defer cancel()
	findings := make([]status.Finding, len(n.links))
	var running sync.WaitGroup
	for i, site := range n.Peers() {
		running.Go(func() {
			l := n.links[site]
			defer l.conn.Close()
			findings[i] = status.Finding{Grade: status.OK, Subject: "site " + string(site), Text: "it answers at " + cluster.Sites[string(site)].Address}
			if users, err := l.greet(ctx); err != nil {
				findings[i].Grade, findings[i].Text = status.Fault, fmt.Sprintf("at %s: %v", cluster.Sites[string(site)].Address, plain(err))
			} else if !cluster.Sites[string(site)].Witness {
				findings[i].Text += fmt.Sprintf(", and grants work to %q", users)
				if err := n.tryWork(ctx, site, users, variables); err != nil {
					findings[i].Grade = status.Warning
					findings[i].Text += ", but a statement with this server's default settings fails there: " + wire.Cause(err)
				}
			}
		})
	}
	running.Wait()
	return findings
}

func (l *link) greet(ctx context.Context) (users []string, err error) {
	stream, err := l.client.Link(l.sign(ctx))
	if err != nil {
		return nil, err
	}
	hello, err := stream.Recv()
	if err != nil {
		return nil, err
	}
	return hello.Users, checkVersion(hello.Version)
}

func (n *Network) tryWork(ctx context.Context, site protocol.Site, users []string, variables map[string]string) error {
	if len(users) == 0 || variables == nil {
		return nil
	}
	tunnel, err := n.Open(site, users[0], mysql.CLIENT_PROTOCOL_41)
	if err != nil {
		return err
	}
	defer tunnel.Close()
	defer context.AfterFunc(ctx, func() { tunnel.cancel(errors.New("it has not answered within cluster.timeout")) })()
	tunnel.Next = &Context{Variables: variables}
	backend := wire.Backend{Conn: wire.NewConn(tunnel), Agreement: wire.Agreement{Capabilities: mysql.CLIENT_PROTOCOL_41}}
	end, err := backend.Exchange(wire.Query([]byte("DO 0")), wire.Discard)
	if end.Err != nil {
		return end.Err
	}
	return err
}
