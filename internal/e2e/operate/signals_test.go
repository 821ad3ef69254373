package operate_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func signal(t *testing.T, site *rig.Site, s syscall.Signal, thenLogs string) {
	t.Helper()
	from := len(site.Log())
	if err := site.Process().Process().Signal(s); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "the proxy logs "+thenLogs, func() bool { return strings.Contains(site.Log()[from:], thenLogs) })
}

func TestSignals(t *testing.T) {
	site := rig.NewSite(t)
	path := filepath.Join(site.Server.Dir(), "settings.yaml")
	configure := func(text string) {
		if err := os.WriteFile(path, []byte("drain_timeout: 1h\n"+text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	site.Args = []string{"--config", path, "--grace", "10ms"}
	site.Root(t).Do("CREATE DATABASE bank", "USE bank", accounts, "INSERT INTO account VALUES (1, 0)", "CREATE TABLE other LIKE account")
	configure("bst: {tables: bank.account}")
	d := site.Start(t).Existing(t, "bank")

	t.Run("SIGHUP switches tables on, and drains them off", func(t *testing.T) {
		c := d.Proxy()
		defer c.Close()
		d.Doubt("a", "UPDATE account SET n = 5")
		configure("bst: {tabels: bank.other}")
		signal(t, site, syscall.SIGHUP, "not all was reloaded")
		c.Want("bank.account,on,1,2,", "SHOW BST TABLES")
		configure("bst: {tables: bank.other, max_rows: 5}")
		signal(t, site, syscall.SIGHUP, "msg=reloaded")
		wantParts(t, site.Log(), "need a restart")
		wantParts(t, c.Result("SHOW BST TABLES"), "bank.account,draining,1,2", "bank.other,on")
		c.Do("UPDATE account SET n = n + 1")
		d.Decide("a", true)
		c.Await("bank.other,on,0,0,", "SHOW BST TABLES")
		d.Direct().Want("6", "SELECT n FROM account")
	})

	t.Run("SIGTERM lets a transaction finish", func(t *testing.T) {
		idle, busy := d.Proxy().Do("DO 0"), d.Proxy().Do("BEGIN", "UPDATE account SET n = 7")
		signal(t, site, syscall.SIGTERM, "msg=draining")
		rig.Eventually(t, "the idle connection ends", func() bool { return idle.Result("DO 0") != "" })
		if code, _ := get(t, site.Process().Admin(), "/readyz"); code != 503 {
			t.Errorf("/readyz gives %d", code)
		}
		if _, err := rig.TryDial(t, "root@tcp("+site.Addr+")/"); err == nil {
			t.Error("it takes a new client")
		}
		busy.Do("UPDATE account SET n = n + 1", "COMMIT")
		<-site.Process().Exited()
		d.Direct().Want("8", "SELECT n FROM account")
	})

	t.Run("a second one does not wait", func(t *testing.T) {
		site.Start(t)
		d.Proxy().Do("BEGIN", "UPDATE account SET n = 9")
		signal(t, site, syscall.SIGTERM, "msg=draining")
		signal(t, site, syscall.SIGTERM, "still at work")
		<-site.Process().Exited()
		d.Direct().Want("8", "SELECT n FROM account FOR UPDATE")
	})
}
