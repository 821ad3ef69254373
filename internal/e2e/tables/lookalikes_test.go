package tables_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

const jsonArrow rig.Feature = "CREATE TABLE t (doc JSON, KEY ((CAST(doc->>'$.a' AS CHAR(9)))))"

// MySQL skips an update to an equal JSON value, unless a virtual column tells the two apart.
func TestEqualJSONIsWrittenAsThePlainServerDoes(t *testing.T) {
	var histories []history
	for _, c := range []struct {
		name, rest string
		needs      rig.Feature
	}{
		{"a virtual column", ", g VARCHAR(40) AS (LEFT(CONCAT(doc), 40)) VIRTUAL", jsonSizes},
		{"an index on an expression", ", KEY ((CAST(doc->>'$.a' AS CHAR(9))))", jsonArrow},
		{"neither", "", jsonSizes},
	} {
		setup := []string{"CREATE TABLE t (id INT PRIMARY KEY, n INT, doc JSON" + c.rest + ")", `INSERT INTO t (id, n, doc) VALUES (1, 0, '{"a": 1.0}'), (2, 0, '1')`}
		const equal, show = `UPDATE t SET doc = '{"a": 1}' WHERE id = 1`, "SELECT id, n, doc, JSON_TYPE(JSON_EXTRACT(doc, '$.a')) FROM t ORDER BY id"
		histories = append(histories,
			history{name: c.name + " in the branch", needs: c.needs, setup: setup, branch: []string{equal, "UPDATE t SET n = 5 WHERE id = 2"}, show: show},
			history{name: c.name + " after it", needs: c.needs, setup: setup, branch: []string{"UPDATE t SET n = 5"}, after: []string{equal}, show: show})
	}
	playAll(t, histories)
}

func TestAnExtremeAmongEqualValues(t *testing.T) {
	setup := []string{
		"CREATE TABLE t (id INT PRIMARY KEY, s VARCHAR(9) COLLATE utf8mb4_general_ci)",
		"INSERT INTO t VALUES (1, 'Bob'), (2, 'bob'), (3, 'Zed'), (4, 'zed'), (5, 'max')",
	}
	const show = "SELECT * FROM t"
	playAll(t, []history{
		{name: "one is deleted", setup: setup, branch: []string{"DELETE FROM t WHERE id = 1"}, waits: "SELECT MIN(s) FROM t FOR UPDATE", show: show},
		{name: "one is respelt", setup: setup, branch: []string{"UPDATE t SET s = 'BOB' WHERE id = 1"}, waits: "SELECT MIN(s) FROM t FOR UPDATE", show: show},
		{name: "the greatest", setup: setup, branch: []string{"UPDATE t SET s = 'zed ' WHERE id = 3"}, waits: "SELECT MAX(s) FROM t FOR UPDATE", show: show},
		{name: "neither", setup: setup, branch: []string{"UPDATE t SET s = 'MAX' WHERE id = 5"}, after: []string{"SELECT MIN(s), MAX(s) FROM t FOR UPDATE"}, show: show},
	})
}

// Whether such a constant finds the row is up to the server, so each statement has the same count and rows in both outcomes.
func TestALookupThatRoundsItsConstant(t *testing.T) {
	var histories []history
	for _, c := range []struct{ column, value, filter string }{
		{"DATETIME", "'2020-01-01 10:00:00'", "a = '2020-01-01 10:00:00.3'"},
		{"DATETIME(1)", "'2020-01-01 10:00:00'", "a = TIMESTAMP '2020-01-01 10:00:00' + INTERVAL 3 MICROSECOND"},
		{"TIMESTAMP NULL", "'2020-01-01 10:00:00'", "'2020-01-01 10:00:00.3' = (a)"},
		{"TIME", "'10:00:00'", "a IN ('10:00:00.3')"},
		{"INT", "1", "a = 1.4"},
		{"INT", "1", "(a, 2) = ('1.4', 2)"},
		{"DECIMAL(4, 1)", "1", "a = 1 + 1 / 25"},
		{"BIGINT", "9007199254740993", "a = 9007199254740992e0"},
	} {
		histories = append(histories, history{
			name:   c.filter,
			setup:  []string{"CREATE TABLE t (id INT PRIMARY KEY, a " + c.column + ", n INT, KEY (a))", "INSERT INTO t VALUES (1, " + c.value + ", 0), (2, NULL, 0), (3, NULL, 0), (4, NULL, 0)"},
			branch: []string{"UPDATE t SET n = 10 WHERE id = 1"},
			after: []string{
				inUTC, "UPDATE t SET n = n + 1 WHERE " + c.filter,
				"INSERT INTO t (id, n) SELECT 9, n FROM t WHERE " + c.filter,
				"SELECT id FROM t WHERE " + c.filter,
			},
			show: "SELECT * FROM t ORDER BY id",
		})
	}
	playAll(t, histories)
}

// The optimizer may match the expression by the indexed column's collation or type.
func TestAnExpressionThatAnIndexStandsFor(t *testing.T) {
	var histories []history
	for _, c := range []struct {
		rest, value, filter string
		needs               rig.Feature
	}{
		{"g VARCHAR(9) AS (JSON_UNQUOTE(JSON_EXTRACT(a, '$.n'))) STORED, KEY (g)", `'{"n": "Bob"}'`, "JSON_UNQUOTE(JSON_EXTRACT(a, '$.n')) = 'bob'", ""},
		{"g VARCHAR(9) AS (JSON_UNQUOTE(JSON_EXTRACT(a, '$.n'))) VIRTUAL, KEY (g)", `'{"n": "Bob"}'`, "JSON_UNQUOTE(JSON_EXTRACT(a, '$.n')) = 'bob'", ""},
		{"g FLOAT AS (JSON_LENGTH(a) * 0.50000001) STORED, KEY (g)", "'[1, 2]'", "JSON_LENGTH(a) * 0.50000001 = 1", ""},
		{"KEY ((CAST(a AS DATE ARRAY)))", `'["2020-01-01"]'`, "DATE '2020-01-01' MEMBER OF (a)", rig.FunctionalIndexes},
	} {
		histories = append(histories, history{
			name: c.rest, needs: c.needs,
			setup: []string{
				"CREATE TABLE t (id INT PRIMARY KEY, n INT, a JSON, " + c.rest + ")", "INSERT INTO t (id, n, a) VALUES (1, 0, " + c.value + ")",
				"INSERT INTO t (id) VALUES (2), (3), (4), (5), (6), (7), (8)",
			},
			branch: []string{"UPDATE t SET n = 10 WHERE id = 1"},
			after:  []string{"UPDATE t SET n = n + 1 WHERE " + c.filter, "INSERT INTO t (id, n) SELECT 9, n FROM t WHERE " + c.filter},
			show:   "SELECT id, n FROM t ORDER BY id",
		})
	}
	playAll(t, histories)
}

// MariaDB computes a stored column anew if a trigger reads it.
func TestAGeneratedValueThatWasCutIsLeftAlone(t *testing.T) {
	setup := []string{"CREATE TABLE t (id INT PRIMARY KEY, n INT, s VARCHAR(9), g VARCHAR(2) AS (UPPER(s)) STORED)", "INSERT IGNORE INTO t (id, n, s) VALUES (1, 0, 'abc'), (2, 0, 'a')"}
	playAll(t, []history{{
		setup: setup, branch: []string{"UPDATE t SET n = 10 WHERE id = 2"}, after: []string{"UPDATE t SET n = n + 1 WHERE id = 1"}, show: "SELECT * FROM t",
	}})
}

// In each of these, some server's index finds a row that its scan does not, or misses one.
func TestALookupThatDisagreesWithAScan(t *testing.T) {
	var histories []history
	for _, c := range []struct{ column, index, value, filter string }{
		{"DATETIME", "a", "'2020-01-01 08:00:00'", "DATE(a) = '2020-01-01 10:00:00'"},
		{"DATETIME", "a", "'2020-01-01 10:00:00'", "a BETWEEN '2020-01-01 10:00:00.3' AND '2020-01-01 10:00:00.3'"},
		{"DATETIME", "a", "'2020-01-01 10:00:00'", "a = CONVERT('2020-01-01 10:00:00.3' USING latin1)"},
		{"VARCHAR(9) COLLATE utf8mb4_unicode_ci", "a", "'a😀'", "a LIKE 'a%'"},
		{"VARCHAR(9)", "a(5)", "'Straße'", "a = 'Strasse'"},
		{"VARCHAR(9)", "a", "'a '", "a = 'a' COLLATE utf8mb4_bin"},
		{"VARCHAR(9)", "a", "'ab'", "LEFT(a, 1) = 'a '"},
		{"BIT(1)", "a", "1", "a = '1'"},
		{"BIT(8)", "a", "49", "a = '1'"},
		{"YEAR", "a", "2000", "a < 9999"},
		{"YEAR", "a", "0", "a < 1900"},
		{"FLOAT(4, 1)", "a", "1.4", "a >= 1.4"},
	} {
		histories = append(histories, history{
			name: c.column + " " + c.filter,
			setup: []string{
				"CREATE TABLE t (id INT PRIMARY KEY, a " + c.column + ", n INT, KEY (" + c.index + "))", "INSERT INTO t VALUES (1, " + c.value + ", 0)",
				"INSERT INTO t (id) VALUES (2), (3), (4), (5), (6)", "INSERT INTO t (id) SELECT 10 * a.id + b.id FROM t a, t b",
			},
			branch: []string{"UPDATE t SET n = 10 WHERE id = 1"},
			after:  []string{"UPDATE t SET n = n + 1 WHERE " + c.filter, "INSERT INTO t (id, n) SELECT 99, n FROM t WHERE " + c.filter, "DELETE FROM t WHERE " + c.filter},
			show:   "SELECT id, n FROM t WHERE n IS NOT NULL ORDER BY id",
		})
	}
	playAll(t, append(histories, history{
		name:   "the least of an ENUM",
		setup:  []string{"CREATE TABLE t (id INT PRIMARY KEY, a ENUM('new', 'paid', 'done'), KEY (a))", "INSERT INTO t VALUES (1, 'new'), (2, 'paid'), (3, 'done')"},
		branch: []string{"DELETE FROM t WHERE id = 1"}, waits: "SELECT MIN(a) FROM t FOR UPDATE", show: "SELECT * FROM t ORDER BY id",
	}))
}
