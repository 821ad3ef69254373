package rules_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

type columnType struct {
	definition string
	values     []string
}

var texts = []string{"'s'", "'S '", "'ss'", "'ß'", "'ś'", "''", "' '", `'s\t'`, `'s\0'`, "'s\u00a0'"}

// columnTypes returns those that the server has.
func columnTypes(t *testing.T, server *testbed.Server) []columnType {
	members := make([]string, 64)
	for i := range members {
		members[i] = fmt.Sprintf("'m%d'", i)
	}
	types := []columnType{
		{"VARCHAR(4) COLLATE utf8mb4_general_ci", texts},
		{"VARCHAR(4) COLLATE utf8mb4_unicode_ci", texts},
		{"CHAR(4) COLLATE utf8mb4_bin", texts},
		{"VARCHAR(2) COLLATE latin1_german2_ci", []string{"'ss'", "'ß'", "'ä'", "'AE'", "'a'", "'ßß'", "'ßä'"}},
		{"TEXT COLLATE utf16_general_ci", []string{"'a'", "'A '", "'b'", "''"}},
		{"BINARY(2)", []string{"'a'", `'a\0'`, "'a '", "''"}},
		{"ENUM('2', '1', '')", []string{"'1'", "'2'", "''"}},
		{"SET(" + strings.Join(members, ",") + ")", []string{"'m63'", "'m0,m63'", "'m62'", "'m0,m62'", "''"}},
		{"BIT(64)", []string{"0", "18446744073709551615", "18446744073709551614"}},
		{"FLOAT", []string{"0.1", "0.10000001", "0", "-0e0", "1e30"}},
		{"DOUBLE(8, 2)", []string{"0.1", "0.101", "-0.001", "0"}},
		{"DECIMAL(5, 2)", []string{"-0.5", "0.5", "-0.50"}},
		{"BIGINT(20) UNSIGNED ZEROFILL", []string{"8", "18446744073709551615", "18446744073709551614"}},
		{"DATE", []string{"'2020-02-29'", "'0000-00-00'", "'2020-00-00'"}},
		{"TIMESTAMP(1) NULL", []string{"'2020-01-01 00:00:00.1'", "'2020-01-01 00:00:00.2'", "0"}},
		{"TIME(1)", []string{"'-00:00:00.1'", "'00:00:00.1'", "'838:00:00'"}},
		{"YEAR", []string{"0", "2000", "1970"}},
		{"VARCHAR(4) COLLATE utf8mb4_unicode_nopad_ci", texts},
		{"VARCHAR(4) COLLATE utf8mb4_uca1400_as_cs", texts},
		{"VARCHAR(4) COLLATE utf8mb4_0900_ai_ci", texts},
		{"CHAR(4) COLLATE utf8mb4_nopad_bin", texts},
		{"INET6", []string{"'::1'", "'0::1'", "'::2'"}},
	}
	return slices.DeleteFunc(types, func(c columnType) bool {
		return !rig.Has(t, server, rig.Feature("CREATE TABLE t (c "+c.definition+")"))
	})
}

// One start serves all of these, since most of their time is the making of side tables.
func TestOddDefinitions(t *testing.T) {
	site := rig.NewSite(t)
	direct := rig.DialAs(t, testbed.Root, site.Server.Addr(), "?multiStatements=true").Do("CREATE DATABASE bank CHARACTER SET utf8mb4; CREATE DATABASE s1; USE bank")
	odd := "`odd ``é`"
	// MySQL 9.7 garbles such a name in a trigger's body.
	if !rig.Has(t, site.Server, rig.Feature("CREATE TABLE t (id INT); CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW DELETE FROM "+odd)) {
		odd = "`odd é`"
	}
	types, columns, declarations := columnTypes(t, site.Server), "", ""
	for i, c := range types {
		columns += fmt.Sprintf(", g%[1]d %[2]s, d%[1]d %[2]s", i, c.definition)
		declarations += strings.ReplaceAll(`
- {name: group#, table: bank.typed, key: g#, determines: id}
- {name: value#, table: bank.typed, key: k, determines: d#}`, "#", fmt.Sprint(i))
	}
	direct.Do("CREATE TABLE typed (id INT PRIMARY KEY, k INT"+columns+"); CREATE TABLE s1.unwatched LIKE typed",
		"CREATE TABLE "+odd+" (`a b` VARCHAR(4) COLLATE utf8mb4_general_ci, `select` DATE, n DECIMAL(4, 1), twice DECIMAL(5, 1) AS (n * 2) VIRTUAL, PRIMARY KEY (`a b`, `select`))",
		"CREATE TABLE s1.child (id INT PRIMARY KEY, x CHAR(4) COLLATE utf8mb4_general_ci, y DATE)",
		"CREATE TABLE queued (id INT PRIMARY KEY, size ENUM('small', 'medium', 'large'), n INT)",
		"CREATE TABLE sized LIKE queued",
		"CREATE TABLE fired (id INT PRIMARY KEY); CREATE TRIGGER fires BEFORE INSERT ON fired FOR EACH ROW SET NEW.id = NEW.id",
		"CREATE TABLE part (id INT PRIMARY KEY, whole INT, n INT, FOREIGN KEY (whole) REFERENCES fired (id) ON DELETE CASCADE)",
		"CREATE PROCEDURE runs(q TEXT) BEGIN SET @q = q; PREPARE s FROM @q; EXECUTE s; END")
	declarations += "\n- {name: doubled, table: \"bank." + odd + "\", sum: twice, group_by: ['`a b`'], at_least: \"-1.05\"}" +
		"\n- {name: across, table: s1.child, columns: [x, y], references: \"bank." + odd + "\", referenced_columns: ['`a b`', select]}" + `
- {name: parts, table: bank.part, sum: n, at_least: 0}
- {name: third, query: "SELECT id FROM bank.queued WHERE n = 1 ORDER BY id LIMIT 9 OFFSET 2"}
- {name: either, query: "SELECT id FROM bank.queued WHERE n = 2 UNION SELECT id FROM bank.queued WHERE n = 3 -- or so"}
- {name: qualified, query: "SELECT bank.queued.id FROM bank.queued WHERE bank.queued.n = 4"}
- {name: ranked, query: "SELECT id FROM bank.sized WHERE size >= 2"}
- {name: named, query: "SELECT id FROM bank.queued q WHERE n = 5 AND q.size IN ('medium', 'large')"}`
	if rig.Has(t, site.Server, rig.CommonTables) {
		declarations += "\n- {name: common, query: \"WITH queued AS (SELECT * FROM bank.queued) SELECT id FROM queued WHERE n = 6\"}"
	}
	configure(t, site, declarations)
	site.Env = append(site.Env, "BSTPROXY_BST_MAX_ROWS=12")
	site.Start(t)

	t.Run("values are equal where the backend says so", func(t *testing.T) {
		const settings = "SET sql_mode = '', time_zone = '+05:30'"
		c := site.Existing(t, "bank").Proxy().Do(settings, "INSERT INTO typed (id, k) VALUES (1, 1), (2, 1)")
		for i, typ := range types {
			compareValues(t, c, direct.Do(settings), typ, i)
		}
	})
	t.Run("names, generated columns and two schemas", func(t *testing.T) {
		c := site.Existing(t, "bank").Proxy()
		c.Do("INSERT INTO "+odd+" (`a b`, `select`, n) VALUES ('é', '2020-01-01', -0.5)", "INSERT INTO s1.child VALUES (1, 'E', '2020-01-01'), (2, 'x', NULL)")
		fails(t, c, "UPDATE "+odd+" SET n = -0.6", "`doubled`")
		fails(t, c, "UPDATE "+odd+" SET `select` = '2020-01-02'", "1451", "`across`")
		fails(t, c, "UPDATE s1.child SET y = '2020-01-01'", "1452", "x = 'x', y = '2020-01-01'")
		c.Do("UPDATE " + odd + " SET `a b` = 'e '")
		c.Do("RENAME TABLE " + odd + " TO away")
		fails(t, c, "INSERT INTO s1.child VALUES (3, 'x', NULL)", "`across` cannot be checked", "does not exist")
		c.Do("RENAME TABLE away TO "+odd, "INSERT INTO s1.child VALUES (3, 'x', NULL)")
	})
	t.Run("queries", func(t *testing.T) {
		d := site.Existing(t, "bank")
		c := d.Proxy().Do("INSERT INTO queued VALUES (1, 'small', 1), (2, 'large', 0)")
		d.Doubt("a", "UPDATE queued SET n = 1, size = 'medium' WHERE id = 2", "INSERT INTO sized VALUES (1, 'small', 1)")
		c.Waits("REPLACE INTO sized SELECT 2, IF(COUNT(*), 'large', 'small'), 0 FROM sized WHERE n = 1")
		c.Do("INSERT INTO queued VALUES (3, 'small', 5)").Waits("INSERT INTO queued VALUES (4, 'small', 1)")
		for n, name := range map[int]string{2: "either", 3: "either", 4: "qualified", 5: "named"} {
			fails(t, c, fmt.Sprintf("INSERT INTO queued VALUES (4, 'large', %d)", n), "`"+name+"` failed")
		}
		c.Waits("UPDATE queued SET size = IF(n = 1, 'large', 'small'), n = 5 WHERE id = 2")
		if rig.Has(t, site.Server, rig.CommonTables) {
			fails(t, c, "INSERT INTO queued VALUES (4, 'large', 6)", "`common` failed")
		}
		d.Decide("a", true)
		fails(t, c, "INSERT INTO queued VALUES (4, 'small', 1)", "`third` failed")
	})
	t.Run("a cascade without a log", func(t *testing.T) {
		c := site.Existing(t, "bank").Proxy().Do("INSERT INTO fired VALUES (1)", "INSERT INTO part VALUES (1, 1, 5), (2, NULL, -5)")
		fails(t, c, "DELETE FROM fired", "without a log")
		fails(t, c, "CALL runs('DELETE FROM fired')", "without a log")
		c.Want("0", "SELECT SUM(n) FROM part")
	})
	t.Run("too many rows", func(t *testing.T) {
		c := site.Existing(t, "bank").Proxy().Do("BEGIN")
		for id := range 12 {
			c.Do(fmt.Sprintf("INSERT INTO part VALUES (%d, NULL, 1)", 10+id))
		}
		fails(t, c, "INSERT INTO part VALUES (30, NULL, 1)", "bst.max_rows (12)")
		c.Do("UPDATE part SET n = 2 WHERE id = 10", "COMMIT").Want("13", "SELECT SUM(n) FROM part WHERE id >= 10")
	})
	t.Run("side objects go with the constraints", func(t *testing.T) {
		site.Existing(t, "bank").AwaitClean()
		site.Env, site.Args = nil, nil
		site.Start(t)
		site.Existing(t, "bank").Direct().Await("", `SELECT table_name FROM information_schema.tables WHERE table_name LIKE '\_bst%' UNION ALL
			SELECT trigger_name FROM information_schema.triggers WHERE trigger_name LIKE '\_bst%' UNION ALL SELECT fingerprint FROM _bst.constraints`)
	})
}

// compareValues gives two rows each pair of values. As keys they must differ, and as determined values be equal.
func compareValues(t *testing.T, c, plain *rig.Conn, typ columnType, n int) {
	plain.Do("DELETE FROM s1.unwatched")
	for i, v := range typ.values {
		plain.Do(fmt.Sprintf("INSERT INTO s1.unwatched (id, g%d) VALUES (%d, %s)", n, i, v))
	}
	pairs, err := plain.Rows(fmt.Sprintf("SELECT a.id, b.id, (a.g%[1]d = b.g%[1]d) IS TRUE FROM s1.unwatched a JOIN s1.unwatched b ON a.id < b.id OR a.id + b.id = 0", n))
	if err != nil {
		t.Fatal(err)
	}
	for _, pair := range pairs {
		for column, allowed := range map[string]bool{"g": pair[2] == "0", "d": pair[2] == "1"} {
			_, err := c.Do("BEGIN").Rows(fmt.Sprintf("UPDATE typed t JOIN s1.unwatched u ON u.id = IF(t.id = 1, %s, %s) SET t.%s%d = u.g%[4]d", pair[0], pair[1], column, n))
			if c.Do("ROLLBACK"); allowed != (err == nil) || err != nil && !strings.Contains(err.Error(), "(23000)") {
				t.Errorf("%.50s: values %s and %s of %q in column %s give %v", typ.definition, pair[0], pair[1], typ.values, column, err)
			}
		}
	}
}
