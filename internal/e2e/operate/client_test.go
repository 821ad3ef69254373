package operate_test

import (
	"net"
	"os/exec"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// ownClient runs a script in the client that came with the server, with no options but an address and an account.
func ownClient(t *testing.T, server *testbed.Server, host, addr string, account testbed.Account, script string) string {
	t.Helper()
	program, found := server.Client()
	if !found {
		t.Skip("the server came without a client")
	}
	_, port, _ := net.SplitHostPort(addr) // the testbed made it
	cmd := exec.CommandContext(t.Context(), program, "--no-defaults", "--protocol=tcp", "-h", host, "-P", port, "-u", account.User, "-p"+account.Password, "-N")
	cmd.Stdin = strings.NewReader(script)
	out, _ := cmd.CombinedOutput() // the output says as much
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	return lines[len(lines)-1] // a warning about the password may come first
}

func TestTheReadmesStoryInTheServersOwnClient(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t)
	site.Root(t).Do("CREATE DATABASE bank", "CREATE TABLE bank.account (id INT PRIMARY KEY, balance INT)", "INSERT INTO bank.account VALUES (1, 100)")
	site.Args = []string{"--tables", "bank.*"}
	site.Start(t)
	run := func(script string) string {
		return ownClient(t, site.Server, "127.0.0.1", site.Addr, testbed.App, "USE bank;\n"+script)
	}
	// This is the account's first login, so the server has not cached its password.
	wantParts(t, run("XA START 't'; UPDATE account SET balance = balance - 10 WHERE id = 1; XA END 't'; XA PREPARE 't'; SELECT 'prepared';"), "prepared")
	wantParts(t, run("UPDATE account SET balance = balance * 2 WHERE id = 1; SHOW BST TRANSACTIONS;"), "terminated")
	site.Crash(t)
	if got := run("XA COMMIT 't'; SELECT balance FROM account WHERE id = 1;"); got != "180" {
		t.Errorf("the balance is %s", got)
	}
}

// MariaDB's client trusts any certificate at 127.0.0.1. At another name it wants the server's proof.
func TestTheServersOwnClientLogsInAsItDoesDirectly(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t).Start(t)
	root := site.Root(t)
	definitions := map[string]string{"usual": "IDENTIFIED BY 'hunter2'", "strict": "IDENTIFIED BY 'hunter2' REQUIRE SSL"}
	if root.Result("INSTALL SONAME 'auth_ed25519'") == "" {
		definitions["curved"] = "IDENTIFIED VIA ed25519 USING PASSWORD('hunter2')"
		definitions["twofold"] = "IDENTIFIED VIA mysql_native_password USING PASSWORD('hunter2') OR unix_socket"
	}
	const script = "SELECT CURRENT_USER(); SHOW STATUS WHERE variable_name = 'Ssl_version' AND value <> '';"
	for user, definition := range definitions {
		root.Do("CREATE USER " + user + " " + definition)
		for _, host := range []string{"127.0.0.1", "localhost"} {
			for _, password := range []string{"hunter2", "guess"} {
				root.Do("FLUSH PRIVILEGES") // which empties the cache of passwords
				account := testbed.Account{User: user, Password: password}
				proxied := ownClient(t, site.Server, host, site.Addr, account, script)
				direct := ownClient(t, site.Server, host, site.Backend, account, script)
				if proxied != direct || user == "usual" && strings.HasPrefix(direct, "ERROR") != (password == "guess") {
					t.Errorf("%s with %s at %s\nfrom the proxy:  %s\nfrom the server: %s", user, password, host, proxied, direct)
				}
			}
		}
	}
}

func TestAServerThatDemandsTLS(t *testing.T) {
	t.Parallel()
	db, _, _ := authority(t)
	site := siteWithTLS(t, db)
	root := site.Root(t).Do("CREATE DATABASE bank", "USE bank", accounts, "INSERT INTO account VALUES (1, 0)")
	id := site.Start(t).Existing(t, "bank").Doubt("a", "UPDATE account SET n = 5")
	root.Do("SET GLOBAL require_secure_transport = ON")
	site.Start(t)
	_, direct := rig.TryDial(t, testbed.App.DSN(site.Backend, ""))
	if _, err := rig.TryDial(t, testbed.App.DSN(site.Addr, "")); rig.Code(err) == 0 || rig.Code(err) != rig.Code(direct) {
		t.Errorf("a client without TLS gets %v, and directly %v", err, direct)
	}
	command(t, at(site, "resolve", id, "--commit", "--yes"), "", 0, "Done")
	rig.Dial(t, site.Addr, "bank?tls=skip-verify").Want("5", "SELECT n FROM account")

	site.Env = []string{"BSTPROXY_TLS_SELF_SIGNED=false"}
	if _, err := rig.TryDial(t, testbed.App.DSN(site.Start(t).Addr, "?tls=skip-verify")); err == nil || !strings.Contains(err.Error(), "does not support TLS") {
		t.Errorf("with tls.self_signed off, a client that wants TLS gets %v", err)
	}
}
