package backup_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// pair is a primary and its replica.
type pair struct{ primary, replica host }

func newPair(t *testing.T, format string) pair {
	t.Helper()
	options := func(id int) []string {
		return []string{fmt.Sprint("--server-id=", id), "--log-bin=binlog", "--relay-log=relay", "--log-slave-updates", "--binlog-format=" + format}
	}
	return pair{newHost(t, options(1)...), newHost(t, options(2)...)}
}

// olderWords are MASTER and SLAVE, which MySQL 8.4 has dropped.
const olderWords rig.Feature = "SHOW MASTER STATUS"

// spell puts a statement about replication in the server's own words.
func (h host) spell(t *testing.T, statement string) string {
	t.Helper()
	if rig.Has(t, h.Server, olderWords) {
		return statement
	}
	return strings.NewReplacer("CHANGE MASTER", "CHANGE REPLICATION SOURCE", "SHOW MASTER", "SHOW BINARY LOG", "MASTER_", "SOURCE_", "SLAVE", "REPLICA").Replace(statement)
}

// administer runs statements about replication.
func (h host) administer(t *testing.T, statements ...string) {
	t.Helper()
	root := h.root(t)
	defer root.Close()
	for _, statement := range statements {
		root.Do(h.spell(t, statement))
	}
}

// link starts replication between two empty hosts.
func (p pair) link(t *testing.T) {
	t.Helper()
	ip, port, err := net.SplitHostPort(p.primary.Server.Addr())
	if err != nil {
		t.Fatal(err)
	}
	file, position := p.position(t)
	p.replica.administer(t, "SET GLOBAL read_only = 1", fmt.Sprintf("CHANGE MASTER TO MASTER_HOST = '%s', MASTER_PORT = %s, MASTER_USER = 'root',"+
		" MASTER_LOG_FILE = '%s', MASTER_LOG_POS = %s", ip, port, file, position), "START SLAVE")
}

func (p pair) position(t *testing.T) (file, position string) {
	t.Helper()
	rows, err := p.primary.root(t).Rows(p.primary.spell(t, "SHOW MASTER STATUS"))
	if err != nil {
		t.Fatal(err)
	}
	return rows[0][0], rows[0][1]
}

func (p pair) catchUp(t *testing.T) {
	t.Helper()
	file, position := p.position(t)
	replica := p.replica.root(t)
	if got := replica.Result(p.replica.spell(t, "SELECT MASTER_POS_WAIT('") + file + "', " + position + ", 30) >= 0"); got != "1" {
		t.Fatalf("the replica has not caught up: %s", replica.Result(p.replica.spell(t, "SHOW SLAVE STATUS")))
	}
}

// wantEqual needs the proxy to be gone, or it might sweep between two looks.
func (p pair) wantEqual(t *testing.T) {
	t.Helper()
	primary, replica := p.primary.root(t), p.replica.root(t)
	tables, err := primary.Rows("SELECT CONCAT(table_schema, '.`', table_name, '`') FROM information_schema.tables WHERE table_schema IN ('bank', '_bst')")
	if err != nil || len(tables) == 0 {
		t.Fatalf("found no tables: %v", err)
	}
	for _, table := range tables {
		replica.Want(primary.Result("SELECT * FROM "+table[0]), "SELECT * FROM "+table[0])
	}
	replica.Want(primary.Result("XA RECOVER"), "XA RECOVER")
}

// failOver kills the primary once the replica has all that it has committed, and promotes that.
func (p pair) failOver(t *testing.T) {
	t.Helper()
	p.primary.KillProxy()
	p.primary.root(t).Await("0", "SELECT COUNT(*) FROM information_schema.processlist WHERE IS_USED_LOCK(CONCAT('_bst.connection.', id))")
	p.catchUp(t)
	p.wantEqual(t)
	if err := p.primary.Server.Kill(); err != nil {
		t.Fatal(err)
	}
	p.replica.administer(t, promotion...)
}

var promotion = []string{"STOP SLAVE", "RESET SLAVE ALL", "SET GLOBAL read_only = 0"}

// renew brings both back, empty and linked.
func (p pair) renew(t *testing.T) {
	t.Helper()
	if err := p.primary.Server.Restart(t.Context()); err != nil {
		t.Fatal(err)
	}
	p.replica.administer(t, promotion...)
	p.primary.wipe(t)
	p.replica.wipe(t)
	p.link(t)
}
