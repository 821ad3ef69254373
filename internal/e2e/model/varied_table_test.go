package model_test

import (
	"fmt"
	"slices"
	"strings"
)

// firstGeneratedID is above every key that a statement names.
const firstGeneratedID = 100

// storedKeys is how many of the key's values have a row at the start.
const storedKeys = 4

// table is t, which has the drawn traits. Beside it is m, whose rows stay and serve as mutexes.
type table struct {
	trait
	key           column
	autoIncrement bool
	setup         []string
}

func (d *drawer) collation() string {
	return "COLLATE " + d.among(
		[]string{"utf8mb4_general_ci", "utf8mb4_bin", "utf8mb4_unicode_ci", "latin1_swedish_ci", "latin1_german2_ci", "utf16_general_ci"},
		d.ifHas(collations0900, "utf8mb4_0900_ai_ci", "utf8mb4_0900_as_cs", "utf8mb4_0900_bin"),
		d.ifHas(collations1400, "utf8mb4_uca1400_ai_ci", "utf8mb4_uca1400_nopad_as_ci"),
		d.ifHas(noPadCollations, "utf8mb4_general_nopad_ci", "utf8mb4_nopad_bin"))
}

func (d *drawer) definition(t trait) string {
	definition := oneOf(d, t.definitions...)
	collation := d.collation()
	if strings.Contains(definition, "ENUM") && strings.Contains(collation, "utf16") {
		collation = ""
	}
	if !d.has(stableLiterals) {
		definition = strings.Replace(definition, "'é😀'", "'e'", 1)
	}
	return strings.Replace(definition, "<collation>", collation, 1)
}

func (d *drawer) drawTable() table {
	key := oneOf(d, keys...)
	keyType := d.definition(key)
	t := table{key: key.columns[0], autoIncrement: strings.Contains(keyType, "AUTO_INCREMENT")}
	t.key.name = "id"
	t.definitions = []string{"id " + keyType, "v INT"}
	for _, list := range traits {
		chosen := oneOf(d, list...)
		if !d.oneIn(3) || chosen.needs != "" && !d.has(chosen.needs) {
			continue
		}
		t.definitions = append(t.definitions, d.definition(chosen))
		t.columns = append(t.columns, chosen.columns...)
		t.generated = append(t.generated, chosen.generated...)
		t.assignments = append(t.assignments, chosen.assignments...)
		t.unique = t.unique || chosen.unique
	}
	primary := oneOf(d, "id", "id", "id DESC", "id, part")
	if primary == "id, part" {
		t.definitions = append(t.definitions, "part INT NOT NULL DEFAULT 1")
	}
	if strings.HasPrefix(keyType, "VAR") && d.oneIn(5) {
		primary, t.unique = "id(2)", true
	}
	options := fmt.Sprint(" AUTO_INCREMENT = ", firstGeneratedID)
	if !t.unique && d.oneIn(6) {
		options += " PARTITION BY KEY (id) PARTITIONS 2"
	}
	t.setup = []string{
		"SET NAMES utf8mb4, autocommit = 1, sql_mode = 'ALLOW_INVALID_DATES', timestamp = 1698543000, time_zone = " + oneOf(d, "'+00:00'", "'+00:00'", "'+09:00'"),
		fmt.Sprintf("CREATE TABLE t (%s, PRIMARY KEY (%s))%s", strings.Join(t.definitions, ", "), primary, options),
		"CREATE TABLE m (id INT PRIMARY KEY, tenant INT, n INT)",
		"INSERT INTO m VALUES (1, 7, 0), (2, 8, 0)",
	}
	for i, v := range [storedKeys]string{"100", "20", "33", "41"} {
		names, values := []string{"id", "v"}, []string{t.key.plain(t.key.values[i]), v}
		for _, c := range t.columns {
			if c.name != "till" && !d.oneIn(4) { // the default ends any period after its start
				names, values = append(names, c.name), append(values, c.plain(oneOf(d, c.values...)))
			}
		}
		t.setup = append(t.setup, fmt.Sprintf("INSERT IGNORE INTO t (%s) VALUES (%s)", strings.Join(names, ", "), strings.Join(values, ", ")))
	}
	return t
}

func (c column) exactly() string {
	if c.exact != "" {
		return c.exact
	}
	return c.name
}

// keyName gives a row of t a name that no setting changes, and that no row of m has.
func (t table) keyName() string {
	return "CONCAT('t', HEX(CAST(" + t.key.exactly() + " AS BINARY)))"
}

// dumps give each row's name, and then all that is stored in it.
func (t table) dumps() []string {
	list := []string{t.keyName(), "t.*"}
	for _, c := range slices.Concat(t.columns, t.generated) {
		list = append(list, c.exactly())
	}
	return []string{"SELECT " + strings.Join(list, ", ") + " FROM t", "SELECT CONCAT('m', id), n FROM m"}
}
