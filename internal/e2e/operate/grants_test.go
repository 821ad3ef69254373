package operate_test

import (
	"regexp"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

const partialRevokes rig.Feature = "DO @@partial_revokes"

var newcomer = testbed.Account{User: "newcomer", Password: "hunter2"}

// firstDay is a server with the table my_bank.account, and an account for the proxy that can do nothing yet.
type firstDay struct {
	*rig.Schema
	t    *testing.T
	root *rig.Conn
}

func newFirstDay(t *testing.T, serverArgs ...string) firstDay {
	t.Helper()
	site := rig.NewSite(t, serverArgs...)
	root := site.Root(t).Do("CREATE DATABASE my_bank", "USE my_bank", accounts, "INSERT INTO account VALUES (1, 100), (2, 0)",
		"CREATE USER newcomer IDENTIFIED BY 'hunter2'")
	site.Args = []string{"--tables", "my_bank.*", "--grace", "10ms", "--backend", newcomer.DSN(site.Backend, ""), "--data-dir", site.LedgerDir()}
	return firstDay{site.Existing(t, "my_bank"), t, root}
}

var advice = regexp.MustCompile(`(?m)missing: (.*)$`)

// doctor wants faults, and returns the statements that it prints.
func (f firstDay) doctor(parts ...string) (statements []string) {
	f.t.Helper()
	for _, line := range advice.FindAllStringSubmatch(command(f.t, append([]string{"doctor"}, f.Args...), "", 1, parts...), -1) {
		statements = append(statements, line[1])
	}
	return statements
}

// obey runs what the doctor prints, which must leave no fault.
func (f firstDay) obey(parts ...string) {
	f.t.Helper()
	f.root.Do(f.doctor(parts...)...)
	command(f.t, append([]string{"doctor"}, f.Args...), "", 0, "has all that it needs")
}

func (f firstDay) refuses(part string) {
	f.t.Helper()
	if err := f.TryStart(); err == nil || !strings.Contains(err.Error(), part) {
		f.t.Errorf("the start should fail with %q: %v", part, err)
	}
}

// blocked starts a statement of root's through the proxy, and returns once the server has it wait for a lock.
func (f firstDay) blocked(statement string) (connection string, result <-chan string) {
	f.t.Helper()
	c, done := f.Admin("innodb_lock_wait_timeout=1000"), make(chan string, 1)
	connection = c.Result("SELECT CONNECTION_ID()")
	go func() { done <- c.Result(statement) }()
	rig.Eventually(f.t, statement+" waits", func() bool {
		return strings.Contains(f.root.Result("SHOW ENGINE INNODB STATUS"), "TRX HAS BEEN WAITING")
	})
	return connection, done
}

// works takes the proxy through all for which it has a privilege. Its clients are root, who is hardest to kill.
func (f firstDay) works() {
	f.t.Helper()
	f.Start(f.t)
	owner := f.Admin().Do("XA START "+f.Xid("a"), "UPDATE account SET n = n - 10 WHERE id = 1")
	_, doubled := f.blocked("UPDATE account SET n = n * 2 WHERE id = 1")
	owner.Do("XA END "+f.Xid("a"), "XA PREPARE "+f.Xid("a")).Close()
	f.AwaitState("a", "terminated", "")
	if got := <-doubled; got != "1 affected" {
		f.t.Errorf("the statement that waited for the branch gives %s", got)
	}

	holder := f.Direct().Do("BEGIN", "UPDATE account SET n = 1 WHERE id = 2")
	orphan, _ := f.blocked("UPDATE account SET n = 2 WHERE id = 2")
	f.Start(f.t)
	f.root.Want("", "SELECT id FROM information_schema.processlist WHERE id = "+orphan)
	holder.Do("ROLLBACK")

	f.Decide("a", true)
	f.AwaitClean()
	f.root.Want("1,180; 2,0", "SELECT id, n FROM account")
	f.Admin().Do("ALTER TABLE account ADD note INT").Await("my_bank.account,on,0,0,", "SHOW BST TABLES")
	f.Doubt("b", "UPDATE account SET note = 1")
	f.Decide("b", false)
	f.AwaitClean()
}

var untrustingLog = []string{"--log-bin=binlog", "--binlog-format=ROW", "--log-bin-trust-function-creators=0"}

func TestWhatTheDoctorPrintsIsEnoughAndNoMore(t *testing.T) {
	t.Parallel()
	f := newFirstDay(t, untrustingLog...)
	f.refuses("GRANT SELECT, TRIGGER")
	f.obey()
	f.works()

	f.root.Do("CREATE DATABASE other", "CREATE TABLE other.t (n INT)", "CREATE VIEW other.v AS SELECT * FROM my_bank.account",
		"CREATE TRIGGER other.g BEFORE INSERT ON other.t FOR EACH ROW SET NEW.n = 1")
	kill := "KILL QUERY " + f.Direct().Result("SELECT CONNECTION_ID()")
	uses := map[string]string{
		"SELECT":                  "SELECT COUNT(*) FROM mysql.func",
		"TRIGGER":                 "SELECT action_statement FROM information_schema.triggers WHERE trigger_schema = 'other'",
		"SHOW VIEW":               "SELECT view_definition FROM information_schema.views WHERE table_schema = 'other'",
		"PROCESS":                 "SELECT COUNT(*) >= 0 FROM information_schema.innodb_trx",
		"RELOAD":                  "FLUSH LOCAL TABLES",
		"SLAVE MONITOR":           "SHOW ALL SLAVES STATUS",
		"XA_RECOVER_ADMIN":        "XA RECOVER",
		"SESSION_VARIABLES_ADMIN": "SET max_error_count = 65535",
		"CONNECTION ADMIN":        kill,
		"CONNECTION_ADMIN":        kill,
		"SYSTEM_USER":             kill,
		"SUPER":                   kill,
	}
	try := func(statement string) string {
		c := rig.DialAs(t, newcomer, f.Backend, "")
		defer c.Close()
		return c.Result(statement)
	}
	var held []string
	for _, line := range regexp.MustCompile(`GRANT ([A-Z_, ]+) ON \*\.\*`).FindAllStringSubmatch(f.root.Result("SHOW GRANTS FOR newcomer"), -1) {
		held = append(held, regexp.MustCompile(", ?").Split(line[1], -1)...)
	}
	if len(held) < 5 {
		t.Fatalf("the account has only %q", held)
	}
	f.KillProxy()
	for _, privilege := range held {
		if privilege == "SUPER" && regexp.MustCompile(`(?i)connection.admin`).MatchString(f.root.Result("SHOW PRIVILEGES")) {
			t.Error("the doctor has asked for SUPER, though the server has finer privileges")
		}
		with := try(uses[privilege])
		f.root.Do("REVOKE " + privilege + " ON *.* FROM newcomer")
		if without := try(uses[privilege]); without == with {
			t.Errorf("%s is not needed: %q gives %q without it too", privilege, uses[privilege], with)
		}
		f.refuses("GRANT " + privilege + " ON *.*")
		f.obey("GRANT " + privilege + " ON *.*")
	}
	command(t, append([]string{"uninstall", "--yes"}, f.Args...), "", 0, "has nothing of bstproxy's")
}

// The first release's documented grants, with what else the doctor asks for. SUPER then stands in for the server's trust.
func TestAnAccountWithSuper(t *testing.T) {
	t.Parallel()
	f := newFirstDay(t, untrustingLog...)
	f.root.Do("GRANT SELECT, TRIGGER, PROCESS, SUPER, SHOW VIEW ON *.* TO newcomer", "GRANT INSERT, UPDATE, DELETE, CREATE, DROP ON `\\_bst`.* TO newcomer")
	f.refuses("ON `my\\_bank`.*")
	f.obey()
	f.root.Want("0", "SELECT @@log_bin_trust_function_creators")
	f.works()

	from := len(f.Log())
	f.root.Do("REVOKE SHOW VIEW ON *.* FROM newcomer")
	rig.Eventually(t, "the proxy has stopped serving", func() bool { return strings.Contains(f.Log()[from:], "GRANT SHOW VIEW") })
	f.obey()
	rig.Eventually(t, "the proxy serves again", func() bool { return strings.Contains(f.Log()[from:], "msg=recovered") })
}

func TestAPartialRevokeHidesNoView(t *testing.T) {
	t.Parallel()
	rig.Need(t, rig.Shared(t).Server, partialRevokes)
	f := newFirstDay(t, "--partial-revokes=ON")
	f.obey()
	f.root.Do("CREATE DATABASE other", "CREATE VIEW other.v AS SELECT id, n FROM my_bank.account", "REVOKE SELECT ON other.* FROM newcomer")
	f.refuses("GRANT SELECT ON `other`.*")
	f.obey("GRANT SELECT ON `other`.*")
	f.works()
	f.Doubt("c", "UPDATE account SET n = 7 WHERE id = 2")
	f.Proxy().Waits("SELECT n FROM other.v WHERE id = 2 FOR UPDATE")
}

func TestPrivilegesThroughARole(t *testing.T) {
	t.Parallel()
	rig.Need(t, rig.Shared(t).Server, "SET ROLE NONE")
	f := newFirstDay(t)
	f.root.Do("CREATE ROLE proxies", "GRANT proxies TO newcomer")
	for _, grant := range f.doctor() {
		f.root.Do(strings.Replace(grant, "`newcomer`@`%`", "proxies", 1))
	}
	if f.root.Result("SET DEFAULT ROLE proxies FOR newcomer") != "" {
		f.root.Do("SET DEFAULT ROLE proxies TO newcomer")
	}
	f.refuses("_bank`.* TO `newcomer`")
	f.obey()
	f.works()
}
