package operate_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/go-sql-driver/mysql"

	"bstproxy/internal/config"
	"bstproxy/internal/coordinator/certs"
	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/secure"
	"bstproxy/internal/testbed"
)

func write(t *testing.T, path, format string, args ...any) {
	t.Helper()
	if err := os.WriteFile(path, fmt.Appendf(nil, format, args...), 0o600); err != nil {
		t.Fatal(err)
	}
}

// authority makes a CA with certificates for the names db and proxy. The driver knows TLS that trusts it by the returned name.
func authority(t *testing.T) (db, proxy config.TLSFiles, name string) {
	t.Helper()
	dir := t.TempDir()
	if _, err := certs.Generate(dir, []string{"db", "proxy"}, certs.Options{}); err != nil {
		t.Fatal(err)
	}
	db, proxy, name = certs.Files(dir, "db"), certs.Files(dir, "proxy"), strings.ReplaceAll(dir, "/", "")
	ca, err := secure.ReadCertificates(db.CA)
	if err != nil {
		t.Fatal(err)
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(ca[0])
	for suffix, version := range map[string]uint16{"": tls.VersionTLS13, "old": tls.VersionTLS12} {
		if err := mysql.RegisterTLSConfig(name+suffix, &tls.Config{RootCAs: trusted, ServerName: "proxy", MaxVersion: version}); err != nil {
			t.Fatal(err)
		}
	}
	return db, proxy, name
}

func siteWithTLS(t *testing.T, db config.TLSFiles) *rig.Site {
	t.Helper()
	site := rig.NewSite(t, "--ssl-ca="+db.CA, "--ssl-cert="+db.Cert, "--ssl-key="+db.Key)
	root := site.Root(t)
	defer root.Close()
	if root.Result("SHOW VARIABLES LIKE 'have_ssl'") == "have_ssl,DISABLED" {
		t.Skip("the server cannot use the certificate")
	}
	return site
}

func TestTLS(t *testing.T) {
	t.Parallel()
	db, proxy, trusting := authority(t)
	site := siteWithTLS(t, db)
	root := site.Root(t).Do("CREATE DATABASE bank", "USE bank", accounts, "INSERT INTO account VALUES (1, 0)")
	for user, require := range map[string]string{"own": "X509", "plain": "NONE", "strict": "SSL", "certified": "X509"} {
		root.Do("CREATE USER "+user+" IDENTIFIED BY 'hunter2' REQUIRE "+require, "GRANT ALL ON *.* TO "+user)
	}
	path, passwordFile := site.Server.Dir()+"/settings.yaml", site.Server.Dir()+"/password"
	configure := func(own config.TLSFiles, required bool, verify string) {
		write(t, path, "backend_password_file: %q\ntls: {cert: %q, key: %q, required: %t}\nbackend_tls: {cert: %q, key: %q, %s}",
			passwordFile, own.Cert, own.Key, required, proxy.Cert, proxy.Key, verify)
	}
	byName := fmt.Sprintf("ca: %q, server_name: db", db.CA)
	site.Args = append(site.Args, "--config", path, "--backend", "own@tcp("+site.Backend+")/")
	write(t, passwordFile, "hunter2\r\n")
	otherDB, otherProxy, trustingOther := authority(t)

	for verify, want := range map[string]string{fmt.Sprintf("ca: %q", db.CA): "127.0.0.1", fmt.Sprintf("ca: %q, verify: ca", otherDB.CA): "unknown authority"} {
		configure(proxy, false, verify)
		if err := site.TryStart(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with %s: %v", verify, err)
		}
	}
	configure(proxy, false, byName)
	d := site.Start(t).Existing(t, "bank")
	dial := func(t *testing.T, user, tls string) (*rig.Conn, error) {
		return rig.TryDial(t, user+":hunter2@tcp("+site.Addr+")/bank?tls="+tls)
	}
	wantLogin := func(t *testing.T, user, tls string, want int) *rig.Conn {
		t.Helper()
		c, err := dial(t, user, tls)
		if rig.Code(err) != want || want == 0 && err != nil {
			t.Fatalf("%s with tls=%s: %v, want error %d", user, tls, err, want)
		}
		return c
	}

	t.Run("the backend sees what the client has, and no more", func(t *testing.T) {
		const cipher = "SHOW STATUS WHERE variable_name = 'Ssl_cipher' AND value <> ''"
		wantLogin(t, "plain", "false", 0).Want("", cipher)
		wantParts(t, wantLogin(t, "plain", trusting, 0).Result(cipher), "Ssl_cipher")
		wantLogin(t, "strict", "false", 1045)
		wantLogin(t, "certified", trusting, 1045)
		if _, err := dial(t, "plain", trustingOther); err == nil {
			t.Error("a client trusts a certificate from another authority")
		}
	})

	t.Run("rows in doubt, large packets and waits", func(t *testing.T) {
		c := wantLogin(t, "strict", trusting, 0)
		c.Do("XA START 'bank.a'", "UPDATE account SET n = 5", "XA END 'bank.a'", "XA PREPARE 'bank.a'")
		id := d.AwaitState("a", "terminated", "")
		other := wantLogin(t, "strict", trusting+"old", 0).Do("UPDATE account SET n = n + 1")
		if large := strings.Repeat("x", 17<<20); other.Result("SELECT ?", large) != large {
			t.Error("a large value has changed")
		}
		for _, version := range []string{"", "old"} {
			waiter := wantLogin(t, "strict", trusting+version, 0).Do("SET innodb_lock_wait_timeout = 1000")
			connection := waiter.Result("SELECT CONNECTION_ID()")
			ctx, hangUp := context.WithCancel(t.Context())
			go waiter.ExecContext(ctx, "SELECT n FROM account FOR UPDATE") //nolint:errcheck // it is cancelled
			d.AwaitWaiting(connection)
			hangUp()
			other.Await("", "SHOW BST WAITS")
		}
		command(t, append(at(site, "resolve", id, "--commit", "--yes", "--config", path), "--backend", "strict@tcp("+site.Backend+")/"), "", 0, "Done")
		other.Want("6", "SELECT n FROM account")
	})

	t.Run("the server's own client", func(t *testing.T) {
		wantParts(t, ownClient(t, site.Server, "127.0.0.1", site.Addr, testbed.Account{User: "strict", Password: "hunter2"}, "SELECT 6 * 7"), "42")
	})

	t.Run("SIGHUP reads the files again", func(t *testing.T) {
		old := wantLogin(t, "plain", trusting, 0)
		configure(config.TLSFiles{Cert: otherProxy.Cert, Key: proxy.Key}, true, byName)
		signal(t, site, syscall.SIGHUP, "is not the key of")
		wantLogin(t, "plain", "false", 0)
		root.Do("ALTER USER own IDENTIFIED BY 'changed'")
		write(t, passwordFile, "changed")
		configure(otherProxy, true, fmt.Sprintf("ca: %q, verify: ca", db.CA))
		signal(t, site, syscall.SIGHUP, "msg=reloaded")
		old.Want("1", "SELECT 1")
		wantLogin(t, "plain", "false", 3159)
		if err := site.Server.Restart(t.Context()); err != nil {
			t.Fatal(err)
		}
		rig.Eventually(t, "it has logged in with the new password", func() bool { return strings.Contains(site.Log(), "msg=recovered") })
		wantLogin(t, "strict", trustingOther, 0).Want("1", "SELECT 1")
		if log := site.Log(); strings.Contains(log, "hunter2") || strings.Contains(log, "need a restart") {
			t.Error("the log has a password, or asks for a restart")
		}
	})
}
