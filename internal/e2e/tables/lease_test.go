package tables_test

import (
	"context"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

func TestSecondProxyIsRefused(t *testing.T) {
	t.Parallel()
	d := inDoubt(bank(t, rig.Shared(t)))
	c := d.Proxy()
	addr, err := testbed.FreeAddr()
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	out, err := exec.CommandContext(ctx, rig.Binary, "serve", "--listen", addr, "--admin-listen", "127.0.0.1:0",
		"--backend", testbed.ProxyAccount.DSN(d.Server.Addr(), ""), "--data-dir", t.TempDir(), "--tables", "bank.*").CombinedOutput()
	if err == nil || !strings.Contains(string(out), "another bstproxy") {
		t.Errorf("the second proxy should be refused: %v\n%s", err, out)
	}
	d.Decide("x", true)
	c.Want("180", balance)
}

func TestLease(t *testing.T) {
	t.Parallel()
	site := newSite(t).Start(t)

	t.Run("lost and taken again", func(t *testing.T) {
		d := inDoubt(bank(t, site))
		direct := d.Direct()
		direct.Do("KILL " + direct.Result("SELECT IS_USED_LOCK('_bst.lease')"))
		rig.Eventually(t, "the proxy has recovered", func() bool { return strings.Contains(site.Log(), "msg=recovered") })
		d.Proxy().Want("1 affected", double)
		d.Decide("x", true)
		d.Proxy().Want("360", balance)
	})

	t.Run("a dead proxy's statement does not land", func(t *testing.T) {
		short := site.Args
		site.Args = slices.Concat(short, []string{"--grace", "1h"})
		d := bank(t, site.Start(t))
		d.Prepare("x", withdraw)
		waiter, result := d.Proxy(), make(chan string)
		go func() { result <- waiter.Result(double) }()
		direct := d.Direct()
		const waiting = `SELECT COUNT(*) FROM information_schema.processlist WHERE info = '` + double + `'`
		direct.Await("1", waiting)
		site.Args = short
		site.Start(t)
		if got := <-result; !strings.HasPrefix(got, "broken") {
			t.Errorf("the waiter got %s", got)
		}
		d.AwaitState("x", "terminated", "")
		direct.Await("0", waiting)
		direct.Want("100", balance)
		d.Decide("x", true)
		d.Proxy().Want("90", balance)
	})
}
