// Package sql_test checks statements on rows in doubt, one behaviour at a time.
package sql_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func schema(t *testing.T, setup ...string) *rig.Schema {
	t.Helper()
	t.Parallel()
	return rig.Shared(t).Schema(t, setup...)
}

const withdraw = "UPDATE account SET balance = balance - 10 WHERE id = 1"

func bank(t *testing.T, more ...string) *rig.Schema {
	t.Helper()
	return schema(t, append([]string{
		"CREATE TABLE account (id INT PRIMARY KEY, owner VARCHAR(20) NOT NULL DEFAULT '', balance INT NOT NULL)",
		"INSERT INTO account VALUES (1, 'ada', 100), (2, 'bob', 50), (3, 'cy', 0)",
	}, more...)...)
}

// twin makes a database without BST, to hold the proxy against.
func twin(t *testing.T, d *rig.Schema, params string, setup ...string) *rig.Conn {
	t.Helper()
	name := d.Name + "_plain"
	rig.Dial(t, d.Server.Addr(), "").Do("DROP DATABASE IF EXISTS "+name, "CREATE DATABASE "+name+" CHARACTER SET utf8mb4").Close()
	c := rig.Dial(t, d.Server.Addr(), name+"?"+params).Do(setup...)
	t.Cleanup(func() { c.Result("DROP DATABASE " + name) })
	return c
}

// background runs a statement, and returns once it waits in the proxy.
func background(d *rig.Schema, c *rig.Conn, statement string) <-chan string {
	id, result := c.Result("SELECT CONNECTION_ID()"), make(chan string, 1)
	go func() { result <- c.Result(statement) }()
	d.AwaitWaiting(id)
	return result
}

const impatient = "innodb_lock_wait_timeout=1"

// withoutConflictCheck connects with plain REPEATABLE READ, under which a transaction may write a row that its snapshot shows otherwise.
func withoutConflictCheck(d *rig.Schema, params ...string) *rig.Conn {
	if d.Has(rig.SnapshotIsolation) {
		params = append(params, "innodb_snapshot_isolation=OFF")
	}
	return d.Proxy(params...)
}
