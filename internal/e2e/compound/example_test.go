package compound_test

import (
	"bufio"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

const example = "../../../examples/shop/"

// TestTheExample follows its README, on a cluster of one site.
func TestTheExample(t *testing.T) {
	must := (&world{t: t}).must
	server, err := testbed.Start(t.Context())
	must(err)
	t.Cleanup(func() { must(server.Close()) })
	schema, err := os.ReadFile(example + "schema.sql")
	must(err)
	direct := rig.Dial(t, server.Addr(), "?multiStatements=true").Do("CREATE DATABASE shop", "USE shop", string(schema))

	dir := t.TempDir()
	listen, err := testbed.FreeAddr()
	must(err)
	peers, err := testbed.FreeAddr()
	must(err)
	settings, err := os.ReadFile(example + "bstproxy.yaml")
	must(err)
	ours := strings.NewReplacer("root@tcp(127.0.0.1:3306)/", testbed.ProxyAccount.DSN(server.Addr(), ""), "127.0.0.1:4408", peers,
		"client_user: root, user: root", "client_user: "+testbed.App.User+", user: "+testbed.App.User+", password: "+testbed.App.Password)
	config := filepath.Join(dir, "bstproxy.yaml")
	must(os.WriteFile(config, []byte(ours.Replace(string(settings))), 0o600))
	proxy := &testbed.Proxy{Binary: rig.Binary, LogPath: filepath.Join(dir, "log"), Args: []string{"--config", config, "--listen", listen, "--data-dir", filepath.Join(dir, "ledger")}}
	t.Cleanup(proxy.Kill)
	must(proxy.Start(t.Context()))

	binary := filepath.Join(dir, "shop")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", binary, example).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	shop := exec.CommandContext(t.Context(), binary, "-listen", "127.0.0.1:0", "-order", testbed.App.DSN(listen, "shop"), "-think", "2s")
	printed, output, err := os.Pipe()
	must(err)
	defer printed.Close()
	shop.Stdout, shop.Stderr = output, output
	must(testbed.StartTied(shop, func(error) { _ = output.Close() }))
	address, err := bufio.NewReader(printed).ReadString('\n')
	must(err)

	replies := make(chan string, 2)
	order := func(customer string) {
		response, err := http.PostForm(strings.TrimSpace(address), url.Values{"item": {"1"}, "customer": {customer}})
		if err != nil {
			replies <- err.Error()
			return
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body) // a part of it fails the test too
		replies <- strings.TrimSpace(string(body))
	}
	if order("3"); <-replies != "stock: billing: the balance is too low" {
		t.Error("an order was not refused for its balance")
	}
	go order("1")
	go order("2")
	if got := slices.Sorted(slices.Values([]string{<-replies, <-replies})); got[0] != "ordered; repeats: 0" || got[1] != "ordered; repeats: 1" {
		t.Errorf("the replies are %q", got)
	}
	direct.Want("2,3,150", "SELECT (SELECT COUNT(*) FROM orders), (SELECT n FROM stock), (SELECT SUM(balance) FROM accounts)")
}
