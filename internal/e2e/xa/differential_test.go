package xa_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// script is what clients do once a branch is prepared. In its statements $x is the
// branch's xid, $y another, and $h the branch's gtrid in hex.
type script struct {
	name string
	// by says who sends the statements: the branch's owner, another connection
	// while the owner is there, or another once it is gone.
	by         sender
	statements []string
}

type sender int

const (
	owner sender = iota
	// tiedOwner is an owner whom the server does not let go at XA PREPARE. Any other would wait for its own locks.
	tiedOwner
	bystander
	heir
)

var listings = []string{
	"XA RECOVER", "xa recover ", "XA RECOVER CONVERT XID", "XA RECOVER FORMAT='SQL'", "XA RECOVER FORMAT=sql",
	"XA RECOVER FORMAT=`SQL`", "XA RECOVER FORMAT='RAW'", "XA RECOVER FORMAT='other'",
}

var scripts = []script{
	{"owner lists", owner, listings},
	{"heir lists", heir, listings},
	{"owner commits", owner, []string{"XA COMMIT $x", balance, "XA COMMIT $x", "XA ROLLBACK $x", "XA RECOVER", "XA START $x", "XA END $x", "XA ROLLBACK $x"}},
	{"owner rolls back", owner, []string{"XA ROLLBACK $x", balance, "XA ROLLBACK $x", "XA COMMIT $x"}},
	{"owner misuses XA", owner, []string{
		"XA START $x", "XA START $y", "XA START $x RESUME", "XA START $y RESUME", "XA START $x JOIN", "XA END $x", "XA END $y", "XA END $x SUSPEND",
		"XA PREPARE $x", "XA PREPARE $y", "XA COMMIT $y", "XA ROLLBACK $y", "XA COMMIT $y ONE PHASE", "XA COMMIT", "XA COMMIT $x LATER", "XA ROLLBACK $x ONE PHASE",
		"XA COMMIT $x ONE PHASE", "XA RECOVER",
	}},
	{"owner goes on working", tiedOwner, []string{
		"SELECT 1", "DO 1", "SET @a = 1", balance, double, "INSERT INTO account VALUES (9, 9)", "BEGIN", "COMMIT", "ROLLBACK",
		"SAVEPOINT a", "ROLLBACK TO a", "RELEASE SAVEPOINT a", "CREATE TABLE other (id INT)", "LOCK TABLES account READ", "UNLOCK TABLES",
		"ANALYZE TABLE account", "CHECK TABLE account", "FLUSH STATUS",
		"XA COMMIT $x", accounts,
	}},
	{"owner without autocommit", owner, []string{"SET autocommit = 0", "XA COMMIT $x", "SELECT 1", balance, "COMMIT"}},
	{"bystander", bystander, []string{"XA START $x", "XA START $x RESUME", "XA START $x JOIN", "XA END $x", "XA PREPARE $x", "XA COMMIT $y", "XA RECOVER", balance}},
	{"heir commits", heir, []string{"XA START $x", "XA END $x", "XA PREPARE $x", "XA COMMIT $x", balance, "XA COMMIT $x", "XA RECOVER"}},
	{"heir rolls back", heir, []string{"XA ROLLBACK $x", balance, "XA ROLLBACK $x", "XA START $x", "XA END $x", "XA COMMIT $x ONE PHASE"}},
	{"heir commits in one phase", heir, []string{"XA COMMIT $x ONE PHASE", "XA RECOVER", balance}},
	{"heir misspells", heir, []string{"XA COMMIT $x LATER", "XA ROLLBACK $x ONE PHASE", "XA COMMIT $x,", "XA COMMIT $x,'b'", "XA RECOVER"}},
	{"heir commits in a transaction", heir, []string{"BEGIN", "XA COMMIT $x", "XA START $x", "ROLLBACK", "XA RECOVER"}},
	{"heir rolls back in a transaction", heir, []string{"BEGIN", "XA ROLLBACK $x", "ROLLBACK", "XA RECOVER"}},
	{"heir without autocommit", heir, []string{"SET autocommit = 0", "XA COMMIT $x", "XA RECOVER"}},
	{"heir in a branch", heir, []string{
		"XA START $y", "XA COMMIT $x", "XA ROLLBACK $x", "XA END $y", "XA COMMIT $x", "XA ROLLBACK $x", "XA PREPARE $y", "XA COMMIT $x", "XA ROLLBACK $x",
		"XA START $x", "XA ROLLBACK $y", "XA RECOVER",
	}},
	{"heir with another formatID", heir, []string{"XA START $x,'',2", "XA RECOVER"}},
	{"heir in hex", heir, []string{"XA COMMIT 0x$h,X'',0x1 ", balance}},
	{"heir in a comment", heir, []string{"/* c */ xa /*!50000 commit */ x'$h'", balance}},
}

// MySQL 5.7 takes these decisions too, but does not carry them out, and keeps the locks until it restarts.
var formatScripts = []script{
	{"heir decides under another formatID", heir, []string{"XA ROLLBACK $x,'',2", "XA RECOVER"}},
	{"owner decides under another formatID", owner, []string{"XA COMMIT $x,'',2", "XA RECOVER"}},
}

// play prepares a branch through addr, lets settle run, and returns the reply to each statement of the script.
func (s script) play(t *testing.T, d *rig.Schema, addr string, p protocol, settle func()) (replies []string) {
	t.Helper()
	gtrid := d.Name + ".x"
	spell := strings.NewReplacer("$x", d.Xid("x"), "$y", d.Xid("y"), "$h", fmt.Sprintf("%X", gtrid)).Replace
	ours := func(row string) bool {
		return strings.Count(row, " ") < 3 || strings.Contains(row, gtrid) || strings.Contains(strings.ToUpper(row), fmt.Sprintf("%X", gtrid))
	}
	var first *observer
	if s.by == tiedOwner && d.Has(rig.DetachOnPrepare) {
		first = observeAs(t, testbed.Root, addr, d.Name, p)
		first.do(stayAttached)
	} else {
		first = observe(t, addr, d.Name, p)
	}
	first.do(spell("XA START $x"), withdraw, spell("XA END $x"), spell("XA PREPARE $x"))
	settle()
	c := first
	if s.by != owner && s.by != tiedOwner {
		c = observe(t, addr, d.Name, p)
	}
	if s.by == heir {
		hangUp(d, first)
	}
	for _, sql := range s.statements {
		replies = append(replies, c.reply(spell(sql), ours))
	}
	hangUp(d, first)
	hangUp(d, c)

	tidy := rig.Dial(t, addr, d.Name)
	defer tidy.Close()
	replies = append(replies, tidy.Result(spell("XA ROLLBACK $x")))
	tidy.Result(spell("XA ROLLBACK $y")) // a server that detaches may have left it prepared
	replies = append(replies, tidy.Result(accounts))
	tidy.Do("UPDATE account SET balance = 100 WHERE id = 1")
	return replies
}

// hangUp returns once the server has let go of the connection.
func hangUp(d *rig.Schema, o *observer) {
	o.hangUp()
	c := d.Direct()
	defer c.Close()
	c.Await("", fmt.Sprint("SELECT id FROM information_schema.processlist WHERE id = ", o.GetConnectionID()))
	rig.Eventually(o.t, "InnoDB has let go of the connection", func() bool {
		_, transactions, found := strings.Cut(c.Result("SHOW ENGINE INNODB STATUS"), "LIST OF TRANSACTIONS")
		return found && !strings.Contains(transactions, fmt.Sprintf(" thread id %d,", o.GetConnectionID()))
	})
}

func compareScripts(t *testing.T, site *rig.Site, state string) {
	t.Helper()
	for _, p := range protocols {
		t.Run(string(p), func(t *testing.T) {
			t.Parallel()
			d := bank(t, site)
			direct := d.Direct()
			scripts := scripts
			if d.Has(rig.CommonTables) { // which came with the end of that fault
				scripts = slices.Concat(scripts, formatScripts)
			}
			for _, s := range scripts {
				// The server is the reference, so nothing may be left in doubt.
				direct.Await("0", "SELECT COUNT(*) FROM _bst_keys_account WHERE _bst_state IS NOT NULL")
				want := s.play(t, d, d.Server.Addr(), p, func() {})
				got := s.play(t, d, d.Addr, p, func() { d.AwaitState("x", state, "") })
				for i, sql := range slices.Concat(s.statements, []string{"the last rollback", "the last read"}) {
					if got[i] != want[i] {
						t.Errorf("%s: %s\n proxy: %s\nserver: %s", s.name, sql, got[i], want[i])
					}
				}
			}
		})
	}
}

func TestTerminatedBranchLooksPrepared(t *testing.T) {
	t.Parallel()
	compareScripts(t, rig.Shared(t), "terminated")
}

func TestBranchWithinGraceIsTheServers(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Args = append(site.Args, "--grace", "1h")
	compareScripts(t, site.Start(t), "prepared")
}
