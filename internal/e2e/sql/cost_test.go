package sql_test

import (
	"fmt"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// crowded has 2^20 outcomes, far more than bst.max_outcomes. Each transaction
// moves stock between two items of one kind, and a commit is on top of them all.
func crowded(t *testing.T) *rig.Schema {
	d := schema(t,
		"CREATE TABLE item (id INT PRIMARY KEY, kind INT, stock DECIMAL(6,1), code VARCHAR(9) UNIQUE, note INT DEFAULT 0)",
		"CREATE TABLE sale (id INT AUTO_INCREMENT PRIMARY KEY, item INT, FOREIGN KEY (item) REFERENCES item (id))",
		"INSERT INTO item (id, kind, stock) VALUES (100, 0, 99), (101, 1, 99), (102, 0, -5)")
	c := d.Proxy()
	for i := range 20 {
		c.Do(fmt.Sprintf("INSERT INTO item (id, kind, stock, code) VALUES (%d, %d, 10, 'a%[1]d'), (%[3]d, %[2]d, 10, 'b%[1]d')", i, i%2, i+20),
			fmt.Sprintf("INSERT INTO sale (item) VALUES (%d), (%d)", i, i+20))
	}
	for i := range 20 {
		d.Doubt(fmt.Sprint(i), fmt.Sprint("UPDATE item SET stock = stock - 0.5 WHERE id = ", i), fmt.Sprint("UPDATE item SET stock = stock + 0.5 WHERE id = ", i+20))
	}
	c.Want("43 affected", "UPDATE item SET note = 1")
	return d
}

func TestCostFollowsVersionsNotOutcomes(t *testing.T) {
	d := crowded(t)
	c := d.Proxy("innodb_lock_wait_timeout=5")
	queries := map[string]string{
		"SELECT SUM(stock), COUNT(stock) FROM item":                                                           "593.0,43",
		"SELECT kind, SUM(stock), MAX(stock) FROM item GROUP BY kind":                                         "0,294.0,99.0; 1,299.0,99.0",
		"SELECT kind, AVG(stock) > 0 FROM item GROUP BY kind HAVING SUM(stock) > 295":                         "1,1",
		"SELECT MIN(stock) FROM item":                                                                         "-5.0",
		"SELECT DISTINCT kind FROM item WHERE stock > 10":                                                     "0; 1",
		"SELECT COUNT(*) FROM item WHERE stock + 1 > 0":                                                       "42",
		"SELECT SUM(item.stock) FROM sale JOIN item ON item.id = sale.item":                                   "400.0",
		"SELECT l.id FROM item l JOIN item r ON r.id = l.id + 20 WHERE l.stock + r.stock = 20 AND l.id < 2":   "0; 1",
		"SELECT COUNT(*) FROM item l JOIN item r ON r.id = l.id + 20 WHERE l.stock + r.stock = 20":            "20",
		"SELECT kind FROM item WHERE stock * 1 > 10 UNION SELECT 7 FROM sale":                                 "0; 1; 7",
		"SELECT COUNT(*) FROM sale LEFT JOIN item ON item.id = sale.item WHERE item.code LIKE 'a%'":           "20",
		"SELECT id FROM item WHERE id IN (SELECT item FROM sale WHERE id = 1) AND id = 0 AND stock * 1 < 100": "0",
	}
	if d.Has(rig.Except) {
		queries["SELECT kind FROM item WHERE stock * 1 = 10 EXCEPT SELECT kind FROM item WHERE stock * 1 > 10"] = ""
	}
	for query, want := range queries {
		c.Want(want, query)
		c.Do("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "BEGIN").Want(want, query)
		c.Do("COMMIT")
	}
	c.Waits("SELECT SUM(stock) FROM item WHERE id < 30")
	c.Waits("SELECT MAX(stock) FROM item WHERE id < 50")
	c.Waits("SELECT COUNT(*) FROM item WHERE stock > 10")

	// Only the transactions that a statement can meet count toward the limit.
	c.Want("1 affected", "UPDATE item SET code = CONCAT('c', stock) WHERE id = 3")
	c.Want("1 affected", "INSERT INTO item (id, code) VALUES (200, UPPER('new'))")
	c.Want("error 1062", "INSERT INTO item (id, code) VALUES (201, UPPER('a1'))")
	c.Want("2 affected", "INSERT INTO item (id, code) VALUES (202, 'a4') ON DUPLICATE KEY UPDATE stock = stock + 1")
	c.Want("1 affected", "INSERT INTO sale (item) VALUES (5)")
	c.Want("error 1452", "INSERT INTO sale (item) VALUES (500)")
	c.Want("error 1451", "DELETE FROM item WHERE id = 6")
	c.Want("1 affected", "UPDATE item JOIN sale ON sale.item = item.id SET item.stock = item.stock + 1 WHERE sale.id = 1")
	c.Want("1 affected", "UPDATE item SET stock = stock + 1 WHERE id = (SELECT item FROM sale WHERE id = 1)")

	c.Do("CREATE VIEW shelf AS SELECT id AS number, stock AS amount FROM item WHERE kind = 0")
	c.Want("1 affected", "UPDATE shelf SET amount = amount + 1 WHERE number = 2")
	c.Want("1", "SELECT amount > 5 FROM shelf WHERE number = ?", 2)
	c.Waits("SELECT amount FROM shelf WHERE number = 2")

	const tooMany = "UPDATE item SET stock = stock + 1 ORDER BY id LIMIT 50"
	c.Do("SET innodb_lock_wait_timeout = 0").Want("error 1205", tooMany)
	if !strings.Contains(warnings(c), "bst.max_outcomes (256)") {
		t.Errorf("the limit is not named: %s", warnings(c))
	}
	rows, err := c.Do("SET bst_reads = 'possible'").Rows("SELECT id, stock FROM item WHERE id < 40")
	if err != nil || len(rows) != 80 {
		t.Errorf("got %d possible rows (%v), want 80", len(rows), err)
	}
}

func TestExplain(t *testing.T) {
	d := bank(t, "CREATE PROCEDURE p() DELETE FROM account")
	d.Doubt("t", withdraw)
	c := d.Proxy()
	for statement, want := range map[string]string{
		"UPDATE account SET balance = 1 WHERE id = 2": "untouched",
		"INSERT INTO account VALUES (9, '', 0)":       "untouched",
		balanceOf1:                                    "untouched",
		balanceOf1 + " FOR UPDATE":                    "tagged",
		"DELETE FROM account":                         "tagged",
		"UPDATE account SET id = 5 WHERE id = 1":      "by outcome",
		"DELETE FROM account WHERE id = (SELECT 1)":   "by outcome",
		"CALL p()": "wait",
		"ALTER TABLE account ADD COLUMN more INT":                "wait",
		"UPDATE account SET balance = balance--1 WHERE owner=''": "tagged",
	} {
		if rows, err := c.Rows("EXPLAIN BST " + statement); err != nil || rows[0][0] != want {
			t.Errorf("%s: got %v (%v), want %s", statement, rows, err, want)
		}
	}
	c.Want("error 1146", "EXPLAIN BST SELECT * FROM missing")
	c.Want("1,100; 2,50; 3,0", "SELECT id, balance FROM account")
}

// unrelated leaves 20 transactions in doubt. In their statements, # stands for 10 to 29.
func unrelated(d *rig.Schema, statements ...string) {
	for n := 10; n < 30; n++ {
		var own []string
		for _, statement := range statements {
			own = append(own, strings.ReplaceAll(statement, "#", fmt.Sprint(n)))
		}
		d.Doubt(fmt.Sprint("t", n), own...)
	}
}

func TestUnrelatedTransactionsDoNotCountTowardTheOutcomes(t *testing.T) {
	d := schema(t,
		"CREATE TABLE person (id INT PRIMARY KEY, email VARCHAR(20) UNIQUE, n INT DEFAULT 0)", "INSERT INTO person VALUES (1, 'a', 0), (2, 'b', 0)",
		"CREATE TABLE post (id INT PRIMARY KEY, author INT, FOREIGN KEY (author) REFERENCES person (id))", "INSERT INTO post VALUES (1, 1)",
		"CREATE TABLE daily (day DATE PRIMARY KEY, n INT)", "INSERT INTO daily VALUES ('2020-01-01', 0)",
		"CREATE VIEW people AS SELECT * FROM person")
	unrelated(d, "INSERT INTO person VALUES (#, 'e#', 0)", "INSERT INTO post VALUES (#, #)", "INSERT INTO daily VALUES ('2020-01-#', 0)")
	c := d.Proxy("innodb_lock_wait_timeout=0")
	for _, test := range [][2]string{
		{"error 1062", "UPDATE person SET email = 'b' WHERE id = 1"},
		{"error 1062", "INSERT INTO person (id) VALUES (1)"},
		{"error 1452", "INSERT INTO post VALUES (2, 999)"},
		{"error 1451", "DELETE FROM person WHERE id = 1"},
		{"1 affected", "INSERT IGNORE INTO post VALUES (2, 1)"},
		{"1 affected", "INSERT IGNORE INTO person VALUES (3, NULL, 0)"},
		{"2 affected", "INSERT INTO person (id, n) VALUES (1, 1) ON DUPLICATE KEY UPDATE n = n + 1"},
		{"2 affected", "INSERT INTO daily VALUES ('2020-01-01', 1) ON DUPLICATE KEY UPDATE n = n + 1"},
		{"1 affected", "REPLACE INTO daily VALUES ('2021-01-01', 1)"},
		{"1 affected", "UPDATE person SET n = 1 WHERE email LIKE 'a%' LIMIT 1"},
		{"2 affected", "UPDATE person SET n = 1 WHERE id = 1 OR id = 2 LIMIT 2"},
		{"1 affected", "UPDATE person JOIN post USING (id) SET n = 3 WHERE id = 1"},
		{"1", "SELECT p.id FROM person u LEFT JOIN post p ON p.id = 1 WHERE u.id = 1 FOR UPDATE"},
		{"1", "SELECT id FROM person ORDER BY id LIMIT 1 FOR UPDATE"},
		{"1 affected", "UPDATE person SET n = 1 ORDER BY id LIMIT 1"},
		{"1", "SELECT id FROM people WHERE email = 'a' FOR UPDATE"},
		{"1 affected", "UPDATE people SET n = 5 WHERE email = 'a'"},
		{"1 affected", "INSERT INTO people VALUES (3, 'c', 0)"},
	} {
		c.Do("BEGIN").Want(test[0], test[1])
		c.Do("ROLLBACK")
	}
}

func TestVersionThatTiesAtTheLimitStillCounts(t *testing.T) {
	d := schema(t, "CREATE TABLE job (id INT PRIMARY KEY, priority INT, note INT)", "INSERT INTO job VALUES (1, 5, 0), (2, 5, 0)")
	d.Doubt("gone", "DELETE FROM job WHERE id = 1")
	d.Doubt("noted", "UPDATE job SET note = 1 WHERE id = 2")
	for i := range 9 { // more than bst.max_outcomes
		d.Doubt(fmt.Sprint("t", i), fmt.Sprintf("INSERT INTO job VALUES (%d, 9, 0)", 10+i))
	}
	d.Proxy().Waits("SELECT id FROM job ORDER BY priority LIMIT 1 FOR UPDATE")
}

func TestBranchReadsATableThatItHasNotWrittenAsCheaplyAsALocalTransaction(t *testing.T) {
	d := bank(t, "CREATE TABLE note (id INT PRIMARY KEY)")
	d.Doubt("t", withdraw)
	selects := func(begin string) string {
		c := d.Proxy().Do(begin, "INSERT INTO note VALUES (CONNECTION_ID())")
		c.Want("100", balanceOf1)
		return c.Result("SHOW SESSION STATUS LIKE 'Com_select'")
	}
	if branch, local := selects("XA START "+d.Xid("reader")), selects("BEGIN"); branch != local {
		t.Errorf("the branch took %s, and the local transaction %s", branch, local)
	}
}
