package xa_test

import (
	"os"
	"regexp"
	"slices"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// awaitStaysPrepared waits until the proxy has given up on terminating x.
func awaitStaysPrepared(t *testing.T, d *rig.Schema) {
	t.Helper()
	c := d.Proxy()
	defer c.Close()
	rig.Eventually(t, "x stays prepared", func() bool {
		return regexp.MustCompile(d.Xid("x") + ",prepared,[^;]*(no record|changed no row)").MatchString(c.Result("SHOW BST TRANSACTIONS"))
	})
}

// Each case prepares under a long grace period, and goes on under a short one.
func TestBranchesOfAnEarlierRun(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	short := site.Args
	restart := func(t *testing.T, args ...string) {
		t.Helper()
		site.Args = slices.Concat(short, args)
		site.Start(t)
	}
	prepare := func(t *testing.T) *rig.Schema {
		t.Helper()
		restart(t, "--grace", "1h")
		d := bank(t, site)
		d.Prepare("x", withdraw)
		return d
	}
	// decide returns once the server has let go of the branch's connection.
	decide := func(d *rig.Schema, verb string) { d.Direct().Await("", "XA "+verb+" "+d.Xid("x")) }

	t.Run("terminated after the restart", func(t *testing.T) {
		d := prepare(t)
		restart(t)
		d.Proxy().Want("1 affected", double)
		d.Decide("x", true)
		d.Proxy().Want("180", balance)
		d.AwaitClean()
	})
	t.Run("ledger lost", func(t *testing.T) {
		d := prepare(t)
		site.KillProxy()
		if err := os.RemoveAll(site.LedgerDir()); err != nil {
			t.Fatal(err)
		}
		restart(t)
		d.AwaitState("x", "prepared", "no record")
		d.Proxy().Waits(double)
		d.Decide("x", true)
		d.Proxy().Want("90", balance)
		d.AwaitClean()
	})
	for verb, want := range map[string]string{"COMMIT": "1,90; 2,7; 3,100", "ROLLBACK": "1,100; 2,7; 3,100"} {
		t.Run("xid reused after "+verb, func(t *testing.T) {
			d := prepare(t)
			site.KillProxy()
			decide(d, verb)
			c, x := observe(t, d.Server.Addr(), d.Name, asText), d.Xid("x")
			c.do("XA START "+x, "UPDATE account SET balance = 7 WHERE id = 2", "XA END "+x, "XA PREPARE "+x)
			hangUp(d, c)
			restart(t)
			awaitStaysPrepared(t, d)
			d.Proxy().Waits("DELETE FROM account WHERE id = 2")
			d.Decide("x", true)
			d.Proxy().Want(want, accounts)
			d.AwaitClean()
		})
	}
	t.Run("xid of a terminated branch reused", func(t *testing.T) {
		restart(t)
		d := bank(t, site)
		d.Doubt("x", withdraw)
		c, x := observe(t, d.Server.Addr(), d.Name, asText), d.Xid("x")
		c.do("XA START "+x, "UPDATE account SET balance = 7 WHERE id = 2", "XA END "+x, "XA PREPARE "+x)
		hangUp(d, c)
		restart(t)
		d.Decide("x", true)
		d.Proxy().Want("1,90; 2,100; 3,100", accounts)
		d.Decide("x", true)
		d.Proxy().Want("1,90; 2,7; 3,100", accounts)
	})
	t.Run("older than the triggers", func(t *testing.T) {
		site.Args = []string{"--tables", "bank.*"}
		d := bank(t, site.Start(t))
		d.Prepare("x", withdraw)
		restart(t)
		d.AwaitState("x", "prepared", "no BST")
		d.Proxy().Waits(double)
		d.Decide("x", true)
		d.Proxy().Want("90", balance)
	})
	t.Run("server crashed too", func(t *testing.T) {
		d := prepare(t)
		site.Args = short
		site.Crash(t)
		d.Proxy().Want("1 affected", double)
		d.Decide("x", true)
		d.Proxy().Want("180", balance)
	})
}

func TestBranchDecidedOnTheServer(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Args = append(site.Args, "--grace", "1s")
	site.Start(t)
	for verb, want := range map[string]string{"COMMIT": "1,90; 2,7; 3,100", "ROLLBACK": "1,100; 2,7; 3,100"} {
		t.Run(verb, func(t *testing.T) {
			t.Parallel()
			d := bank(t, site)
			first, x := observe(t, d.Addr, d.Name, asText), d.Xid("x")
			first.do("XA START "+x, withdraw, "XA END "+x, "XA PREPARE "+x)
			hangUp(d, first)
			second := observe(t, d.Server.Addr(), d.Name, asText)
			if _, err := second.Execute("XA " + verb + " " + x); err != nil {
				d.AwaitState("x", "terminated", "") // on a slow machine the proxy comes first
				d.Decide("x", verb == "COMMIT")
			}
			second.do("XA START "+x, "UPDATE account SET balance = 7 WHERE id = 2", "XA END "+x, "XA PREPARE "+x)
			hangUp(d, second)
			awaitStaysPrepared(t, d)
			d.Direct().Do("XA COMMIT " + x)
			d.Proxy().Want(want, accounts)
			d.AwaitClean()
		})
	}
}
