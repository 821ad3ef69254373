package relay_test

import "testing"

// The proxy runs queries of its own on a client's connection. They must leave no trace.
func TestDiagnostics(t *testing.T) {
	questions := []string{
		"SHOW WARNINGS", "SHOW COUNT(*) WARNINGS", "SELECT LAST_INSERT_ID()",
		// As doubles, since the proxy may answer these two with a narrower integer type.
		"SELECT ROW_COUNT() + 0e0 AS n", "SELECT FOUND_ROWS() + 0e0 AS n",
	}
	if sharedSite(t).Server.MariaDB() { // on MySQL, the proxy's reading of the settings resets it
		questions = append(questions, "SELECT @@warning_count")
	}
	for name, statements := range map[string][]string{
		"SET":             {"SET @a = 1"},
		"SET and warning": {"SET sql_mode = '', max_error_count = 100000"},
		"SET NAMES":       {"SET NAMES latin1"},
		"USE":             {"USE mysql"},
		"CALL":            {"CALL bump()"},
		"CALL with rows":  {"CALL two_results(2)"},
		"DDL":             {"DROP TABLE IF EXISTS missing"},
		"write":           {"UPDATE IGNORE t SET v = NULL WHERE id < 3"},
		"counted read":    {"SELECT SQL_CALC_FOUND_ROWS id, CAST(s AS SIGNED) FROM t LIMIT 1"},
		"error":           {"INSERT INTO t (id, v) VALUES (1, 1)"},
	} {
		t.Run(name, func(t *testing.T) {
			sameIn(t, modes[:2], func(c *visit) {
				for _, question := range questions {
					c.do("ROLLBACK", "USE "+c.account.schema, "DO LAST_INSERT_ID(7)", "SELECT id FROM t WHERE id < 3")
					for _, sql := range statements {
						c.query(sql)
					}
					c.do(question)
				}
			})
		})
	}
}

func TestInsertID(t *testing.T) {
	sameIn(t, modes[:2], func(c *visit) {
		c.do("CREATE TABLE counted (id INT AUTO_INCREMENT PRIMARY KEY, v INT) AUTO_INCREMENT = 300", "INSERT INTO counted (v) VALUES (1), (2)")
		c.query("SELECT LAST_INSERT_ID(), ROW_COUNT() + 0e0 AS n").gives("300,2")
		c.prepare("INSERT INTO counted (v) VALUES (?)").execute("3").succeeds()
		c.do("CREATE TABLE copied (id INT PRIMARY KEY) SELECT id FROM counted")
		c.query("SELECT LAST_INSERT_ID(), ROW_COUNT() + 0e0 AS n").gives("302,3")
		c.do("DROP TABLE counted, copied")
	})
}
