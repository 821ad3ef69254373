package relay_test

import (
	"fmt"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestRowCountKeepsItsType(t *testing.T) {
	sameIn(t, modes[1:2], func(c *visit) { c.do("SET NAMES latin1", "SELECT ROW_COUNT()") })
}

func TestRowCountAfterAnError(t *testing.T) {
	sameIn(t, modes[1:2], func(c *visit) {
		c.do("BEGIN")
		c.query("INSERT INTO t (id, v) VALUES (1, 1)").fails(1062)
		c.query("SELECT ROW_COUNT()").gives("-1")
	})
}

func TestWarningCountAfterDDL(t *testing.T) {
	sameIn(t, modes[1:2], func(c *visit) {
		c.do("DROP TABLE IF EXISTS missing")
		c.query("SELECT @@warning_count").gives("1")
	})
}

func TestEmptyStatement(t *testing.T) {
	sameIn(t, modes[1:2], func(c *visit) { c.query("SELECT 1;; SELECT 2").reworded() })
}

func TestKillByParameter(t *testing.T) {
	rig.Need(t, sharedSite(t).Server, "PREPARE k FROM 'KILL QUERY ?'")
	d := stuckAccount(t)
	victim, killer := connect(t, d.Addr, account{schema: d.Name}), connect(t, d.Addr, account{})
	victim.do("SET innodb_lock_wait_timeout = 3")
	r := victim.start(uncertainRead)
	awaitListed(t, d.Site, victim, true)
	killer.prepare("KILL QUERY ?").execute(fmt.Sprint(victim.id)).succeeds()
	r.readResults().fails(1317)
}

func TestRaisedPacketLimit(t *testing.T) {
	site := rig.NewSite(t, "--max-allowed-packet=1M").Start(t)
	connect(t, site.Addr, account{user: "root"}).do("SET GLOBAL max_allowed_packet = 8388608")
	connect(t, site.Addr, account{}).do("DO '" + strings.Repeat("x", 2*megabyte) + "'")
}

func TestClientThatStopsReadingIsDropped(t *testing.T) {
	d := rig.Shared(t).Schema(t, "CREATE TABLE t (id INT PRIMARY KEY)", "INSERT INTO t VALUES (1), (2), (3), (4), (5), (6)")
	stalled := connect(t, d.Addr, account{schema: d.Name})
	stalled.do("SET net_write_timeout = 1")
	stalled.start("SELECT REPEAT('x', 10000000) FROM t FOR UPDATE")
	d.Direct().Await("0", fmt.Sprint("SELECT COUNT(*) FROM information_schema.processlist WHERE id = ", stalled.id))
	d.Doubt("t", "INSERT INTO t VALUES (7)")
}
