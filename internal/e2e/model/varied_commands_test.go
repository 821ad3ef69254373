package model_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"bstproxy/internal/e2e/rig"
)

const rowAlias rig.Feature = "CREATE TABLE t (id INT); INSERT INTO t VALUES (1) AS new ON DUPLICATE KEY UPDATE id = new.id"

// In a template, <t> is the table t, <T> the same with any index hint, <k> a key, <n> an amount, <m> a key of m,
// <where> a condition, <set> an assignment, <row> the columns and values of a new row, <col> a column and <hint> a comment.
var (
	writeTemplates = []string{
		"UPDATE <hint><T> SET v = v * 2 WHERE <where>",
		"UPDATE <hint><T> SET v = v + <n> WHERE id = <k>",
		"UPDATE <hint><T> SET <set> WHERE id = <k>",
		"UPDATE <hint><T> SET <set> WHERE id = <k>",
		"UPDATE <hint><T> SET <set>, v = v + 1 WHERE <where>",
		"UPDATE <hint><T> SET v = v - <n>, <set> WHERE id = <k>",
		"UPDATE <t> SET v = v + 1",
		"UPDATE <hint>IGNORE <t> SET <set> WHERE id = <k>",
		"UPDATE IGNORE <t> SET v = v * 22000000 WHERE id = <k>",
		"UPDATE <t> SET id = <k> WHERE id = <k>",
		"UPDATE <t> SET <set> WHERE v > <n> ORDER BY v DESC, id LIMIT 1",
		"UPDATE <t> JOIN m ON m.id = <m> SET t.v = t.v + m.n + 1 WHERE t.id = <k>",
		"UPDATE m SET n = n + <n> WHERE id = <m>",
		"UPDATE m SET n = (SELECT COUNT(*) FROM <t> WHERE <where>) WHERE id = <m>",
		"INSERT <hint>INTO <t> <row>",
		"INSERT INTO <t> <row>",
		"INSERT IGNORE INTO <t> <row>",
		"INSERT INTO <t> <row> ON DUPLICATE KEY UPDATE v = v + 1, <set>",
		"INSERT INTO <t> (id, v) SELECT <k>, n FROM m WHERE m.id = <m>",
		"REPLACE INTO <t> <row>",
		"DELETE <hint>FROM <t> WHERE id = <k>",
		"DELETE FROM <t> WHERE v < 40 AND <where>",
	}
	readTemplates = []string{
		"SELECT <hint>* FROM <T> WHERE <where>",
		"SELECT <hint>v FROM <T> WHERE id = <k>",
		"SELECT <hint>id, <col> FROM <T> WHERE <where>",
		"SELECT <hint><col> FROM <T>",
		"SELECT COUNT(*), SUM(v) FROM <T> WHERE <where>",
		"SELECT COUNT(DISTINCT <col>) FROM <t>",
		"SELECT <col> FROM <t> WHERE v > <n> ORDER BY id DESC LIMIT 2",
		"SELECT t.v FROM m JOIN <t> ON m.id = <m> WHERE t.id = <k>",
	}
	// A lock clause would not reach all that these read.
	nestedReads = []string{
		"SELECT COUNT(*) FROM m WHERE EXISTS (SELECT * FROM <t> WHERE v > 10 AND tenant = 7 AND <where>)",
		"SELECT m.id, x.* FROM m LEFT JOIN (SELECT * FROM <t> WHERE <where>) AS x ON m.id = 1",
		"SELECT v FROM <t> WHERE id = <k> UNION ALL SELECT n FROM m",
	}
	keyLocks = []string{
		"SELECT <name> FROM <T> WHERE id = <k> FOR UPDATE",
		"SELECT CONCAT('m', id) FROM m WHERE id = 1 FOR UPDATE",
	}
)

func (d *drawer) anyCommand() command {
	if d.oneIn(2) {
		return d.read()
	}
	return d.write()
}

// staleReplace is a fault of MariaDB's, which makes it no oracle: without a trigger, REPLACE can keep a date from another time zone.
const staleReplace rig.Feature = `CREATE TABLE t (id INT PRIMARY KEY, made TIMESTAMP NULL, day DATE AS (DATE(made)) STORED);
	SET time_zone = '+09:00'; INSERT INTO t (id, made) VALUES (1, '2023-10-29 01:30:00');
	SET time_zone = '-03:30'; REPLACE INTO t (id, made) VALUES (1, '2023-10-28 23:30:00');
	CREATE TABLE proof (stale INT NOT NULL); INSERT INTO proof VALUES ((SELECT id FROM t WHERE day = '2023-10-29'))`

func (t table) storesDate() bool {
	return strings.Contains(strings.Join(t.definitions, ","), "(DATE(made)) STORED")
}

func (d *drawer) write() command {
	if d.table.autoIncrement && d.oneIn(5) {
		c := d.command(write, "INSERT INTO <t> (id, v) VALUES ("+oneOf(d, "NULL", "DEFAULT")+", 50 + <n>)")
		c.newID = true
		return c
	}
	template := d.among(writeTemplates, d.ifHas(rowAlias, "INSERT INTO <t> <row> AS new ON DUPLICATE KEY UPDATE v = t.v + new.v"))
	if d.table.storesDate() && d.has(staleReplace) {
		template = strings.Replace(template, "REPLACE", "INSERT IGNORE", 1)
	}
	if d.has(rig.SetStatement) && d.oneIn(12) {
		template = "SET STATEMENT " + oneOf(d, "time_zone = '+09:00'", "sql_mode = ''", "div_precision_increment = 1") + " FOR " + template
	}
	return d.command(write, template)
}

func (d *drawer) read() command {
	switch d.IntN(6) {
	case 0:
		return d.command(plainRead, d.among(nestedReads, d.ifHas(rig.LockOf, "SELECT t.v FROM m JOIN <t> ON m.id = <m> WHERE t.id = <k> FOR UPDATE OF m")))
	case 1, 2:
		lock := d.among([]string{" FOR UPDATE", " LOCK IN SHARE MODE"}, d.ifHas(rig.NoWait, " FOR UPDATE NOWAIT"), d.ifHas(rig.LockOf, " FOR SHARE", " FOR UPDATE OF t"))
		return d.command(lockingRead, oneOf(d, readTemplates...)+lock)
	}
	return d.command(plainRead, oneOf(d, readTemplates...))
}

// draft is a command whose template is being filled.
type draft struct {
	*drawer
	command
	dynamic   bool // it goes through PREPARE and EXECUTE
	variables []string
}

func (d *drawer) command(e effect, template string) command {
	form := d.IntN(8)
	w := &draft{drawer: d, command: command{effect: e, binary: form < 2}, dynamic: form == 2}
	w.sql = oneOf(d, "", "", "", "", "/* a 'note' */ ", "-- a note\n") + w.fill(template) + oneOf(d, "", "", "", "", " # it's the end")
	if w.dynamic {
		w.prelude = append(w.prelude, "PREPARE q FROM "+quote(w.sql))
		w.sql = strings.TrimSuffix("EXECUTE q USING "+strings.Join(w.variables, ", "), " USING ")
	}
	return w.command
}

var gap = regexp.MustCompile(`<\w+>`)

func (w *draft) fill(template string) string { return gap.ReplaceAllStringFunc(template, w.fillGap) }

func (w *draft) fillGap(name string) string {
	switch name {
	case "<t>":
		return oneOf(w.drawer, "t", "t", "`t`", "/*!40000 t */")
	case "<T>":
		return w.fill("<t>") + oneOf(w.drawer, "", "", "", "", " FORCE INDEX (PRIMARY)", " IGNORE INDEX (PRIMARY)", " USE INDEX ()")
	case "<hint>":
		return w.hint()
	case "<k>":
		return w.key()
	case "<n>":
		return w.value(column{}, fmt.Sprint(1+w.IntN(9)))
	case "<m>":
		return w.value(column{}, oneOf(w.drawer, "1", "1", "2"))
	case "<name>":
		return w.table.keyName()
	case "<col>":
		c := w.readable()
		return oneOf(w.drawer, c.name, "`"+strings.ToUpper(c.name)+"`", c.exactly())
	case "<where>":
		return w.where()
	case "<set>":
		return w.assignment()
	case "<row>":
		return w.row()
	}
	panic("a template has the unknown gap " + name)
}

// hint is only a comment to a server that does not know it.
func (w *draft) hint() string {
	if !w.oneIn(5) {
		return ""
	}
	return "/*+ " + oneOf(w.drawer, "SET_VAR(time_zone = '+09:00')", "SET_VAR(sql_mode = '')", "SET_VAR(div_precision_increment = 1)",
		"SET_VAR(timestamp = 1698539400)", "NO_RANGE_OPTIMIZATION(t)", "NO_ICP(t)", "QB_NAME(q)") + " */ "
}

func (w *draft) value(c column, value string) string {
	switch {
	case c.class == expression || !w.binary && !w.dynamic || w.oneIn(5):
		return w.literal(c, value)
	case w.binary:
		w.params = append(w.params, w.param(c, value))
	default:
		variable := fmt.Sprint("@p", len(w.variables))
		w.variables = append(w.variables, variable)
		w.prelude = append(w.prelude, "SET "+variable+" = "+w.literal(c, value))
	}
	return "?"
}

func (w *draft) anyValue(c column) string { return w.value(c, oneOf(w.drawer, c.values...)) }

func (w *draft) key() string {
	if w.oneIn(2) {
		return w.anyValue(w.table.key)
	}
	return w.value(w.table.key, w.table.key.values[w.hot])
}

var amount = column{name: "v", values: []string{"100", "95", "20", "33", "200"}}

func (w *draft) readable() column {
	return oneOf(w.drawer, slices.Concat([]column{amount}, w.table.columns, w.table.generated)...)
}

func (w *draft) where() string {
	if w.oneIn(2) {
		return w.fill(oneOf(w.drawer, "id = <k>", "<k> = `id`", "id IN (<k>, <k>)", "id <=> <k>", "id >= <k>", "id < <k>", "id BETWEEN <k> AND <k>", "id <> <k>", "(id = <k> OR v > 90)"))
	}
	c := w.readable()
	if c.class == expression {
		return "JSON_TYPE(JSON_EXTRACT(j, '$.d')) = " + oneOf(w.drawer, "'STRING'", "'DATE'", "'DOUBLE'", "'INTEGER'")
	}
	if w.oneIn(8) {
		return c.name + " IS NULL"
	}
	return c.name + oneOf(w.drawer, " = ", " = ", " = ", " > ", " <= ", " <> ") + w.anyValue(c)
}

func (w *draft) assignment() string {
	if len(w.table.assignments) > 0 && w.oneIn(3) {
		return oneOf(w.drawer, w.table.assignments...)
	}
	c := amount
	if len(w.table.columns) > 0 && !w.oneIn(6) {
		c = oneOf(w.drawer, w.table.columns...)
	}
	if w.oneIn(10) {
		return c.name + " = " + oneOf(w.drawer, "NULL", "DEFAULT")
	}
	return c.name + " = " + w.anyValue(c)
}

func (w *draft) row() string {
	names, values := []string{"id", "v"}, []string{"NOW()"}
	if w.table.key.class != moment || !w.oneIn(4) {
		values[0] = w.anyValue(w.table.key)
	}
	values = append(values, w.value(amount, fmt.Sprint(50+w.IntN(50))))
	for _, c := range w.table.columns {
		if !w.oneIn(3) {
			names, values = append(names, c.name), append(values, w.anyValue(c))
		}
	}
	return "(" + strings.Join(names, ", ") + ") VALUES (" + strings.Join(values, ", ") + ")"
}
