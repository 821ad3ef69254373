package rewriter

import (
	"fmt"
	"strings"
	"testing"
)

// A table that the scanner missed would be read without its versions. A star marks a target.
func TestEveryTableIsFound(t *testing.T) {
	for text, want := range map[string]string{
		"SELECT item FROM sale": "sale",
		"SELECT EXTRACT(YEAR FROM d), TRIM(a FROM b) FROM s.t AS x":                                    "s.t",
		"SELECT * FROM a, b x USE INDEX FOR ORDER BY (i, j), c":                                        "a b c",
		"SELECT * FROM a JOIN b ON LEFT(a.x, 1) = b.x, c STRAIGHT_JOIN d USING (x), e":                 "a b c d e",
		"SELECT STRAIGHT_JOIN x, y FROM (a, (b LEFT JOIN c ON 1)), (SELECT 1 FROM d) e":                "a b c d",
		"SELECT * FROM { OJ a LEFT OUTER JOIN b ON 1 }, .c, s . d, s.order":                            "a b c s.d s.order",
		"SELECT * FROM a window, b PARTITION (p), lateral":                                             "a b lateral",
		"SELECT (SELECT 1 FROM a) FROM b WHERE EXISTS (SELECT 1 FROM c) ORDER BY (SELECT 1 FROM d), x": "a b c d",
		"(SELECT 1 FROM a) UNION SELECT 1 FROM b EXCEPT (SELECT 1 FROM c) LIMIT 1, 2":                  "a b c",
		"WITH RECURSIVE w (n) AS (SELECT 1 FROM a), v AS (TABLE b) SELECT * FROM w, c":                 "a b w c",
		"SELECT * FROM a, JSON_TABLE((SELECT j FROM b), '$' COLUMNS (x INT PATH '$')) j, c":            "a b c",
		"SELECT 1 INTO @x FROM a FOR UPDATE":                                                           "a",
		"SET @x = (SELECT 1 FROM a), @y = 1":                                                           "a",
		"SET STATEMENT max_statement_time = 1 FOR UPDATE a SET x = 1":                                  "*a",
		"INSERT LOW_PRIORITY IGNORE a (x, y) SELECT * FROM b, c ON DUPLICATE KEY UPDATE x = 1, y = 2":  "*a b c",
		"REPLACE INTO s.a SET x = (SELECT 1 FROM b)":                                                   "*s.a b",
		"UPDATE a x JOIN b ON 1 SET x.n = 1":                                                           "*a b",
		"UPDATE a, b SET n = INSERT('a', 1, 1, 'b')":                                                   "*a *b",
		"DELETE x.* FROM a x, b":                                                                       "*a b",
		"DELETE FROM a USING a, b":                                                                     "*a *a *b",
		"DELETE QUICK FROM a WHERE x IN (SELECT x FROM b) RETURNING x, y":                              "*a b",
		"LOAD DATA LOCAL INFILE 'f' REPLACE INTO TABLE a SET x = (SELECT 1 FROM b)":                    "*a b",
	} {
		var got []string
		for _, ref := range read(text, mariaDB).Refs {
			got = append(got, map[bool]string{true: "*"}[ref.Target]+strings.TrimPrefix(ref.String(), "."))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

// A filter that is not a conjunct would hide a key from the statement.
func TestFilters(t *testing.T) {
	for where, want := range map[string]string{
		"a = 1 AND (t.b IN (1, 'x', ?) && 2 = c) AND d BETWEEN -1 AND 2 AND e >= 0x01": "a= t.bIN c= dBETWEEN e>=",
		"(a = 1 OR b = 1) AND c = 1":                  "c=",
		"a = 1 AND b = 1 OR c":                        "",
		"a = 1 XOR b":                                 "",
		"@x := 1 AND a = 1":                           "",
		"NOT a = 1 AND a = 1 + 1 AND a = 1 = 0":       "",
		"a = 1 IS NULL AND a NOT IN (1) AND a <=> 1":  "",
		"x BETWEEN 1 AND a = 1":                       "",
		"CASE WHEN x AND a = 1 AND y THEN 1 END":      "",
		"a = 'x' 'y' AND a = 'x' COLLATE utf8mb4_bin": "",
		"(SELECT x AND a = 1)":                        "",
		"CURRENT_DATE = 1 AND a IN (1, b)":            "",
	} {
		var got []string
		for _, f := range read("SELECT 1 FROM t WHERE "+where, mariaDB).Blocks[0].Filters {
			got = append(got, strings.TrimPrefix(f.Qualifier+"."+f.Column, ".")+f.Operator)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %q", where, got, want)
		}
	}
}

func TestLinks(t *testing.T) {
	for from, want := range map[string]string{
		"a JOIN b ON a.x = b.y AND a.z > b.z":                   "x=y y=x",
		"a LEFT JOIN b ON a.x = b.y JOIN c ON c.z = a.z":        "x=y(b) y=x(b) z=z z=z",
		"a RIGHT JOIN b ON a.x = b.y":                           "",
		"a LEFT JOIN b JOIN c ON b.x = c.y ON a.z = b.z":        "",
		"a WHERE x IN (SELECT y FROM b) AND z = (SELECT v+1)":   "x=y",
		"a WHERE x NOT IN (SELECT y FROM b)":                    "",
		"a WHERE x IN (SELECT y FROM b UNION SELECT y FROM c)":  "",
		"a WHERE x IN (SELECT y FROM b GROUP BY y WITH ROLLUP)": "x=y",
	} {
		st := read("SELECT 1 FROM "+from, mariaDB)
		var got []string
		for _, l := range st.Blocks[0].Links {
			text := l.Near.Name + "=" + l.Far.Name
			if l.Only >= 0 {
				text += "(" + st.Refs[l.Only].Alias + ")"
			}
			got = append(got, text)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %q", from, got, want)
		}
	}
}

func TestTaggedGrammar(t *testing.T) {
	for text, want := range map[string]bool{
		"UPDATE t SET a = a--1, `b c` = _utf8 'x' WHERE status LIKE 'a\\_b' XOR d > DATE '2020-01-01'": true,
		"UPDATE t SET a = NOW(6) + INTERVAL 1 DAY, b = IF(a, @v, CAST(c AS SIGNED))":                   true,
		"DELETE FROM t WHERE id = ? ORDER BY a":                                                        true,
		"SELECT DISTINCT t.*, u.a AS b FROM t JOIN u ON t.a = u.a, v LIMIT 1 FOR UPDATE NOWAIT":        true,
		"SELECT a FROM t EXCEPT ALL SELECT a FROM u":                                                   true,
		"UPDATE t SET a = 1 LIMIT 1":                                                                   false,
		"UPDATE t SET a = RAND()":                                                                      false,
		"UPDATE t, u SET a = 1":                                                                        false,
		"UPDATE IGNORE t SET a = 1":                                                                    false,
		"DELETE FROM t RETURNING a":                                                                    false,
		"SELECT a FROM t LEFT JOIN u ON 1":                                                             false,
		"SELECT a FROM t WHERE a IN (SELECT 1)":                                                        false,
		"SELECT SUM(a) OVER () FROM t":                                                                 false,
		"SELECT a FROM t GROUP BY a WITH ROLLUP":                                                       false,
		"(SELECT a FROM t LIMIT 1) UNION (SELECT 1)":                                                   false,
		"SET @a = (SELECT a FROM t)":                                                                   false,
		"INSERT INTO t SELECT 1":                                                                       false,
	} {
		if got := read(text, mariaDB).Tagged() != nil; got != want {
			t.Errorf("%s: got %t", text, got)
		}
	}
}

func TestSpliceKeepsBytesAndParameters(t *testing.T) {
	st := read(`UPDATE t SET a = ? /*!50000, b = 'x\_''' WHERE */ c = ? AND d IN (?) -- ?`, mariaDB)
	q := st.NewSQL().Copy(st.Blocks[0].Where).Add("|").Copy(st.Blocks[0].Set)
	if got := fmt.Sprint(strings.Join(strings.Fields(string(q.Text)), " "), q.Params); got != `c = ? AND d IN (?) | a = ? , b = 'x\_'''[1 2 0]` {
		t.Errorf("got %s", got)
	}
}
