package relay_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

func wantPrefix(t *testing.T, got, want string) {
	t.Helper()
	if !strings.HasPrefix(got, want) {
		t.Errorf("got %q, want it to start with %q", got, want)
	}
}

type halfCloser interface{ CloseWrite() error }

// cutOff sends bytes as they are, and then nothing more.
func (c *client) cutOff(data string) {
	c.t.Helper()
	c.writeBytes([]byte(data))
	if tcp, ok := c.Conn.(halfCloser); !ok || tcp.CloseWrite() != nil {
		c.t.Fatal("cannot close one half of the connection")
	}
}

func TestMalformedLogin(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t)
	site.Env = []string{"BSTPROXY_TLS_SELF_SIGNED=false"}
	site.Start(t)
	for name, test := range map[string]struct {
		send func(*client)
		want string
	}{
		"empty":           {func(c *client) { c.write(nil) }, "1835 "},
		"short":           {func(c *client) { c.write([]byte("hello")) }, "1835 "},
		"HTTP":            {func(c *client) { c.writeBytes([]byte("GET / HTTP/1.1\r\n\r\n")) }, "1835 "},
		"huge":            {func(c *client) { c.writeBytes([]byte("\xff\xff\xff\x01")) }, "1153 "},
		"truncated":       {func(c *client) { c.cutOff("\x40\x00\x00\x01abc") }, "1835 "},
		"TLS":             {func(c *client) { c.write(c.loginPacket(account{with: mysql.CLIENT_SSL})[:32]) }, "1043 #08S01bstproxy: the client asks for TLS"},
		"before 4.1":      {func(c *client) { c.write(c.loginPacket(account{without: mysql.CLIENT_PROTOCOL_41})) }, "1043 #08S01bstproxy: the client speaks"},
		"unfinished name": {func(c *client) { c.write(c.loginPacket(account{})[:34]) }, "1043 "},
	} {
		t.Run(name, func(t *testing.T) {
			c := greet(t, site.Addr)
			test.send(c)
			wantPrefix(t, c.lastWords(), test.want)
			connect(t, site.Addr, account{}).query("SELECT 1").gives("1")
		})
	}
}

func TestMalformedCommand(t *testing.T) {
	site := sharedSite(t)
	bystander := connect(t, site.Addr, account{schema: withBST})
	refill(t, site.Addr, withBST)
	for name, data := range map[string]string{
		"empty":            "\x00\x00\x00\x00",
		"out of order":     "\x01\x00\x00\x05\x0e",
		"truncated":        "\x40\x00\x00\x00\x03COMMIT",
		"truncated header": "\x40\x00",
		"no statement id":  "\x02\x00\x00\x00\x17\x01",
	} {
		t.Run(name, func(t *testing.T) {
			c := connect(t, site.Addr, account{schema: withBST})
			c.do("BEGIN", "DELETE FROM t")
			c.cutOff(data)
			wantPrefix(t, c.lastWords(), "1835 #08S01bstproxy: ")
			bystander.query("SELECT COUNT(*) FROM t FOR UPDATE").gives("3")
		})
	}
}

func TestTruncatedExecution(t *testing.T) {
	c := connect(t, sharedSite(t).Addr, account{})
	st := c.prepare("SELECT ?, ?")
	whole := slices.Concat(st.handle, []byte("\x00\x01\x00\x00\x00\x00\x01\x08\x00\xfe\x0012345678\x03abc"))
	for size := len(st.handle); size < len(whole); size++ {
		c.command(mysql.COM_STMT_EXECUTE, string(whole[:size])).fails(1210)
	}
	c.command(mysql.COM_STMT_EXECUTE, string(whole)).hasRows(1)
}

// The server blocks a host after max_connect_errors broken handshakes, and all clients share
// the proxy's host. It exempts loopback, so this looks at how each handshake ends there.
func TestAbandonedHandshakeIsFinished(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, "--general-log", "--log-output=TABLE").Start(t)
	server := site.Root(t)
	// For an unknown name MySQL draws a plugin, and 8.4 logs nothing if it draws the one that it has not loaded.
	server.Do("CREATE USER ann@'%' IDENTIFIED BY 'secret', bstproxy_abandoned_login@'%' IDENTIFIED BY 'secret'")
	stalled, probe, garbage, switching := greet(t, site.Addr), greet(t, site.Addr), greet(t, site.Addr), greet(t, site.Addr)
	probe.Close()
	garbage.write([]byte("hello"))
	switching.write(switching.loginPacket(account{user: "ann", plugin: "other"}))
	switching.read()
	switching.Close()
	connect(t, site.Addr, account{}).query("SELECT 1").gives("1")
	wantPrefix(t, stalled.lastWords(), "1043 #08S01bstproxy: the login took longer")
	server.Await("4", "SELECT COUNT(DISTINCT thread_id) FROM mysql.general_log WHERE argument LIKE 'Access denied%'")
}

func TestDeadServer(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t).Start(t)
	d := site.Schema(t, "CREATE TABLE t (id INT PRIMARY KEY)", "INSERT INTO t VALUES (1), (2)")
	d.Doubt("stuck", "DELETE FROM t WHERE id = 2")
	idle, running, waiting := connect(t, site.Addr, account{}), connect(t, site.Addr, account{}), connect(t, site.Addr, account{schema: d.Name})
	running.start("DO SLEEP(600)")
	awaitInServer(t, site, running, "DO")
	waiting.start("SELECT * FROM t FOR UPDATE")
	awaitListed(t, site, waiting, true)
	if err := site.Server.Kill(); err != nil {
		t.Fatal(err)
	}
	wantPrefix(t, running.lastWords(), "1105 #08S01bstproxy: lost the connection to the backend")
	wantPrefix(t, waiting.lastWords(), "1105 #08S01bstproxy: lost the connection to the backend")
	idle.lastWords()
	wantPrefix(t, dial(t, site.Addr).lastWords(), "1105 bstproxy: the backend is not available")

	if err := site.Server.Restart(t.Context()); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "the same process serves again", func() bool {
		c, err := rig.TryDial(t, testbed.App.DSN(site.Addr, d.Name))
		return err == nil && c.Result("SELECT id FROM t WHERE id = 1") == "1"
	})
}
