package sql_test

import (
	"fmt"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// image is a history whose rows must come out exactly as on a plain server.
type image struct {
	name  string
	setup []string
	// doubt is left in doubt. Then comes after, each statement of which has one result.
	doubt, after []string
	// show lists queries that tell the values apart exactly.
	show  []string
	needs rig.Feature
}

// column is a history in which a value changes to one that is easily taken for it.
func column(definition, before, after, show string) image {
	return image{
		name: definition,
		setup: []string{
			"CREATE TABLE t (id INT PRIMARY KEY, n INT, v " + definition + ")",
			fmt.Sprintf("INSERT INTO t VALUES (1, 0, %s), (2, 0, %s), (4, 0, %s)", before, after, before),
		},
		doubt: []string{"UPDATE t SET v = " + after + " WHERE id = 1", "DELETE FROM t WHERE id = 2", "INSERT INTO t VALUES (3, 0, " + after + ")"},
		after: []string{"UPDATE t SET n = n + 1 WHERE id <= 3", "UPDATE t SET n = n + 1 ORDER BY id LIMIT 4", "UPDATE t SET id = id + 10 WHERE id = 1"},
		show:  []string{"SELECT id, n, v, " + show + " FROM t"},
	}
}

// ifTypeExists skips the history on a server that refuses its table.
func ifTypeExists(i image) image {
	i.needs = rig.Feature(i.setup[0])
	return i
}

var images = []image{
	column("FLOAT", "1.0000001", "1.0000002", "v + 0e0"),
	column("FLOAT(7,2)", "1.25", "1.26", "v + 0e0"),
	column("DOUBLE", "0.1e0 + 0.2e0", "0.3e0", "v - 0.3e0"),
	column("DECIMAL(65,30)", "1e-30", "0.000000000000000000000000000002", "v"),
	column("BIGINT UNSIGNED", "18446744073709551615", "18446744073709551614", "v"),
	column("INT(6) ZEROFILL", "NULL", "0", "v IS NULL"),
	column("BIT(64)", "0xffffffffffffffff", "0xfffffffffffffffe", "HEX(v)"),
	column("BIT(1)", "0", "1", "v + 0"),
	column("VARCHAR(9)", "'abc'", "'ABC'", "HEX(v)"),
	column("VARCHAR(10)", "'a'", "'a '", "HEX(v)"),
	column("VARCHAR(11)", "NULL", "'n'", "HEX(v)"),
	column("CHAR(4) CHARACTER SET latin1", "'é'", "'e'", "HEX(v)"),
	column("VARCHAR(4) CHARACTER SET utf16", "'😀'", "'😁'", "HEX(v)"),
	column("TEXT", "''", "' '", "HEX(v)"),
	column("BINARY(4)", "0x00", "0x0001", "HEX(v)"),
	column("VARBINARY(4)", "0xff27", "0xff2700", "HEX(v)"),
	column("ENUM('1', '0', 'it''s')", "'0'", "'it''s'", "v + 0"),
	column("SET('a', 'b', 'c')", "'a,c'", "''", "v + 0"),
	column("JSON", `'{"a": 1}'`, `'{"a": 1.0, "b": "é\\u0000"}'`, "JSON_TYPE(JSON_EXTRACT(v, '$.a'))"),
	column("DATE", "'0000-00-00'", "'2020-02-00'", "v + 0"),
	column("DATETIME(6)", "'9999-12-31 23:59:59.999999'", "'9999-12-31 23:59:59.999998'", "v + 0"),
	column("TIMESTAMP(3) NULL", "'0000-00-00'", "'2038-01-01 00:00:00.001'", "UNIX_TIMESTAMP(v)"),
	column("TIME(1)", "'-838:59:59'", "'-00:00:00.1'", "v + 0"),
	column("YEAR", "0", "2000", "v + 0"),
	column("GEOMETRY", "POINT(1, 2)", "POINT(1, 2.0000000001)", "ST_AsText(v)"),
	ifTypeExists(column("INET6", "'::1'", "'::ffff:1.2.3.4'", "HEX(v)")),
	ifTypeExists(column("INET4", "'1.2.3.4'", "'1.2.3.5'", "HEX(v)")),
	ifTypeExists(column("UUID", "'123e4567-e89b-12d3-a456-426614174000'", "'123e4567-e89b-12d3-a456-426614174001'", "HEX(v)")),
	{
		name:  "large blobs",
		setup: []string{"CREATE TABLE t (id INT PRIMARY KEY, n INT, v LONGBLOB)", "INSERT INTO t VALUES (1, 0, REPEAT(0xff00, 9000000))"},
		doubt: []string{"UPDATE t SET v = CONCAT(v, 'x') WHERE id = 1"},
		after: []string{"UPDATE t SET n = 1 WHERE id = 1", "SELECT LENGTH(v) > 5 FROM t"},
		show:  []string{"SELECT id, n, SHA2(v, 256) FROM t"},
	},
	{
		name:  "BINARY(16) keys",
		setup: []string{"CREATE TABLE t (id BINARY(16) PRIMARY KEY, n INT)", "INSERT INTO t VALUES (0x00275c, 1), (0x00275d, 2)"},
		doubt: []string{"UPDATE t SET n = 5 WHERE id = 0x00275c00000000000000000000000000", "INSERT INTO t VALUES (0xff, 3)"},
		after: []string{"UPDATE t SET n = n * 2 WHERE id = X'00275c00000000000000000000000000'", "INSERT INTO t VALUES (0x00275c, 9)", "INSERT INTO t VALUES (0xfe, 9)"},
		show:  []string{"SELECT HEX(id), n FROM t"},
	},
	{
		name:  "composite and case-insensitive keys",
		setup: []string{"CREATE TABLE t (a VARCHAR(5), b DATE, c DECIMAL(4,1), n INT, PRIMARY KEY (a, b, c))", "INSERT INTO t VALUES ('é', '2020-01-01', 1.5, 1)"},
		doubt: []string{"UPDATE t SET a = 'E', n = 2 WHERE a = 'e'"},
		after: []string{"UPDATE t SET n = n * 10 WHERE a = 'e ' AND b = 20200101 AND c = '1.50'", "INSERT INTO t VALUES ('É', '2020-1-1', 1.46, 7)"},
		show:  []string{"SELECT HEX(a), b, c, n FROM t"},
	},
	{
		name:  "a changed primary key",
		setup: []string{"CREATE TABLE t (id INT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (1, 10), (2, 20)"},
		doubt: []string{"UPDATE t SET id = id + 1 ORDER BY id DESC"},
		after: []string{"UPDATE t SET n = n + 1", "UPDATE t SET id = 9 WHERE n = 21", "SELECT COUNT(*), SUM(n) FROM t"},
		show:  []string{"SELECT * FROM t"},
	},
	{
		name:  "two rows swapping a unique value",
		setup: []string{"CREATE TABLE t (id INT PRIMARY KEY, u CHAR(1) UNIQUE, n INT)", "INSERT INTO t VALUES (1, 'a', 0), (2, 'b', 0)"},
		doubt: []string{"UPDATE t SET u = 'x' WHERE id = 1", "UPDATE t SET u = 'a' WHERE id = 2", "UPDATE t SET u = 'b' WHERE id = 1"},
		after: []string{"UPDATE t SET n = 5 WHERE u = 'a'", "UPDATE t SET n = n + 1 WHERE id = 1 LIMIT 1", "INSERT INTO t VALUES (3, 'B', 0)", "INSERT INTO t VALUES (3, 'x', 0)"},
		show:  []string{"SELECT * FROM t"},
	},
	{
		name: "generated columns",
		setup: []string{
			"CREATE TABLE t (id INT PRIMARY KEY, n INT, v INT AS (n + 1) VIRTUAL, s INT AS (n * 2) STORED, UNIQUE (s))", "INSERT INTO t (id, n) VALUES (1, 1), (2, 9)",
		},
		doubt: []string{"UPDATE t SET n = 2 WHERE id = 1"},
		after: []string{"UPDATE t SET n = v + s WHERE s < 10", "UPDATE t SET n = 9 WHERE id = 1"},
		show:  []string{"SELECT * FROM t"},
	},
	{
		name: "ON UPDATE timestamps",
		setup: []string{
			"CREATE TABLE t (id INT PRIMARY KEY, n INT, at TIMESTAMP(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6) ON UPDATE CURRENT_TIMESTAMP(6))",
			"INSERT INTO t VALUES (1, 1, '2001-01-01'), (2, 1, '2001-01-01'), (3, 1, '2001-01-01')",
		},
		doubt: []string{"SET timestamp = 1500000000.25", "UPDATE t SET n = 2 WHERE id < 3", "UPDATE t SET n = 2, at = at WHERE id = 3"},
		after: []string{"SET timestamp = 1600000000", "UPDATE t SET n = n + 1 WHERE id = 1", "SELECT UNIX_TIMESTAMP()"},
		show:  []string{"SELECT id, n, UNIX_TIMESTAMP(at) FROM t"},
	},
	{
		name:  "time zones",
		setup: []string{"CREATE TABLE t (id TIMESTAMP NOT NULL DEFAULT '2000-01-01' PRIMARY KEY, at TIMESTAMP NULL)", "SET time_zone = '+00:00'", "INSERT INTO t VALUES ('2020-01-01 12:00', NULL)"},
		doubt: []string{"SET time_zone = '+05:30'", "UPDATE t SET at = '2020-06-01 00:00' WHERE id = '2020-01-01 17:30'"},
		after: []string{"SET time_zone = '-08:00'", "UPDATE t SET at = IFNULL(at, '2021-01-01') + INTERVAL HOUR(id) DAY WHERE id = '2020-01-01 04:00'", "UPDATE t SET at = at + INTERVAL 1 HOUR LIMIT 1", "SELECT id FROM t"},
		show:  []string{"SELECT UNIX_TIMESTAMP(id), UNIX_TIMESTAMP(at) FROM t"},
	},
	{
		name: "rows that refer to their own table",
		setup: []string{
			"CREATE TABLE t (id INT PRIMARY KEY, up INT, n INT, FOREIGN KEY (up) REFERENCES t (id) ON DELETE CASCADE)",
			"INSERT INTO t VALUES (9, NULL, 0), (5, 9, 0), (2, 5, 0), (8, 8, 0)",
		},
		doubt: []string{"DELETE FROM t WHERE id = 9", "INSERT INTO t VALUES (7, 8, 0), (3, 7, 0), (1, 3, 0)"},
		after: []string{"UPDATE t SET n = 1", "INSERT INTO t VALUES (20, 8, 0)", "INSERT INTO t VALUES (21, 99, 0)"},
		show:  []string{"SELECT * FROM t"},
	},
	{
		name: "cascades of several levels",
		setup: []string{
			"CREATE TABLE t (id INT PRIMARY KEY)",
			"CREATE TABLE u (t INT, k INT, PRIMARY KEY (t, k), FOREIGN KEY (t) REFERENCES t (id) ON DELETE CASCADE ON UPDATE CASCADE)",
			"CREATE TABLE w (id INT PRIMARY KEY, t INT, k INT, n INT, FOREIGN KEY (t, k) REFERENCES u (t, k) ON DELETE SET NULL ON UPDATE CASCADE)",
			"INSERT INTO t VALUES (1), (2), (3)", "INSERT INTO u VALUES (1, 1), (2, 1), (3, 1)", "INSERT INTO w VALUES (1, 1, 1, 0), (2, 2, 1, 0), (3, 3, 1, 0)",
		},
		doubt: []string{"DELETE FROM t WHERE id = 1", "UPDATE t SET id = 7 WHERE id = 2", "UPDATE w SET n = 5 WHERE id = 3"},
		after: []string{"UPDATE w SET n = n + 1", "UPDATE t SET id = 8 WHERE id = 3", "DELETE FROM t WHERE id IN (2, 7)"},
		show:  []string{"SELECT * FROM t", "SELECT * FROM u", "SELECT * FROM w"},
	},
	{
		name:  "an upsert",
		setup: []string{"CREATE TABLE t (id INT PRIMARY KEY, u INT UNIQUE, n INT)", "INSERT INTO t VALUES (1, 1, 10), (2, 2, 20), (3, 3, 30)"},
		doubt: []string{"INSERT INTO t VALUES (1, 8, 0), (5, 5, 0) ON DUPLICATE KEY UPDATE n = n + 1", "REPLACE INTO t VALUES (2, 3, 7)"},
		after: []string{"INSERT INTO t VALUES (9, 1, 0) ON DUPLICATE KEY UPDATE n = n * 2"},
		show:  []string{"SELECT * FROM t"},
	},
	{
		name:  "an auto-increment key of zero",
		setup: []string{"CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (1, 1)"},
		doubt: []string{"SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO'", "INSERT INTO t VALUES (0, 5)", "DELETE FROM t WHERE id = 1"},
		after: []string{"UPDATE t SET n = n + 1 LIMIT 1"},
		show:  []string{"SELECT * FROM t"},
	},
	{
		name:  "names that need quoting",
		setup: []string{"CREATE TABLE `é; se``lect` (`k e.y` INT PRIMARY KEY, `'` INT, `from` INT, v INT, r INT, `\\` INT)", "INSERT INTO `é; se``lect` VALUES (1, 1, 1, 1, 1, 1)"},
		doubt: []string{"UPDATE `é; se``lect` SET `'` = 2"},
		after: []string{"UPDATE `é; se``lect` AS v SET `from` = `'` + v.`\\` WHERE `k e.y` = 1", "UPDATE `é; se``lect` SET r = `from` LIMIT 1", "SELECT v FROM `é; se``lect`"},
		show:  []string{"SELECT * FROM `é; se``lect`"},
	},
	{
		name: "invisible columns", needs: rig.InvisibleColumns,
		setup: []string{"CREATE TABLE t (id INT PRIMARY KEY, secret INT INVISIBLE DEFAULT 1, n INT)", "INSERT INTO t VALUES (1, 1)"},
		doubt: []string{"UPDATE t SET secret = 2"},
		after: []string{"UPDATE t SET secret = secret + 1", "SELECT * FROM t", "INSERT INTO t VALUES (1, 5)"},
		show:  []string{"SELECT id, secret, n FROM t"},
	},
	{
		name:  "a partitioned table",
		setup: []string{"CREATE TABLE t (id INT PRIMARY KEY, n INT) PARTITION BY HASH (id) PARTITIONS 2", "INSERT INTO t VALUES (1, 1), (2, 2)"},
		doubt: []string{"UPDATE t SET n = 7"},
		after: []string{"UPDATE t PARTITION (p1) SET n = n + 1", "SELECT id FROM t PARTITION (p1) WHERE n > 0"},
		show:  []string{"SELECT * FROM t"},
	},
}

// Zero dates need a lenient mode to be written. What comes after runs under the server's own.
const lenient = "SET sql_mode = ''"

func TestRowImagesAreExact(t *testing.T) {
	for _, i := range images {
		if i.needs != "" && !rig.Has(t, rig.Shared(t).Server, i.needs) {
			continue
		}
		for _, commit := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s/commit=%t", i.name, commit), func(t *testing.T) { i.play(t, commit) })
		}
	}
}

func (i image) play(t *testing.T, commit bool) {
	setup := append([]string{lenient}, i.setup...)
	d := schema(t, setup...)
	plain := twin(t, d, "", setup...)
	d.Doubt("t", append([]string{lenient}, i.doubt...)...)
	if commit {
		plain.Do(i.doubt...)
	}
	plain.Do("SET sql_mode = DEFAULT, timestamp = DEFAULT, time_zone = DEFAULT")
	proxy := d.Proxy("innodb_lock_wait_timeout=5")
	for _, statement := range i.after {
		proxy.Want(plain.Result(statement), statement)
	}
	d.Decide("t", commit)
	direct := d.Direct()
	for _, query := range i.show {
		want := plain.Result(query)
		if strings.HasPrefix(want, "error") {
			t.Fatalf("%s: %s", query, want)
		}
		proxy.Want(want, query)
		direct.Await(want, query)
	}
}
