package xa_test

import (
	"fmt"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
)

// Some of the decisions land within the grace period, some during the termination and some after it.
func TestDecideRightAfterDisconnect(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Args = append(site.Args, "--grace", "1ms")
	d := bank(t, site.Start(t))
	decider, committed := d.Proxy(), 0
	for i := range rig.Setting(t, "TEST_ROUNDS", 140) {
		name := fmt.Sprint("x", i%3)
		d.Prepare(name, withdraw).Close()
		for range i % 7 * 10 {
			decider.Do("DO 0")
		}
		if i%2 == 0 {
			decider.Do("xa commit " + d.Xid(name))
			committed++
		} else {
			decider.Do("xa rollback " + d.Xid(name))
		}
		decider.Want(fmt.Sprint(100-10*committed), balance)
	}
	decider.Want("", "XA RECOVER")
	d.AwaitClean()
}

func TestResetAndChangeUserLeaveATerminatedBranch(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	commands := resets
	if !observe(t, d.Server.Addr(), d.Name, asText).accepts(resets[1]) {
		commands = resets[:1]
	}
	for i, command := range commands {
		c, x := observe(t, d.Addr, d.Name, asText), d.Xid("x")
		c.do("XA START "+x, withdraw, "XA END "+x, "XA PREPARE "+x)
		d.AwaitState("x", "terminated", "")
		c.command(command)
		c.do("USE "+d.Name, "UPDATE account SET balance = balance + 1 WHERE id = 1")
		d.AwaitState("x", "terminated", "")
		c.do("XA COMMIT " + x)
		d.Proxy().Want(fmt.Sprint(91-9*i), balance)
	}
}

var resets = [][]byte{{mysql.COM_RESET_CONNECTION}, append([]byte{mysql.COM_CHANGE_USER}, "root\x00\x00mysql\x00\x2d\x00mysql_native_password\x00\x00"...)}

func TestAnyConnectionDecidesATerminatedBranch(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	first := d.Prepare("x", withdraw)
	d.AwaitState("x", "terminated", "")
	d.Decide("x", true)
	first.Want("error 1397", "XA ROLLBACK "+d.Xid("x"))
	first.Want("1 affected", double)
	first.Want("180", balance)
}

func TestResumedBranchKeepsItsWrites(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	for i, p := range protocols {
		c, x := observe(t, d.Addr, d.Name, p), d.Xid("x")
		c.do("XA BEGIN "+x, "XA END "+x, "XA START "+x+" RESUME", withdraw, "XA END "+x, "XA START "+x+" RESUME",
			"UPDATE account SET balance = balance + 10 WHERE id = 2", "XA END "+x, "XA PREPARE "+x)
		d.AwaitState("x", "terminated", "")
		c.do("XA COMMIT " + x)
		d.Proxy().Want(fmt.Sprintf("1,%d; 2,%d; 3,100", 90-10*i, 110+10*i), accounts)
	}
}

func TestOnePhaseCommitLeavesNothing(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	x := d.Xid("x")
	d.Proxy().Do("XA START "+x, withdraw, "XA END "+x, "XA COMMIT "+x+" ONE PHASE").Want("90", balance)
	d.AwaitClean()
}

func TestWholeBranchInOnePacket(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	c := d.Proxy("multiStatements=true").Do(fmt.Sprintf("XA START %[1]s; %[2]s; XA END %[1]s; XA PREPARE %[1]s;", d.Xid("x"), withdraw))
	d.AwaitState("x", "terminated", "")
	c.Do("XA COMMIT "+d.Xid("x")+"; "+double).Want("180", balance)
}

func TestBranchThatChangedNothing(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	for _, work := range []string{"DO 0", balance, balance + " FOR UPDATE", "UPDATE account SET balance = balance WHERE id = 1"} {
		decide := func(addr string) string {
			c, x := observe(t, addr, d.Name, asText), d.Xid("x")
			c.do("XA START "+x, work, "XA END "+x, "XA PREPARE "+x)
			hangUp(d, c)
			return rig.Dial(t, addr, d.Name).Result("XA COMMIT " + x)
		}
		// A commit is as good an answer as MariaDB's 1402: nothing was changed.
		if got, want := decide(d.Addr), decide(d.Server.Addr()); got != want && got != "" {
			t.Errorf("%s: the proxy says %q, the server %q", work, got, want)
		}
	}
}

func TestTerminationFreesReadLocks(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	for _, work := range [][]string{{balance}, {balance, "UPDATE account SET balance = balance + 1 WHERE id = 2"}} {
		x := d.Xid("x")
		d.Proxy().Do("SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE", "XA START "+x).Do(work...).Do("XA END "+x, "XA PREPARE "+x)
		d.Proxy().Want("1 affected", double)
		// A server that detaches a branch which has only read frees its locks itself.
		if len(work) > 1 || !d.Has(rig.DetachOnPrepare) {
			d.AwaitState("x", "terminated", "")
		}
		d.Decide("x", true)
	}
	d.Proxy().Want("1,400; 2,101; 3,100", accounts)
}

// The server reads these as XA statements, so the proxy must too, or refuse them.
func TestDisguisedXAStatements(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	x := d.Xid("x")
	text := func(verb string) string { return `"XA ` + verb + " " + x + `"` }
	disguises := map[string]func(verb string) []string{
		"variable": func(verb string) []string {
			return []string{"SET @q = " + text(verb), "PREPARE s FROM @q", "EXECUTE s"}
		},
		"converted": func(verb string) []string {
			return []string{"SET character_set_connection = latin1", "PREPARE s FROM " + text(verb), "EXECUTE s"}
		},
		"new mode": func(verb string) []string {
			return []string{"PREPARE s FROM " + text(verb), "SET sql_mode = 'ANSI_QUOTES'", "EXECUTE s"}
		},
		"immediate": func(verb string) []string { return []string{"EXECUTE IMMEDIATE " + text(verb)} },
		"computed":  func(verb string) []string { return []string{"EXECUTE IMMEDIATE TRIM(" + text(verb) + ")"} },
		"compound":  func(verb string) []string { return []string{"BEGIN NOT ATOMIC XA " + verb + " " + x + "; END"} },
		"procedure": func(verb string) []string { return []string{"CALL xa_" + verb + "()"} },
	}
	d.Proxy().Do("CREATE PROCEDURE xa_commit() XA COMMIT "+x, "CREATE PROCEDURE xa_start() XA START "+x)
	for name, disguise := range disguises {
		d.Proxy().Do("UPDATE account SET balance = 100")
		d.Doubt("x", withdraw)
		results := map[string]string{}
		for _, verb := range []string{"START", "COMMIT"} {
			c := d.Proxy("innodb_lock_wait_timeout=0")
			for _, sql := range disguise(verb) {
				if results[verb] = c.Result(sql); results[verb] != "" {
					break
				}
			}
			c.Close()
		}
		if results["START"] == "" || results["COMMIT"] == "error 1397" {
			t.Errorf("%s: the terminated branch went unseen: %q", name, results)
		}
		if results["COMMIT"] != "" {
			d.Decide("x", true)
		}
		d.Proxy().Want("90", balance)
	}
}
