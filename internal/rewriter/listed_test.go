package rewriter

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func readOnMySQL(cache *Cache, sql string) *Statement {
	st, _ := cache.Read([]byte(sql), Dialect{Version: 90704, Charset: "utf8mb4"}, false)
	return st
}

func TestListedSyntax(t *testing.T) {
	for _, sql := range []string{
		"SELECT DISTINCT a.*, b.x AS 'y', -1 n, COUNT(*), COUNT(DISTINCT a, b) FROM s.a, b AS b FORCE INDEX FOR ORDER BY (PRIMARY) WHERE NOT a.x IS NOT NULL",
		"SELECT 1 FROM a NATURAL LEFT OUTER JOIN b JOIN (c, d) USING (x) STRAIGHT_JOIN e ON e.x NOT BETWEEN 1 AND ? GROUP BY 1 DESC WITH ROLLUP HAVING x",
		"WITH RECURSIVE c (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c) (SELECT * FROM c) EXCEPT (TABLE t) ORDER BY 1 LIMIT ? OFFSET 2",
		"SELECT ((SELECT 1) + 2), x IN ((SELECT 1) UNION (SELECT 2)), (a, b) > ALL (SELECT 1, 2) FROM ((SELECT 1) UNION (SELECT 2)) d (n), LATERAL (SELECT n) l",
		"SELECT CAST(a AS DECIMAL(9, 2)), CONVERT(a, CHAR(2) CHARACTER SET latin1), CONVERT(a USING utf8mb4) COLLATE utf8mb4_bin, TRIM(BOTH 'x' FROM a)",
		"SELECT GROUP_CONCAT(DISTINCT a ORDER BY b DESC SEPARATOR ','), EXTRACT(DAY FROM a + INTERVAL ? HOUR), j->>'$.a', LEFT(a, 1), `end`, offset FROM t",
		"SELECT CASE a WHEN 1 THEN _latin1'a' 'b' ELSE N'c' END, DATE '2020-01-01', _binary 0x00, b'1', 1e3, @a, @@b INTO @x, @y FROM t FOR SHARE NOWAIT",
		"SELECT SUM(a) OVER (w ORDER BY b ROWS BETWEEN 1 PRECEDING AND CURRENT ROW), RANK() OVER w FROM t WINDOW w AS (PARTITION BY c) FOR UPDATE SKIP LOCKED",
		"SELECT * FROM t, JSON_TABLE(t.j, '$[*]' COLUMNS (n INT PATH '$')) j, (VALUES ROW(1), ROW(2)) v LOCK IN SHARE MODE",
		"INSERT IGNORE INTO t (a, b) VALUES (1, DEFAULT), () AS new ON DUPLICATE KEY UPDATE a = (VALUES(a) + new.b)",
		"INSERT t (SELECT * FROM a JOIN b) ON DUPLICATE KEY UPDATE a = 1",
		"INSERT t SELECT * FROM a JOIN b ON DUPLICATE KEY UPDATE a = 1",
		"REPLACE t PARTITION (p0) SET a = 1, b = NOW(6)",
		"UPDATE LOW_PRIORITY t x JOIN u ON x.a = u.a SET x.a = DEFAULT(a), b = b DIV 2 WHERE s LIKE 'a' ESCAPE '!' ORDER BY a LIMIT 1",
		"DELETE a.*, b FROM a JOIN b WHERE EXISTS (SELECT * FROM c)",
		"DELETE FROM a USING a, b",
		"DO (SELECT 1), 2",
		"SET @a = (SELECT 1), SESSION sql_mode = CONCAT(@@sql_mode, '')",
	} {
		if st := readOnMySQL(new(Cache), sql); !st.Kind.Data() || st.Unlisted != "" || st.OtherFunctions != nil {
			t.Errorf("%s\nkind %d, unlisted %q, functions %v", sql, st.Kind, st.Unlisted, st.OtherFunctions)
		}
	}
}

func TestUnlistedSyntaxIsNamedWithoutItsValues(t *testing.T) {
	for sql, want := range map[string]string{
		"SELECT a FROM t JOIN u FOR UPDATE OF u":                    "OF u",
		"SELECT a FROM t FOR UPDATE FOR SHARE":                      "FOR SHARE",
		"SELECT a FROM t TABLESAMPLE SYSTEM (10)":                   "TABLESAMPLE SYSTEM (",
		"SELECT a FROM t FOR SYSTEM_TIME ALL":                       "FOR SYSTEM_TIME ALL",
		"SELECT a FROM t WHERE a = 1 QUALIFY b":                     "QUALIFY b",
		"SELECT a FROM t FULL JOIN u":                               "FULL JOIN u",
		"SELECT a FROM t LIMIT 1 ROWS EXAMINED 5":                   "ROWS EXAMINED ?",
		"SELECT SUM(a) FILTER (WHERE b) FROM t":                     "(WHERE b",
		"SELECT CAST(a AT TIME ZONE 'secret' AS DATETIME) FROM t":   "AT TIME ZONE",
		"SELECT _rowid FROM t":                                      "_rowid FROM t",
		"SELECT a FROM t WHERE a = _future'secret'":                 "?",
		"SELECT a FROM t WHERE a = {d 'secret'}":                    "{ d ?",
		"UPDATE t FOR PORTION OF p FROM 'secret' TO 'x' SET a = 1":  "FOR PORTION OF",
		"INSERT INTO t VALUES (1) ON CONFLICT DO NOTHING":           "ON CONFLICT DO",
		"SELECT " + strings.Repeat("CASE WHEN ", 5000) + "1 FROM t": "CASE WHEN CASE",
	} {
		if got := readOnMySQL(new(Cache), sql).Unlisted; got != "its syntax at "+want {
			t.Errorf("%.80s: %q, want it at %q", sql, got, want)
		}
	}
}

func TestOtherFunctions(t *testing.T) {
	st := readOnMySQL(new(Cache), "INSERT INTO t (a) SELECT ABS(future(a)), s.abs(1), future(2) FROM u WHERE a IN (1) AND (b)")
	if got := fmt.Sprint(st.OtherFunctions); got != "[.future s.abs]" {
		t.Errorf("got %s", got)
	}
}

func TestOnlyHintsAboutThePlanAreListed(t *testing.T) {
	var cache Cache // the statements have one text but for their comments
	for comment, tuned := range map[string]bool{
		"/* SET_VAR(a = 1) */":                        false,
		"/*+ INDEX(t a, b) MAX_EXECUTION_TIME(5) */":  false,
		"/*+ BKA(t) SET_VAR(time_zone = '+01:00') */": true,
		"/*+ FUTURE(t) */":                            true,
		"/*+ BKA(t */":                                true,
	} {
		if got := readOnMySQL(&cache, "SELECT "+comment+" a FROM t").Tuned; got != tuned {
			t.Errorf("%s: tuned is %t", comment, got)
		}
	}
}

func TestTimeLimit(t *testing.T) {
	for sql, want := range map[string]time.Duration{
		"SELECT 1": time.Hour,
		"SELECT /*+ MAX_EXECUTION_TIME(250) */ 1":             250 * time.Millisecond,
		"SELECT /*+ SET_VAR(max_execution_time = 7) */ 1":     7 * time.Millisecond,
		"SET STATEMENT max_statement_time = 0.5 FOR SELECT 1": time.Second / 2,
		"SET STATEMENT max_statement_time = 0 FOR SELECT 1":   0,
	} {
		if got := readOnMySQL(new(Cache), sql).TimeLimit(time.Hour); got != want {
			t.Errorf("%s: %v, want %v", sql, got, want)
		}
	}
}
