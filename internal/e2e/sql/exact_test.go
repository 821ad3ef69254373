package sql_test

import (
	"fmt"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func describe(t *testing.T, c *rig.Conn, query string, args ...any) string {
	t.Helper()
	rows, err := c.QueryContext(t.Context(), query, args...)
	if err != nil {
		t.Fatal(err)
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		t.Fatal(err)
	}
	var text string
	for _, column := range types {
		nullable, _ := column.Nullable()
		precision, scale, _ := column.DecimalSize()
		text += fmt.Sprintln(column.Name(), column.DatabaseTypeName(), nullable, precision, scale)
	}
	return text
}

func TestColumnsAreTheBackends(t *testing.T) {
	setup := []string{
		"CREATE TABLE t (id INT UNSIGNED PRIMARY KEY, n INT, flag TINYINT(1) NOT NULL, price DECIMAL(5,2), f FLOAT, size ENUM('s', 'l'), at DATETIME(3), note TEXT)",
		"INSERT INTO t VALUES (1, 1, 1, 1.5, 0.1, 'l', '2020-01-01', 'x'), (2, 1, 0, 2, 0.2, 's', NULL, NULL)",
	}
	d := schema(t, setup...)
	plain := twin(t, d, "", append(setup, "UPDATE t SET n = 2 WHERE id = 1")...)
	d.Doubt("t", "UPDATE t SET n = 2 WHERE id = 1")
	d.Proxy().Do("BEGIN", "SELECT id FROM t WHERE id = 1 LOCK IN SHARE MODE") // keeps the fold out
	c := d.Proxy()
	check := func(query string) {
		for _, args := range [][]any{nil, {9}} {
			text := query
			if args == nil {
				text = strings.Replace(query, "?", "9", 1)
			}
			if got, want := describe(t, c, text, args...), describe(t, plain, text, args...); got != want {
				t.Errorf("%s:\n%s\nwant:\n%s", text, got, want)
			}
			c.Want(plain.Result(text, args...), text, args...)
		}
	}
	check("SELECT id, flag, price  *  2, f, size, at, note AS `a b` FROM t WHERE id < ? LOCK IN SHARE MODE")
	d.Decide("t", true)
	check("SELECT * FROM t WHERE id < ?")
	check("SELECT n  +  1, (SELECT  MAX(n) FROM t) FROM t WHERE id = 1 AND n < ?")
}

func TestCountsIDsAndWarningsAreTheBackends(t *testing.T) {
	d := schema(t, "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT, s CHAR(2) DEFAULT '')", "INSERT INTO t (n) VALUES (1), (1)")
	d.Doubt("t", "UPDATE t SET n = 2 WHERE id = 1", "INSERT INTO t (n) VALUES (5)")
	c, found := d.Proxy("sql_mode=''"), d.Proxy("clientFoundRows=true")

	c.Want("0 affected", "UPDATE t SET n = n WHERE id = 3")
	found.Waits("UPDATE t SET n = n WHERE id = 3")
	c.Waits("UPDATE t SET n = 2 WHERE id = 1")
	found.Want("1 affected", "UPDATE t SET n = IF(n = 2, n, 0) WHERE id = 1")

	for _, update := range []string{"UPDATE t SET s = CONCAT('a', n, 'long') WHERE id <= 2", "UPDATE t SET s = CONCAT('b', n, 'long') WHERE id <= 2 LIMIT 5"} {
		c.Want("2 affected", update)
		c.Want("2", "SELECT ROW_COUNT()")
		c.Want("0 affected", update)
		if got := warnings(c); strings.Count(got, "Warning,1265,Data truncated for column 's'") != 2 {
			t.Errorf("%s: warnings %q", update, got)
		}
	}
	c.Want("1", "SELECT SQL_CALC_FOUND_ROWS id FROM t WHERE id <= 2 AND n >= 0 ORDER BY id LIMIT 1")
	c.Want("2", "SELECT FOUND_ROWS()")
	c.Waits("SELECT SQL_CALC_FOUND_ROWS id FROM t ORDER BY id LIMIT 1 FOR UPDATE")

	// The new row differs by outcome, but has one id.
	result, err := c.ExecContext(t.Context(), "INSERT INTO t (n) SELECT n + ? FROM t WHERE id = 1", 100)
	if err != nil {
		t.Fatal(err)
	}
	id, _ := result.LastInsertId()
	c.Want(fmt.Sprint(id), "SELECT LAST_INSERT_ID()")
	c.Want("1 affected", "INSERT INTO t (n) SELECT LAST_INSERT_ID() FROM t WHERE id = 1 AND n >= 0")
	d.Decide("t", true)
	c.Want(fmt.Sprint("102; ", id), "SELECT n FROM t WHERE id >= ? ORDER BY id", id)
	c.Want("102", "SELECT n FROM t WHERE id = ?", id)
}

func TestTimeAndChanceAreEvaluatedOnce(t *testing.T) {
	d := schema(t, "CREATE TABLE t (id INT PRIMARY KEY, n INT, at DATETIME(6), seen TIMESTAMP(6) NULL ON UPDATE CURRENT_TIMESTAMP(6), r DOUBLE)", "INSERT INTO t (id, n) VALUES (1, 1)")
	d.Doubt("t", "UPDATE t SET n = 2")
	c := d.Proxy("innodb_lock_wait_timeout=5")
	for _, update := range []string{"UPDATE t SET at = NOW(6)", "UPDATE t SET at = NOW(6), r = RAND()"} {
		c.Want("1 affected", update)
		values := c.Result("SELECT at, r FROM t WHERE at = seen")
		c.Want(values, "SELECT at, r FROM t FOR UPDATE")
		d.Direct().Want(values, "SELECT at, r FROM t")
		c.Want("1", "SELECT NOW(6) > at FROM t")
	}
}

func TestEffectsHappenOnceOrNotAtAll(t *testing.T) {
	d := bank(t, "CREATE TABLE keyless (n INT)", "CREATE TABLE child (id INT, FOREIGN KEY (id) REFERENCES account (id))")
	d.Doubt("t", withdraw, "DELETE FROM account WHERE id = 3")
	c := d.Proxy().Do("SET @n = 0")
	c.Want("1,ada", "SELECT @n := @n + 1, owner FROM account WHERE id = 1 FOR UPDATE")
	c.Waits("SELECT @n := @n + balance FROM account WHERE id = 1 FOR UPDATE")
	c.Waits("UPDATE account SET balance = (@n := balance + 1) WHERE id = 1")
	c.Want("1", "SELECT @n")
	c.Waits("INSERT INTO keyless SELECT balance FROM account WHERE id = 1")
	c.Want("1 affected", "INSERT INTO keyless SELECT LENGTH(owner) FROM account WHERE id = 1")
	c.Want("3", "SELECT * FROM keyless")
	c.Want("1 affected", "INSERT INTO child VALUES (1)")
	c.Waits("INSERT INTO child VALUES (3)")
	c.Want("error 1452", "INSERT INTO child VALUES (4)")
	c.Want("error 1451", "DELETE FROM account WHERE id = 1")
	c.Want("error 1227", "SET @_bst_log = NULL")
}

func TestParentWithoutBSTIsCheckedInEveryOutcome(t *testing.T) {
	d := schema(t, "CREATE TABLE parent (id INT, UNIQUE (id))", "INSERT INTO parent VALUES (1), (2), (3)",
		"CREATE TABLE child (id INT PRIMARY KEY, parent INT, FOREIGN KEY (parent) REFERENCES parent (id))", "INSERT INTO child VALUES (1, 1)")
	d.Doubt("t", "INSERT INTO child VALUES (2, 2)")
	c := d.Proxy()
	c.Want("error 1451", "DELETE FROM parent WHERE id = 1")
	c.Waits("DELETE FROM parent WHERE id = 2")
	c.Waits("UPDATE parent SET id = 9 WHERE id = 2")
	c.Want("1 affected", "DELETE FROM parent WHERE id = 3")
}

// Each statement means something else to a lexer that ignores the mode or the character set, or to the parser.
func TestTextKeepsItsMeaning(t *testing.T) {
	for _, test := range []struct{ set, statement string }{
		{"DO 0", "UPDATE t SET n=n--1 WHERE id=1"},
		{"DO 0", `UPDATE t SET s = 'hit' WHERE s LIKE 'a\_b'`},
		{"DO 0", "UPDATE t SET n = n + 1 /*!50000 WHERE id = 1 */ -- OR id = 2"},
		{"DO 0", "UPDATE t SET n = n + 1 WHERE id = 2 /*!50000 OR id = 1*/ /*!99999 AND FALSE */ # AND id = 2"},
		{"DO 0", "UPDATE t SET n = n + 1 WHERE id = 2 /*M!100000 - 1 */"},
		{"DO 0", "UPDATE t SET n = n + 1 WHERE id = 2 AND FALSE XOR id = 1"},
		{"DO 0", "UPDATE t SET n = n + 1 WHERE id BETWEEN 0 AND id = 1"},
		{"DO 0", "UPDATE t SET n = n + 1 WHERE id = 2 = 0"},
		{"DO 0", "UPDATE t SET n = n + 1 WHERE id = '1' '.0'"},
		{"DO 0", "UPDATE t SET n = n + 1 WHERE id = 1.0e0 AND id = 0x01"},
		{"DO 0", `UPDATE t SET s = "'); DROP TABLE t; -- ?" WHERE id = 01`},
		{"DO 0", "UPDATE t SET n = n + 1 WHERE id = 2 || id = 1"},
		{"SET sql_mode = 'PIPES_AS_CONCAT'", "UPDATE t SET n = n + 1 WHERE id = 0 || 1"},
		{"SET sql_mode = 'ANSI_QUOTES'", `UPDATE "t" SET "s" = "n" WHERE "id" = 1`},
		{"SET sql_mode = 'NO_BACKSLASH_ESCAPES'", `UPDATE t SET s = '\' WHERE id = 1 -- ' WHERE id = 2`},
		{"SET NAMES gbk", "UPDATE t SET s = '\xbf\x5c' WHERE id = 1 -- ' WHERE id = 2"},
		{"SET NAMES sjis", "UPDATE t SET s = '\x95\x5c' WHERE id = 1 -- ' WHERE id = 2"},
		{"SET NAMES big5", "UPDATE t AS `\xa4\x60` SET s = '\xb3\x5c' WHERE `\xa4\x60`.id = 1"},
		{"SET NAMES latin1", "UPDATE t SET s = '\xe9', `gr\xf6\xdfe` = n WHERE id = 1"},
		{"SET character_set_results = utf16", "UPDATE t SET n = n + 1 WHERE id = 1"},
		{"SET collation_connection = utf16_bin", "UPDATE t SET s = CONCAT(n, 'é') WHERE id = 1"},
		{"SET sql_select_limit = 0, sql_safe_updates = 1, completion_type = 'CHAIN'", "UPDATE t SET n = n + 1 WHERE id = 1"},
	} {
		t.Run(fmt.Sprintf("%+q", test.statement), func(t *testing.T) {
			setup := []string{"CREATE TABLE t (id INT PRIMARY KEY, n INT, s VARCHAR(40), größe INT)", "INSERT INTO t VALUES (1, 1, 'a_b', 0), (2, 1, 'axb', 0)"}
			d := schema(t, setup...)
			d.Doubt("t", "UPDATE t SET n = 10")
			plain := twin(t, d, "", append(setup, "UPDATE t SET n = 10", test.set)...)
			want := plain.Result(test.statement)
			if strings.HasPrefix(want, "error") {
				t.Fatalf("the plain server gives %s", want)
			}
			d.Proxy("innodb_lock_wait_timeout=5", "multiStatements=true").Do(test.set).Want(want, test.statement)
			d.Decide("t", true)
			d.Direct().Await(rig.Dial(t, d.Server.Addr(), d.Name+"_plain").Result("SELECT * FROM t"), "SELECT * FROM t")
		})
	}
}

func TestParametersStayValues(t *testing.T) {
	d := schema(t, "CREATE TABLE t (id VARBINARY(20) PRIMARY KEY, n INT, v BLOB, f DOUBLE)", "INSERT INTO t VALUES (0x275c00ff, 1, NULL, 0)")
	d.Doubt("t", "UPDATE t SET n = 2")
	key, value := []byte("'\\\x00\xff"), []byte(strings.Repeat("?'; --\x00\xfe", 1000))
	c := d.Proxy("maxAllowedPacket=2048") // sends the value as long data
	c.Want("1 affected", "UPDATE t SET f = ? * n, v = ? WHERE id = ? AND ? IS NULL", 0.1, value, key, nil)
	c.Want("1 affected", "UPDATE t SET v = CONCAT(v, ?) WHERE id = ? LIMIT ?", value, key, 1)
	d.Decide("t", true)
	d.Proxy().Want("0.2,"+string(value)+string(value), "SELECT f, v FROM t")
}

func TestDiagnosticsOutliveTheProxysOwnQueries(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy(impatient, "sql_mode=''")
	for i, question := range []string{"SELECT @@warning_count", "SHOW COUNT(*) WARNINGS", "SHOW WARNINGS LIMIT 5"} {
		c.Do(fmt.Sprintf("UPDATE account SET owner = REPEAT('%d', 30) WHERE id = 1 LIMIT 1", i))
		if got := c.Result(question); got != "1" && !strings.HasPrefix(got, "Warning,1265,") {
			t.Errorf("%s gives %q after a warning", question, got)
		}
	}
	c.Do("SELECT SQL_CALC_FOUND_ROWS id FROM account LIMIT 1", withdraw).Want("3", "SELECT FOUND_ROWS()")
}
