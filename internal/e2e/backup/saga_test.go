package backup_test

import (
	"slices"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// saga has what a copy is most likely to spoil: stacked commits, cascades, odd values and a constraint.
func saga(t *testing.T, h host) story {
	extras := ", twice INT AS (n * 2) STORED, half INT AS (n DIV 2) VIRTUAL"
	for _, column := range []string{", hidden INT INVISIBLE DEFAULT 7", ", ip INET6 DEFAULT '::1'"} {
		if rig.Has(t, h.Server, rig.Feature("CREATE TABLE t (n INT"+column+")")) {
			extras += column
		}
	}
	const columns = "k, name, n, f, d, exact, bits, latin, bytes, e, s, j, day, stamp, g"
	return story{
		setup: []string{
			"CREATE TABLE account (id INT PRIMARY KEY, balance INT, name VARCHAR(9) UNIQUE, token CHAR(36))",
			"INSERT INTO account (id, balance, name) VALUES (1, 100, 'ann'), (2, 20, 'bob'), (3, 30, 'cy')",
			"CREATE TABLE line (id INT AUTO_INCREMENT PRIMARY KEY, account INT, payer INT, note TEXT," +
				" FOREIGN KEY (account) REFERENCES account (id) ON DELETE CASCADE, FOREIGN KEY (payer) REFERENCES account (id) ON DELETE SET NULL)",
			"INSERT INTO line (account, payer, note) VALUES (3, 1, 'goes'), (2, 3, 'loses its payer')",
			"CREATE TABLE mirror (id INT PRIMARY KEY, n INT)", "INSERT INTO mirror VALUES (1, 0)",
			"CREATE TABLE booking (id INT PRIMARY KEY, flight INT, seats INT)",
			"CREATE TABLE `odd one` (k VARBINARY(4), name VARCHAR(4), n INT, f FLOAT, d DOUBLE, exact DECIMAL(65,30), bits BIT(64), latin CHAR(2) CHARACTER SET latin1," +
				" bytes BLOB, e ENUM('1', '0', 'it''s'), s SET('a', 'b'), j JSON, day DATE, stamp TIMESTAMP(3) NULL, g GEOMETRY" + extras + ", PRIMARY KEY (k, name))",
			"INSERT INTO `odd one` (k, name, n) VALUES (0x00ff, '😀', 1), (0x275c, 'gone', 2)",
		},
		constraints: "{name: capacity, table: bank.booking, sum: seats, group_by: [flight], at_most: 180}",
		acts: []act{
			{"a", []string{
				"UPDATE account SET balance = balance - 10 WHERE id = 1", "DELETE FROM account WHERE id = 3",
				"INSERT INTO line (account, note) VALUES (2, 'has the highest id')", "INSERT INTO booking VALUES (1, 7, 100)",
				"UPDATE `odd one` SET bytes = 0x000d0a1a5c27ff, d = 0.1e0 + 0.2e0, e = '0' WHERE n = 1", "DELETE FROM `odd one` WHERE n = 2",
				"INSERT INTO `odd one` (" + columns + ") VALUES (0x0d0a, 'é ', 3, 1.5, 1e-300, 1e-30, 0xfffffffffffffffe, 'é', '', 'it''s', '', '{\"a\": \"é\"}'," +
					" '1000-01-01', '2038-01-01 00:00:00.001', POINT(1, 2.0000000001))",
			}},
			{"", []string{
				"UPDATE account SET balance = balance * 2 WHERE id = 1", "UPDATE account SET token = UUID() WHERE id = 1",
				"UPDATE `odd one` SET n = n + 10 WHERE k = 0x00ff",
			}},
			{"b", []string{"UPDATE account SET balance = balance + 1 WHERE id <= 2", "UPDATE account SET name = 'bo' WHERE id = 2"}},
			// No transaction in doubt writes this table, yet its row comes to depend on both.
			{"", []string{"UPDATE mirror SET n = (" + balance + ") WHERE id = 1"}},
		},
		show: []string{
			"SELECT id, balance, name, LENGTH(token) FROM account", "SELECT account, payer, note FROM line", "SELECT * FROM mirror", "SELECT * FROM booking",
			"SELECT *, HEX(name), d - 0.3e0 FROM `odd one`",
		},
	}
}

// carryOn checks that a proxy before a copy of the saga works as the first did, and then ends it.
func carryOn(t *testing.T, h host, commits outcome) {
	t.Helper()
	s := saga(t, h)
	d := h.serve(t, s)
	old := []string{d.AwaitState("a", "terminated", ""), d.AwaitState("b", "terminated", "")}
	c := d.Proxy()
	c.Waits(balance)
	c.Waits("SELECT * FROM mirror")
	c.Waits("INSERT INTO booking VALUES (2, 7, 100)")
	c.Waits("INSERT INTO account (id, name) VALUES (9, 'cy')")
	d.Direct().Want("error 1205", "UPDATE account SET balance = 0 WHERE id = 1")
	more := []act{
		{"", []string{"INSERT INTO line (account, note) VALUES (1, 'needs a new id')", "INSERT INTO booking VALUES (2, 7, 80)"}},
		{"c", []string{"UPDATE account SET balance = balance * 3 WHERE id = 1", "INSERT INTO line (account, note) VALUES (1, 'late')"}},
	}
	if id := play(d, more...)[0]; slices.Contains(old, id) {
		t.Errorf("the new transaction is %s, and the old ones are %v", id, old)
	}
	s.then(more...).conclude(t, h, commits)
}
