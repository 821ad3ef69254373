package demo

import (
	"context"
	"fmt"
	"net"

	"bstproxy/internal/testbed"
	"bstproxy/internal/testbed/cluster"
)

// keep says how to connect, and waits until the context ends or a proxy does.
func keep(ctx context.Context, site *site, sites *cluster.Cluster, out page) error {
	out.text("\nAll are still running. Connect with:\n")
	client, found := site.server.Client()
	if !found {
		client = "mysql"
	}
	offer := func(addr, schema, comment string) {
		host, port, _ := net.SplitHostPort(addr) // the testbed made it
		out.text(fmt.Sprintf("  %s -h %s -P %s -u root %-5s   # %s", client, host, port, schema, comment))
	}
	offer(site.proxyAddr, proxiedSchema, "act one, through bstproxy")
	offer(site.server.Addr(), directSchema, "act one, straight to the server")
	proxies := []*testbed.Proxy{&site.proxy}
	for _, s := range sites.Sites {
		if proxies = append(proxies, s.Proxy); s.Server != nil {
			offer(s.Addr, s.Name, "act two, at site "+s.Name)
		}
	}
	out.text("\nPress Ctrl-C to stop them and remove their data.")
	exited := make(chan *testbed.Proxy, len(proxies))
	for _, proxy := range proxies {
		go func() { <-proxy.Exited(); exited <- proxy }()
	}
	select {
	case <-ctx.Done():
		return nil
	case proxy := <-exited:
		return fmt.Errorf("a proxy has exited; its log:\n%s", proxy.Log())
	}
}
