package model_test

import "bstproxy/internal/e2e/rig"

const (
	collations0900 rig.Feature = "DO _utf8mb4'a' COLLATE utf8mb4_0900_as_cs"
	collations1400 rig.Feature = "DO _utf8mb4'a' COLLATE utf8mb4_uca1400_ai_ci"
	// MySQL 5.7 reads a generated column's literals in the character set of whichever session opens the table.
	stableLiterals  rig.Feature = "CREATE TABLE t (s CHAR(1) CHARSET utf8mb4, l TEXT CHARSET utf8mb4 AS (CONCAT(s, '😀')) STORED); FLUSH TABLES t; SET NAMES utf8; SELECT * FROM t"
	noPadCollations rig.Feature = "DO _utf8mb4'a' COLLATE utf8mb4_general_nopad_ci"
)

// class says how a value can be spelled.
type class int

const (
	number class = iota
	text
	moment
	expression // as it stands
)

// column has a value for each of the keys, if it is the key.
type column struct {
	name   string
	class  class
	values []string
	exact  string // what shows all of a stored value, if its name does not
}

// trait is some columns and indexes that go together. Any one of its definitions declares them.
type trait struct {
	needs       rig.Feature
	definitions []string
	columns     []column // that can be assigned
	generated   []column
	assignments []string // besides those of the columns' values
	unique      bool     // which rules out partitions
}

var (
	words = []string{"a", "b", "é", "ss", "A", "e", "ß", "a ", "", "x😀", "it's", `a\b`, "abcdefgh"}
	// In the made-up zone, 02:30 is skipped on 26 March, and comes twice on 29 October: at 00:30 and at 01:30 UTC.
	moments = []string{"2023-10-29 00:30:00", "2023-10-29 01:30:00", "2023-10-29 02:30:00", "2023-03-26 02:30:00", "2023-10-28 23:30:00", "2023-10-29 03:30:00"}
	dates   = []string{"1980-05-00", "0000-00-00", "2023-02-30", "2023-10-29", "2023-10-28", "1980-00-00"}
	small   = []string{"1", "2", "3", "4", "5", "6"}
)

// keys have definitions of the column id, in which <collation> stands for one.
var keys = []trait{
	{definitions: []string{"INT", "BIGINT UNSIGNED", "TINYINT", "INT(4) ZEROFILL"}, columns: []column{{values: small}}},
	{definitions: []string{"INT AUTO_INCREMENT"}, columns: []column{{values: small}}},
	{definitions: []string{"BIGINT"}, columns: []column{{values: []string{"9007199254740992", "9007199254740993", "-1", "0", "9223372036854775807", "1"}}}},
	{definitions: []string{"DECIMAL(6,2)", "DOUBLE", "FLOAT"}, columns: []column{{values: []string{"1", "1.5", "0.1", "-2", "0", "2.25"}, exact: "id + 0e0"}}},
	{definitions: []string{"BIT(8)", "ENUM('3','2','1','x','y','z')", "YEAR"}, columns: []column{{values: small, exact: "id + 0"}}},
	{definitions: []string{"VARCHAR(8) <collation>", "CHAR(4) <collation>"}, columns: []column{{class: text, values: []string{"a", "é", "ss", "1", "A", "ß"}}}},
	{definitions: []string{"VARCHAR(8) <collation>"}, columns: []column{{class: text, values: []string{"a", "b ", "e", "", "a ", "É"}}}},
	{definitions: []string{"VARBINARY(8)", "BINARY(3)"}, columns: []column{{class: text, values: []string{"a", "A", "é", "", "a ", "1"}}}},
	{
		definitions: []string{"TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP", "TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP(3)"},
		columns:     []column{{class: moment, values: moments, exact: "UNIX_TIMESTAMP(id)"}},
	},
	{definitions: []string{"DATETIME", "DATETIME(6)"}, columns: []column{{class: moment, values: moments}}},
	{definitions: []string{"DATE"}, columns: []column{{class: moment, values: []string{"2023-10-29", "2023-10-28", "1980-05-00", "0000-00-00", "2023-10-30", "1980-05-01"}}}},
}

var (
	word = column{name: "s", class: text, values: words, exact: "HEX(s)"}
	json = column{name: "j", class: expression, exact: "CONCAT(HEX(j), COALESCE(JSON_TYPE(JSON_EXTRACT(j, _utf8mb4'$.d')), ''))", values: []string{
		`'{"d": "2026-01-01"}'`, "JSON_OBJECT('d', DATE'2026-01-01')", `'{"d": 1.50}'`, "JSON_OBJECT('d', 1.50)", "JSON_OBJECT('d', 1)",
		"JSON_OBJECT('d', 1e0)", "JSON_OBJECT('d', CAST(1 AS UNSIGNED))", "'null'", `'{"d": "abcdefgh"}'`,
	}}
)

// traits has a list for each set of columns. A table takes at most one trait of a list.
var traits = [][]trait{
	{
		{definitions: []string{"s VARCHAR(8) <collation>", "s CHAR(4) <collation>, KEY (s DESC)", "s TEXT <collation>, KEY (s(2))", "s BLOB", "s BINARY(4)"},
			columns: []column{word}, assignments: []string{"s = CONCAT(s, 'x')", "s = UPPER(s)", "s = v", "v = v + LENGTH(s)"}},
		{definitions: []string{"s VARCHAR(8) <collation>, UNIQUE (s)", "s VARCHAR(8) <collation>, UNIQUE (s(1))", "s VARBINARY(8), UNIQUE (s DESC)"},
			columns: []column{word}, unique: true},
		{needs: rig.ExpressionDefaults, definitions: []string{"s VARCHAR(20) DEFAULT ('x😀')", "s VARCHAR(20) DEFAULT (CONCAT('é', v))"},
			columns: []column{word}, assignments: []string{"s = DEFAULT"}},
		{needs: rig.FunctionalIndexes, definitions: []string{"s VARCHAR(8), UNIQUE ((LOWER(s)))", "s VARCHAR(8), KEY ((CAST(s AS CHAR(8))))"},
			columns: []column{word}, assignments: []string{"s = v", "s = CONCAT(s, 'x')"}, unique: true},
		{definitions: []string{"s VARCHAR(8) <collation>, l VARCHAR(12) AS (CONCAT(CONVERT(s USING utf8mb4), 'é😀')) STORED", "s VARCHAR(8), l VARCHAR(8) AS (UPPER(s)) VIRTUAL, KEY (l)"},
			columns: []column{word}, generated: []column{{name: "l", class: text, values: words, exact: "HEX(l)"}}},
	},
	{
		{definitions: []string{"made TIMESTAMP NULL", "made TIMESTAMP(6) NULL, KEY (made)", "made DATETIME", "made DATETIME(3) DEFAULT CURRENT_TIMESTAMP(3)"},
			columns: []column{{name: "made", class: moment, values: moments}}, assignments: []string{"made = NOW()", "made = made + INTERVAL 1 HOUR", "v = HOUR(made)"}},
		{definitions: []string{"made TIMESTAMP NULL, UNIQUE (made)"},
			columns: []column{{name: "made", class: moment, values: moments}}, assignments: []string{"made = NOW()"}, unique: true},
		{definitions: []string{"made TIMESTAMP NULL, day DATE AS (DATE(made)) STORED", "made TIMESTAMP NULL, day DATE AS (DATE(made)) VIRTUAL"},
			columns:   []column{{name: "made", class: moment, values: moments}},
			generated: []column{{name: "day", class: moment, values: []string{"2023-10-28", "2023-10-29"}}}, assignments: []string{"made = NOW()", "v = DAY(day)"}},
	},
	{
		{definitions: []string{"touched TIMESTAMP NULL DEFAULT CURRENT_TIMESTAMP ON UPDATE CURRENT_TIMESTAMP", "touched DATETIME(6) ON UPDATE CURRENT_TIMESTAMP(6)"},
			columns: []column{{name: "touched", class: moment, values: moments}}, assignments: []string{"touched = touched"}},
		{definitions: []string{"born DATE", "born DATETIME", "born DATE, KEY (born)"}, columns: []column{{name: "born", class: moment, values: dates}}},
		{definitions: []string{"span TIME(2)"}, columns: []column{{name: "span", class: text, values: []string{"-838:59:59", "00:00:00.005", "25:00", "1"}}}},
	},
	{
		{definitions: []string{"j JSON"}, columns: []column{json}, assignments: []string{"j = JSON_SET(j, '$.d', v)", "j = JSON_SET(j, '$.e', NOW())"}},
		{needs: rig.FunctionalIndexes, definitions: []string{"j JSON, KEY ((CAST(j->>'$.d' AS CHAR(30))))"}, columns: []column{json}, assignments: []string{"j = JSON_OBJECT('d', v)"}},
	},
	{
		{definitions: []string{"f FLOAT", "f DOUBLE", "f FLOAT(7,2)", "f DECIMAL(12,6)"}, assignments: []string{"f = f / 3", "f = v / 7", "f = -f", "f = f + 0.0000001"},
			columns: []column{{name: "f", values: []string{"0.1", "1.0000001", "1.0000002", "16777217", "0", "1"}, exact: "f + 0e0"}}},
		{definitions: []string{"bits BIT(3)", "bits BIT(64)"}, columns: []column{{name: "bits", values: []string{"0", "5", "7", "49"}, exact: "bits + 0"}}, assignments: []string{"bits = bits ^ 1"}},
	},
	{
		{definitions: []string{"kind ENUM('b','a','2','é') <collation>", "kind ENUM('','a','b') NOT NULL", "kind SET('b','a','2')"},
			columns: []column{{name: "kind", class: text, values: []string{"a", "b", "2", "", "a,b", "none"}, exact: "kind + 0"}}, assignments: []string{"kind = 1", "kind = v % 3"}},
		{needs: rig.InvisibleColumns, definitions: []string{"tenant INT INVISIBLE DEFAULT 7"}, columns: []column{{name: "tenant", values: []string{"7", "8"}}}},
	},
	{
		{definitions: []string{"twice INT AS (v * 2) STORED", "twice INT AS (v * 2) VIRTUAL, KEY (twice)", "twice TINYINT AS (v + 20) STORED", "twice DECIMAL(20,8) AS (v * 0.143) STORED"},
			generated: []column{{name: "twice", values: []string{"200", "120", "40"}}}},
		{definitions: []string{"KEY (v)", "KEY (v DESC)", "CHECK (v < 190)", "CHECK (v % 7 <> 0)"}},
		{definitions: []string{"UNIQUE (v)", "tens INT AS (v DIV 10) VIRTUAL, UNIQUE (tens)"}, unique: true},
		{needs: rig.FunctionalIndexes, definitions: []string{"UNIQUE ((v DIV 10))", "KEY ((100 DIV (v - 95)))"}, unique: true},
	},
	{
		{needs: rig.Periods, unique: true,
			definitions: []string{
				"room INT, since DATE NOT NULL DEFAULT '2030-01-01', till DATE NOT NULL DEFAULT '2030-12-01', PERIOD FOR stay (since, till)",
				"room INT, since DATE NOT NULL DEFAULT '2030-01-01', till DATE NOT NULL DEFAULT '2030-12-01', PERIOD FOR stay (since, till), UNIQUE (room, stay WITHOUT OVERLAPS)",
			},
			columns: []column{
				{name: "room", values: []string{"1", "2", "3"}},
				{name: "since", class: moment, values: []string{"2030-01-01", "2030-02-01", "2030-06-01"}},
				{name: "till", class: moment, values: []string{"2030-03-01", "2030-07-01", "2030-12-01"}},
			}},
	},
}
