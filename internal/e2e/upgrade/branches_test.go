package upgrade_test

import (
	"slices"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

var setup = []string{
	"CREATE TABLE account (id INT PRIMARY KEY, n INT NOT NULL)",
	"CREATE TABLE document (id INT PRIMARY KEY, n INT NOT NULL, body JSON)",
	"CREATE TABLE visit (id INT PRIMARY KEY, n INT NOT NULL, at TIMESTAMP(3) NULL, twice INT AS (n * 2) STORED, next INT AS (n + 1) VIRTUAL)",
	"CREATE TABLE parent (id INT PRIMARY KEY, n INT NOT NULL)",
	"CREATE TABLE child (id INT PRIMARY KEY, n INT NOT NULL, parent INT, FOREIGN KEY (parent) REFERENCES parent (id) ON DELETE CASCADE)",
	"INSERT INTO account VALUES (1, 100), (2, 100), (3, 100), (4, 100)",
	`INSERT INTO document VALUES (1, 100, '{"a": 1}'), (2, 100, '[1.50, "é"]'), (3, 100, NULL), (4, 100, 'null')`,
	"INSERT INTO visit (id, n, at) VALUES (1, 100, '2024-03-31 01:30:00.125'), (2, 100, NULL), (3, 100, NULL), (4, 100, NULL)",
	"INSERT INTO parent VALUES (1, 100), (2, 100), (3, 100), (4, 100)",
	"INSERT INTO child VALUES (1, 100, 1), (2, 100, 2), (3, 100, 1), (4, 100, NULL)",
}

var tables = []string{"account", "document", "visit", "parent", "child"}

// inEach repeats a statement on the table t for all tables.
func inEach(statement string) (statements []string) {
	for _, table := range tables {
		statements = append(statements, strings.Replace(statement, " t ", " "+table+" ", 1))
	}
	return statements
}

type branch struct {
	name       string
	commits    bool
	statements []string
}

// Each of these writes row 1 of every table, on top of those before it.
var (
	terminated = []branch{
		{"first", true, append(inEach("UPDATE t SET n = n + 1 WHERE id = 1"),
			"DELETE FROM account WHERE id = 2",
			"INSERT INTO account VALUES (5, 5)",
			`UPDATE document SET body = JSON_SET(body, '$.b', 'ü') WHERE id = 1`,
			"UPDATE visit SET at = at + INTERVAL 1 HOUR WHERE id = 1",
			"DELETE FROM parent WHERE id = 2",
		)},
		{"second", false, append(inEach("UPDATE t SET n = n * 2 WHERE id = 1"),
			`INSERT INTO document VALUES (5, 5, '{"lost": true}')`,
			"INSERT INTO child VALUES (5, 5, 3)",
		)},
		{"third", true, append(inEach("UPDATE t SET n = n * 3 WHERE id = 1"),
			"INSERT INTO visit (id, n, at) VALUES (5, 5, '2024-10-27 02:30:00.5')",
			`INSERT INTO document VALUES (6, 6, '{"k": [1, 2.5, null]}')`,
		)},
	}
	prepared = branch{"prepared", true, append(inEach("UPDATE t SET n = n + 1000 WHERE id = 1"), "UPDATE account SET n = 0 WHERE id = 3")}
	later    = branch{"later", true, inEach("UPDATE t SET n = n * 5 WHERE id = 1")}
)

const firstTriggers = "an earlier release's triggers"

func TestBranchesOfTheFirstReleaseAreFinished(t *testing.T) {
	site := rig.NewSite(t)
	site.Root(t).Do("CREATE DATABASE bank", "USE bank").Do(setup...).Do("CREATE DATABASE oracle", "USE oracle").Do(setup...)
	bank, oracle := site.Existing(t, "bank"), site.Existing(t, "oracle").Direct()
	replay := func(branches ...branch) {
		for _, b := range branches {
			if b.commits {
				oracle.Do(b.statements...)
			}
		}
	}

	// The first release does not know what today's servers ask of an account that is not root.
	usual, asRoot := site.Args, []string{"--backend", site.Server.DSN()}
	site.Process().Binary, site.Args = oldBinary(t), slices.Concat(usual, asRoot)
	site.Start(t)
	for _, b := range terminated {
		bank.Doubt(b.name, b.statements...)
	}
	replay(terminated...)
	stop(t, site.Process())
	site.Args = slices.Concat(usual, asRoot, []string{"--grace", "1h"})
	site.Start(t)
	bank.Prepare(prepared.name, prepared.statements...).Close()
	bank.AwaitState(prepared.name, "prepared", "")
	replay(prepared)
	stop(t, site.Process())

	site.Process().Binary, site.Args = rig.Binary, usual
	site.Start(t)
	client := bank.Proxy()
	for _, statement := range inEach("UPDATE t SET n = n + 7 WHERE id = 4") {
		client.Want(oracle.Result(statement), statement)
	}
	bank.AwaitState(prepared.name, "terminated", "")
	bank.Direct().Want("", "XA RECOVER")
	for _, statement := range inEach("UPDATE t SET n = n + 7 WHERE id = 1") {
		client.Want(oracle.Result(statement), statement)
	}
	for _, statement := range inEach("SELECT n FROM t WHERE id = 1 FOR UPDATE") {
		client.Waits(statement)
	}
	bank.Doubt(later.name, later.statements...)
	replay(later)
	if status := client.Result("SHOW BST TABLES"); !strings.Contains(status, firstTriggers) {
		t.Errorf("no table has kept its triggers: %s", status)
	}

	for _, b := range []branch{terminated[1], prepared, terminated[0], later, terminated[2]} {
		bank.Decide(b.name, b.commits)
	}
	wantSameRows(client, oracle)
	bank.AwaitClean()
	wantSameRows(bank.Direct(), oracle)
	client.Await("", "SHOW BST TRANSACTIONS")

	// The tables still have BST once nothing of the first release's is left. A branch
	// that writes a table while its triggers are replaced stays prepared, so this one comes after.
	rig.Eventually(t, "all triggers are this release's", func() bool {
		rows, _ := client.Rows("SHOW BST TABLES") // an error ends in the timeout
		return len(rows) == len(tables) && !slices.ContainsFunc(rows, func(row []string) bool {
			return row[1] != "on" || strings.Contains(row[len(row)-1], firstTriggers)
		})
	})
	bank.Doubt(later.name, later.statements...)
	bank.Decide(later.name, true)
	replay(later)
	bank.AwaitClean()
	wantSameRows(bank.Direct(), oracle)
}

func wantSameRows(c, oracle *rig.Conn) {
	for _, query := range inEach("SELECT * FROM t ORDER BY id") {
		c.Want(oracle.Result(query), query)
	}
}
