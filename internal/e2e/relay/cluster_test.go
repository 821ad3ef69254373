package relay_test

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed/cluster"
)

// The cluster's clients connect at near. Each site owns the schema of its name.
const near, far = "near", "far"

var siteDefinitions = []string{
	"CREATE TABLE a (id INT AUTO_INCREMENT PRIMARY KEY, n INT NOT NULL)",
	"CREATE TABLE contested (id INT PRIMARY KEY, n INT)",
	"INSERT INTO contested VALUES (1, 0), (2, 0)",
	"CREATE PROCEDURE adds() UPDATE a SET n = n + 100 WHERE id = 2",
	"CREATE PROCEDURE commits() BEGIN UPDATE a SET n = n + 1000 WHERE id = 2; COMMIT; END",
	"CREATE FUNCTION writes() RETURNS INT BEGIN UPDATE a SET n = n + 7 WHERE id = 1; RETURN 1; END",
}

var defineSites sync.Once

// sharedCluster also returns the address of a plain server that has the schemas of both sites.
func sharedCluster(t *testing.T) (c *rig.Cluster, plain string) {
	t.Helper()
	plain = sharedSite(t).Server.Addr()
	c = rig.SharedCluster(t, cluster.Options{Data: []string{near, far}, Timeout: 20 * time.Second})
	defineSites.Do(func() {
		for _, site := range []string{near, far} {
			sharedSite(t).Root(t).Do("CREATE DATABASE "+site, "USE "+site).Do(siteDefinitions...).Close()
			c.Dial(t, site, site).Do(siteDefinitions...).Close()
		}
		c.Dial(t, far, far).Do(definitions...).Close()
	})
	return c, plain
}

// sameFromAfar checks that a script gets the same bytes through two proxies as from the owner's server.
func sameFromAfar(t *testing.T, script func(c *visit)) {
	t.Helper()
	c, _ := sharedCluster(t)
	for _, m := range modes[:2] {
		t.Run("from afar, "+strings.SplitAfter(m.name, ", ")[1], func(t *testing.T) {
			m.account.schema = far
			run := func(addr string) []*reply {
				refill(t, c.Site(far).Addr, far)
				client := connect(t, addr, m.account)
				defer client.Close()
				script(&visit{client, nil, addr, m.account})
				return client.replies
			}
			compare(t, run(c.Site(far).Server.Addr()), run(c.Site(near).Addr))
		})
	}
}

// sameAnywhere is for a script that another site can run too.
func sameAnywhere(t *testing.T, script func(c *visit)) {
	t.Helper()
	same(t, script)
	sameFromAfar(t, script)
}

func TestNothingIsLeftAtAnotherSite(t *testing.T) {
	c, _ := sharedCluster(t)
	server := c.Direct(t, far)
	refill(t, c.Site(far).Addr, far)
	const statements = "SHOW GLOBAL STATUS LIKE 'Prepared_stmt_count'"
	for name, leave := range map[string]func(*client){
		"a hang-up":        func(c *client) { c.Close() },
		"a reset":          func(c *client) { c.command(mysql.COM_RESET_CONNECTION, "").inTransaction(false) },
		"a change of user": func(c *client) { c.changeUser(account{schema: near}).succeeds() },
		"a hang-up within a result": func(c *client) {
			c.start("SELECT SPACE(48000) FROM t a, t b, t c, t d, t e, t f, t g, t h").next()
			c.Close()
		},
		"a client that stops reading": func(c *client) {
			c.do("SET net_write_timeout = 1")
			c.start("SELECT SPACE(48000) FROM t a, t b, t c, t d, t e, t f, t g, t h")
		},
	} {
		t.Run(name, func(t *testing.T) {
			client := connect(t, c.Site(near).Addr, account{schema: far})
			client.prepare("SELECT * FROM t").deallocate()
			client.do("BEGIN", "UPDATE t SET v = 0")
			client.prepare("SELECT * FROM t")
			server.Want("Prepared_stmt_count,1", statements)
			leave(client)
			server.Await("Prepared_stmt_count,0", statements)
			server.Want("10; 20; 30", "SELECT v FROM t FOR UPDATE")
		})
	}
}
