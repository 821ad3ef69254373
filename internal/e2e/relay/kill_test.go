package relay_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
)

const uncertainRead = "SELECT balance FROM account WHERE id = 1 FOR UPDATE"

// stuckAccount has account 1 in doubt.
func stuckAccount(t *testing.T) *rig.Schema {
	t.Helper()
	d := sharedSite(t).Schema(t, "CREATE TABLE account (id INT PRIMARY KEY, balance INT)", "INSERT INTO account VALUES (1, 100), (2, 100), (3, 100)")
	d.Doubt("stuck", "UPDATE account SET balance = balance - 10 WHERE id = 1")
	return d
}

func awaitGone(t *testing.T, site *rig.Site, c *client) {
	t.Helper()
	watcher := site.Root(t)
	defer watcher.Close()
	watcher.Await("0", fmt.Sprint("SELECT COUNT(*) FROM information_schema.processlist WHERE id = ", c.id))
}

func awaitListed(t *testing.T, site *rig.Site, c *client, want bool) {
	t.Helper()
	watcher := rig.Dial(t, site.Addr, "")
	defer watcher.Close()
	rig.Eventually(t, fmt.Sprint("its being in SHOW BST WAITS is ", want), func() bool {
		return strings.HasPrefix(watcher.Result("SHOW BST WAITS"), fmt.Sprint(c.id, ",")) == want
	})
}

func TestEndingAStatementThatWaits(t *testing.T) {
	d := stuckAccount(t)
	d.Proxy().Do("BEGIN", "UPDATE account SET balance = 0 WHERE id = 2", "DO GET_LOCK('held', 0)")
	places := map[string]func(*testing.T, *client) *reply{
		"in the server": func(t *testing.T, c *client) *reply {
			defer awaitInServer(t, d.Site, c, "UPDATE")
			return c.start("UPDATE account SET balance = 1 WHERE id = 2")
		},
		"in the proxy": func(t *testing.T, c *client) *reply {
			defer awaitListed(t, d.Site, c, true)
			return c.start(uncertainRead)
		},
	}
	begin := func(t *testing.T) (victim, killer *client) {
		victim = connect(t, d.Addr, account{schema: d.Name})
		victim.do("SET innodb_lock_wait_timeout = 600", "BEGIN", "UPDATE account SET balance = 7 WHERE id = 3")
		return victim, connect(t, d.Addr, account{schema: d.Name})
	}
	rolledBack := func(t *testing.T, victim, other *client) {
		awaitGone(t, d.Site, victim)
		awaitListed(t, d.Site, victim, false)
		other.query("SELECT balance FROM account WHERE id = 3 FOR UPDATE").gives("100")
	}
	for place, wait := range places {
		t.Run("KILL QUERY "+place, func(t *testing.T) {
			victim, killer := begin(t)
			r := wait(t, victim)
			connect(t, d.Addr, account{user: "ann", password: "secret"}).query(fmt.Sprint("KILL QUERY ", victim.id)).fails(1095)
			killer.do(fmt.Sprint("KILL QUERY ", victim.id))
			r.readResults().fails(1317)
			victim.query("SELECT balance FROM account WHERE id = 3").gives("7").inTransaction(true)
			victim.do("ROLLBACK")
		})
		t.Run("KILL CONNECTION "+place, func(t *testing.T) {
			victim, killer := begin(t)
			wait(t, victim)
			killer.do(fmt.Sprint("KILL CONNECTION ", victim.id))
			victim.lastWords()
			rolledBack(t, victim, killer)
		})
		t.Run("COM_PROCESS_KILL "+place, func(t *testing.T) {
			if !knowsCommand(t, mysql.COM_PROCESS_KILL, "\xff\xff\xff\x7f") {
				t.Skip("the server has dropped the command")
			}
			victim, killer := begin(t)
			wait(t, victim)
			killer.command(mysql.COM_PROCESS_KILL, string(binary.LittleEndian.AppendUint32(nil, victim.id))).succeeds()
			victim.lastWords()
			rolledBack(t, victim, killer)
		})
	}
	t.Run("hanging up in the proxy", func(t *testing.T) {
		victim, other := begin(t)
		places["in the proxy"](t, victim)
		victim.Close()
		rolledBack(t, victim, other)
	})
	// The server looks at its client while it waits for a named lock or a table, though not for a row.
	t.Run("hanging up in the server", func(t *testing.T) {
		victim, other := begin(t)
		victim.start("DO GET_LOCK('held', 600)")
		awaitInServer(t, d.Site, victim, "DO")
		victim.Close()
		rolledBack(t, victim, other)
	})
	t.Run("KILL CONNECTION while idle", func(t *testing.T) {
		victim, killer := begin(t)
		killer.do(fmt.Sprint("KILL ", victim.id))
		victim.lastWords()
		rolledBack(t, victim, killer)
	})
}
