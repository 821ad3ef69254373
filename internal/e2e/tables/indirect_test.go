package tables_test

import (
	"fmt"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

const (
	increment = "UPDATE account SET balance = balance + 1 WHERE id = 1"
	quoted    = "'" + increment + "'"

	analyzeWrites rig.Feature = "CREATE TABLE t (n INT); ANALYZE DELETE FROM t"
)

// route is a way to reach account 1. Its last statement does so; those before must succeed.
type route struct {
	name  string
	needs rig.Feature
	sql   []string
}

func (r route) run(d *rig.Schema) (result string, ran bool) {
	if r.needs != "" && !d.Has(r.needs) {
		return "", false
	}
	c := d.Proxy("innodb_lock_wait_timeout=0")
	defer c.Close()
	last := len(r.sql) - 1
	return c.Do(r.sql[:last]...).Result(r.sql[last]), true
}

var programs = []string{
	"CREATE PROCEDURE add_one() " + increment,
	"CREATE PROCEDURE nested() CALL add_one()",
	"CREATE PROCEDURE run(q TEXT) BEGIN SET @q = q; PREPARE s FROM @q; EXECUTE s; END",
	"CREATE PROCEDURE show_it(n INT) SELECT n",
	"CREATE PROCEDURE read_it() " + balance,
	"CREATE FUNCTION add_one() RETURNS INT BEGIN " + increment + "; RETURN 1; END",
	"CREATE FUNCTION read_it() RETURNS INT RETURN (" + balance + ")",
	"CREATE VIEW v AS SELECT * FROM account",
	"CREATE VIEW w AS SELECT * FROM v",
	"CREATE VIEW computed AS SELECT read_it() AS n",
	"CREATE TABLE writer (n INT)", "CREATE TRIGGER writes AFTER INSERT ON writer FOR EACH ROW " + increment,
	"CREATE TABLE reader (n INT)", "CREATE TRIGGER copies BEFORE INSERT ON reader FOR EACH ROW IF read_it() = 200 THEN SIGNAL SQLSTATE '45000'; END IF",
}

func TestIndirectWritesReachEveryOutcomeOrWait(t *testing.T) {
	t.Parallel()
	d := inDoubt(bank(t, rig.Shared(t), programs...))
	file := writeFile(t, d.Site, d.Name+".txt", "1\n")
	want, id := 180, d.AwaitState("x", "terminated", "")
	possible, direct := d.Proxy().Do("SET bst_reads = 'possible'"), d.Direct()
	for _, r := range []route{
		{"CALL", "", []string{"CALL add_one()"}},
		{"CALL without parentheses", "", []string{"CALL " + d.Name + ".NESTED"}},
		{"dynamic procedure", "", []string{"CALL run(" + quoted + ")"}},
		{"function", "", []string{"SELECT add_one()"}},
		{"function in DO", "", []string{"DO add_one()"}},
		{"function in SET", "", []string{"SET @a = `add_one` ()"}},
		{"function in KILL", "", []string{"KILL QUERY add_one() + 4000000"}},
		{"view", "", []string{"UPDATE w SET balance = balance + 1 WHERE id = 1"}},
		{"trigger", "", []string{"INSERT INTO writer VALUES (1)"}},
		{"trigger under LOAD DATA", "", []string{"LOAD DATA INFILE '" + file + "' INTO TABLE writer"}},
		{"EXECUTE", "", []string{"PREPARE s FROM " + quoted, "EXECUTE s"}},
		{"EXECUTE with a parameter", "", []string{"SET @q = 'UPDATE account SET balance = balance + ? WHERE id = 1', @n = 1", "PREPARE s FROM @q", "EXECUTE S USING @n"}},
		{"EXECUTE in another schema", "", []string{"PREPARE s FROM " + quoted, "USE mysql", "EXECUTE s"}},
		{"EXECUTE IMMEDIATE", rig.ExecuteImmediate, []string{"EXECUTE IMMEDIATE " + quoted}},
		{"computed text", rig.ExecuteImmediate, []string{"EXECUTE IMMEDIATE TRIM(" + quoted + ")"}},
		{"compound", rig.CompoundStatement, []string{"BEGIN NOT ATOMIC " + increment + "; END"}},
		{"IF", rig.CompoundStatement, []string{"IF 1 THEN CALL add_one(); END IF"}},
		{"SET STATEMENT", rig.SetStatement, []string{"SET STATEMENT sql_mode = '' FOR " + increment}},
		{"ANALYZE", analyzeWrites, []string{"ANALYZE " + increment}},
		{"LOCK TABLES", "", []string{"LOCK TABLES account WRITE", increment}},
		{"LOCK TABLES with an alias", "", []string{"LOCK TABLES account AS a WRITE", "UPDATE account AS a SET balance = balance + 1 WHERE id = 1"}},
		{"after a temporary table", "", []string{"CREATE TEMPORARY TABLE t (id INT)", "ALTER TABLE t RENAME u", "DROP TABLE u", increment}},
	} {
		got, ran := r.run(d)
		switch {
		case !ran, got == "error 1205", r.name == "function in KILL" && strings.HasPrefix(got, "error"): // the servers refuse that
		case strings.HasPrefix(got, "error"), strings.HasPrefix(got, "broken"):
			t.Errorf("%s: %s", r.name, got)
		default:
			want++
		}
		versions, base := possible.Result(balance), direct.Result(balance)
		if versions != fmt.Sprintf("%d,%s; %d,NOT %[2]s", want, id, want+20) || base != fmt.Sprint(want+20) {
			t.Fatalf("%s gave %q and left %s, with %s in the base table; want %d and %d", r.name, got, versions, base, want, want+20)
		}
	}
	d.Decide("x", true)
	d.Proxy().Want(fmt.Sprint(want), balance)
}

func TestIndirectReadsWait(t *testing.T) {
	t.Parallel()
	d := inDoubt(bank(t, rig.Shared(t), programs...))
	file := writeFile(t, d.Site, d.Name+".txt", "1\t5\n")
	for _, r := range []route{
		{"CALL", "", []string{"CALL read_it()"}},
		{"argument", "", []string{"CALL show_it((" + balance + "))"}},
		{"function", "", []string{"SELECT read_it()"}},
		{"function in SET", "", []string{"SET @a = read_it()"}},
		{"subquery in SET", "", []string{"SET @a = (" + balance + ")"}},
		{"subquery in SHOW", "", []string{"SHOW VARIABLES WHERE (" + balance + ") = 200"}},
		{"INTO", "", []string{"SELECT balance INTO @a FROM account WHERE id = 1"}},
		{"OUTFILE", "", []string{balance + " INTO OUTFILE '" + file + ".out'"}},
		{"view", "", []string{"SELECT * FROM w"}},
		{"function in a view", "", []string{"SELECT * FROM computed"}},
		{"trigger", "", []string{"INSERT INTO reader VALUES (1)"}},
		{"EXECUTE", "", []string{"PREPARE s FROM '" + balance + "'", "EXECUTE s"}},
		{"argument of EXECUTE", rig.ExecuteImmediate, []string{"EXECUTE IMMEDIATE 'SELECT ?' USING read_it()"}},
		{"compound", rig.CompoundStatement, []string{"BEGIN NOT ATOMIC " + balance + "; END"}},
		{"HANDLER", "", []string{"HANDLER account OPEN AS h"}},
		{"CHECKSUM", "", []string{"CHECKSUM TABLE account"}},
		{"LOAD DATA", "", []string{"LOAD DATA INFILE '" + file + "' REPLACE INTO TABLE account"}},
		{"LOAD DATA with a subquery", "", []string{"CREATE TEMPORARY TABLE t (a INT, b INT)", "LOAD DATA INFILE '" + file + "' INTO TABLE t (a, @b) SET b = (" + balance + ")"}},
		{"LOCK TABLES", "", []string{"LOCK TABLES account READ", balance}},
		{"temporary copy", "", []string{"CREATE TEMPORARY TABLE t SELECT * FROM account"}},
		{"into a temporary table", "", []string{"CREATE TEMPORARY TABLE t (n INT)", "INSERT INTO t " + balance}},
	} {
		// The server itself allows no stored function in some of these places.
		if got, ran := r.run(d); ran && got != "error 1205" && got != "error 1970" {
			t.Errorf("%s: %.100q", r.name, got)
		}
	}
}

// quietSite is for dynamic SQL that must run: it would wait for other tests' keys in doubt.
func quietSite(t *testing.T) *rig.Site {
	t.Helper()
	return newSite(t).Start(t)
}

// What was opened or prepared while all was certain must notice later doubts.
func TestEarlierHandlesSeeLaterDoubts(t *testing.T) {
	t.Parallel()
	d := bank(t, quietSite(t), programs...)
	handler := d.Proxy().Do("HANDLER account OPEN AS h")
	replaced := d.Proxy().Do("PREPARE s FROM 'DO 0'", "CALL run('"+balance+"')")
	inDoubt(d)
	handler.Waits("HANDLER h READ FIRST")
	handler.Do("SET innodb_lock_wait_timeout = 0", "HANDLER h CLOSE")
	replaced.Waits("EXECUTE s")
}

// A temporary table hides the BST table from its own connection only.
func TestTemporaryTableHidesABSTTable(t *testing.T) {
	t.Parallel()
	const columns = " (id INT PRIMARY KEY, balance INT)"
	d := bank(t, quietSite(t), "CREATE PROCEDURE hide() CREATE TEMPORARY TABLE account"+columns,
		"CREATE PROCEDURE run(q TEXT) BEGIN SET @q = q; PREPARE s FROM @q; EXECUTE s; END")
	hidden := map[string]*rig.Conn{}
	for name, sql := range map[string][]string{
		"created":          {"CREATE TEMPORARY TABLE account" + columns},
		"renamed":          {"CREATE TEMPORARY TABLE t" + columns, "ALTER TABLE t RENAME account"},
		"by a procedure":   {"CALL hide()"},
		"by dynamic SQL":   {"CALL run('CREATE TEMPORARY TABLE account" + columns + "')"},
		"by EXECUTE":       {"PREPARE s FROM 'CREATE TEMPORARY TABLE account" + columns + "'", "EXECUTE s"},
		"after a bad drop": {"CREATE TEMPORARY TABLE account" + columns, "PREPARE s FROM 'DROP TEMPORARY TABLE IF EXISTS other /* account */'", "EXECUTE s"},
	} {
		hidden[name] = d.Proxy("innodb_lock_wait_timeout=0").Do(sql...).Do("INSERT INTO account VALUES (1, 5)")
	}
	dropped := d.Proxy("innodb_lock_wait_timeout=0").Do("CREATE TEMPORARY TABLE account"+columns, "DROP TABLE account")
	inDoubt(d)
	for name, c := range hidden {
		want := "5"
		if c.Result(increment) == "1 affected" {
			want = "6"
		}
		if got := c.Result(balance); got != want && got != "error 1205" {
			t.Errorf("%s: the temporary table shows %s, not %s", name, got, want)
		}
		defer c.Want(want, balance)
	}
	dropped.Want("1 affected", double)
	d.Decide("x", true)
	d.Direct().Await("360", balance)
}
