package relay_test

import (
	"strings"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
)

// A row in doubt changes the proxy's routes, but not what statements on other rows get.
func TestBesideARowInDoubt(t *testing.T) {
	sameIn(t, []mode{modes[0], {"BST, OK packets", account{schema: withBST, with: mysql.CLIENT_DEPRECATE_EOF}}}, func(c *visit) {
		if c.addr == c.site.Addr {
			owner := rig.Dial(c.t, c.addr, withBST)
			owner.Do("XA START 'beside'", "INSERT INTO t (id, v) VALUES (1000, 0)", "XA END 'beside'", "XA PREPARE 'beside'")
			defer owner.Do("XA ROLLBACK 'beside'")
			watcher := rig.Dial(c.t, c.addr, "")
			rig.Eventually(c.t, "it is terminated", func() bool { return strings.Contains(watcher.Result("SHOW BST TRANSACTIONS"), "'beside',terminated") })
		}
		c.query("SELECT * FROM t WHERE id = 1; UPDATE t SET v = 0 WHERE id = 2; SELECT v FROM t WHERE id = 2 FOR UPDATE").gives("1,10,a; 0")
		c.query("INSERT INTO t (id, v) VALUES (1, 1)").fails(1062)
		c.do("BEGIN", "UPDATE IGNORE t SET v = NULL WHERE id = 3")
		c.query("SHOW WARNINGS").hasRows(1)
		insert := c.prepare("INSERT INTO t VALUES (?, ?, ?)")
		insert.sendLong(2, "long")
		insert.execute("4", "40", "").inTransaction(true)
		c.prepare("COMMIT").execute().inTransaction(false)
		c.prepare("SELECT * FROM t WHERE id = ?").execute("4").hasRows(1)
	})
}
