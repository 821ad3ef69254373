package model_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
)

// statement is SQL with its parameters, if it is to be prepared.
type statement struct {
	sql  string
	args []any
}

func (s statement) writes() bool {
	return !strings.HasPrefix(s.sql, "SELECT") && !strings.HasPrefix(s.sql, "WITH")
}

// generator makes a schema of a parent p and a child c, and statements on it.
type generator struct {
	*rand.Rand
	modern   bool // the server has what modernReads need
	textKeys bool
	rules    string // of the foreign key, if there is one
	setup    []string
}

func (g *generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

const (
	cascade = "ON DELETE CASCADE ON UPDATE CASCADE"
	setNull = "ON DELETE SET NULL ON UPDATE SET NULL"
)

func newGenerator(rng *rand.Rand, modern bool) *generator {
	g := &generator{Rand: rng, modern: modern, textKeys: rng.IntN(3) == 0}
	g.rules = g.pick("", "", "ON DELETE RESTRICT", cascade, setNull)
	return g.withSetup()
}

func (g *generator) withSetup() *generator {
	key := "INT"
	if g.textKeys {
		key = "VARCHAR(8)"
	}
	reference := ""
	if g.rules != "" {
		reference = ", FOREIGN KEY (pid) REFERENCES p (id) " + g.rules
	}
	g.setup = []string{
		fmt.Sprintf("CREATE TABLE p (id %s PRIMARY KEY, n %s NOT NULL, g INT, u VARCHAR(4) %s %s)", key,
			g.pick("INT", "INT", "TINYINT UNSIGNED", "DECIMAL(8,2)"), g.pick("", "UNIQUE"), g.pick("", ", KEY (g)", ", twice INT AS (g * 2)", ", CHECK (n < 40)")),
		fmt.Sprintf("CREATE TABLE c (a INT, b INT, pid %s, q INT NOT NULL, PRIMARY KEY (a, b), KEY (pid)%s)", key, reference),
		"CREATE VIEW big AS SELECT id, n FROM p WHERE n > 10",
		"CREATE FUNCTION total() RETURNS INT READS SQL DATA RETURN (SELECT SUM(q) FROM c)",
		g.fill("INSERT INTO p (id, n, g, u) VALUES (<k1>, 12, 1, 'a'), (<k2>, 9, 1, 'b'), (<k3>, 3, 2, NULL), (<k4>, 20, NULL, 'c')", false).sql,
		g.fill("INSERT INTO c VALUES (1, 1, <k1>, 1), (1, 2, <k2>, 2), (2, 1, <k2>, 3)", false).sql,
	}
	return g
}

// <k> is a key of p, <n> an amount, <g> a group, <u> a unique value and <w> a condition on p.
// <x> is empty, or makes the statement one that the tagged route cannot take.
var writes = []string{
	"UPDATE p SET n = n + <n> WHERE <w><x>",
	"UPDATE p SET n = n - <n> WHERE id = <k><x>",
	"UPDATE p SET n = (n * 2 + 1) % 23<X>",
	"UPDATE p AS t SET t.g = <g> WHERE t.id = <k><x>",
	"UPDATE p SET n = <n>, g = n WHERE <w><x>",
	"UPDATE p SET u = <u> WHERE id = <k>",
	"UPDATE IGNORE p SET u = <u> WHERE id = <k>",
	"UPDATE p SET id = <k> WHERE id = <k>",
	"UPDATE p SET n = n + 1 ORDER BY n DESC, id LIMIT 1",
	"UPDATE c SET q = q + <n> WHERE a = <g><x>",
	"UPDATE c SET pid = <k> WHERE a = <g> AND b = <g>",
	"UPDATE c SET q = (SELECT COUNT(*) FROM p WHERE <w>) WHERE a = 1 AND b = 1",
	"UPDATE p JOIN c ON c.pid = p.id SET p.n = p.n + 1, c.q = p.g IS NULL WHERE c.a = <g> AND c.b = <g>",
	"UPDATE big SET n = n + 1 WHERE id = <k>",
	"INSERT INTO p (id, n, g, u) VALUES (<k>, <n>, <g>, <u>)",
	"INSERT INTO p (id, n) VALUES (<k>, <n>), (<k>, 11)",
	"INSERT IGNORE INTO p SET id = <k>, n = <n>, u = <u>",
	"INSERT INTO p (id, n, u) VALUES (<k>, <n>, <u>) ON DUPLICATE KEY UPDATE n = n + VALUES(n)",
	"INSERT INTO c VALUES (<g>, <g>, <k>, <n>)",
	"INSERT INTO c VALUES (<g> + 0, <g>, <k>, <n>) ON DUPLICATE KEY UPDATE q = <g>",
	"INSERT INTO c SELECT <g>, <g>, id, n FROM p WHERE id = <k>",
	"REPLACE INTO p (id, n, g, u) VALUES (<k>, <n>, <g>, <u>)",
	"REPLACE INTO c VALUES (<g>, <g>, <k>, <g>), (<g>, <g>, <k>, 1)",
	"INSERT INTO p (id, n, u) VALUES (<k>, 1, <u>), (<k>, 2, NULL) ON DUPLICATE KEY UPDATE u = <u>",
	"INSERT IGNORE INTO c VALUES (<g>, <g>, <k>, <n>)",
	"INSERT INTO big VALUES (<k>, 11)",
	"UPDATE big SET n = n - 1 WHERE n < 10 + <n>",
	"UPDATE c SET q = q + 1 WHERE pid IN (SELECT id FROM p WHERE g = <g>)",
	"UPDATE p LEFT JOIN c ON c.pid = p.id AND c.a = 1 AND c.b = <g> SET p.g = c.q % 3 WHERE p.id = <k>",
	"DELETE FROM c WHERE q > <g> ORDER BY a DESC, b LIMIT 1",
	"DELETE FROM p WHERE id = <k><x>",
	"DELETE FROM p WHERE <w> AND n < 6<x>",
	"DELETE FROM c WHERE a = <g> AND b = <g><x>",
	"DELETE c FROM c JOIN p ON p.id = c.pid WHERE p.n < <n> AND c.a = <g>",
	"DELETE FROM p WHERE id = <k> AND NOT EXISTS (SELECT 1 FROM c WHERE c.pid = p.id)",
}

var reads = []string{
	"SELECT * FROM p WHERE <w><x>",
	"SELECT g FROM p WHERE id = <k><x>",
	"SELECT n > 5, u FROM p WHERE <w><x>",
	"SELECT g FROM p WHERE n > <n><x>",
	"SELECT q FROM c WHERE a = <g><x> ORDER BY b",
	"SELECT id FROM p WHERE n >= 0<x> ORDER BY n DESC, id LIMIT 2",
	"SELECT DISTINCT g FROM p WHERE n > <n><x>",
	"SELECT COUNT(*) FROM p WHERE <w><x>",
	"SELECT SUM(n), COUNT(g) FROM p WHERE <w><x>",
	"SELECT MAX(n) FROM p WHERE <w><x>",
	"SELECT g, MIN(n), COUNT(*) FROM p WHERE n > 1<x> GROUP BY g",
	"SELECT g FROM p WHERE TRUE<x> GROUP BY g HAVING COUNT(*) > 1 ORDER BY g",
	"SELECT a, AVG(q) AS mean FROM c WHERE b < 3<x> GROUP BY 1",
	"SELECT COUNT(DISTINCT g) FROM p",
	"SELECT c.a, p.g FROM c JOIN p ON p.id = c.pid WHERE c.b = <g><x>",
	"SELECT SUM(c.q) FROM c, p WHERE p.id = c.pid AND p.g = <g><x>",
	"SELECT l.g FROM p l JOIN p r ON l.g = r.g AND l.id < r.id WHERE l.n > <n><x>",
	"SELECT p.g, c.a FROM p LEFT JOIN c ON c.pid = p.id WHERE p.id = <k>",
	"SELECT g FROM p WHERE n > <n><x> UNION SELECT a FROM c",
	"SELECT g FROM p WHERE <w><x> UNION ALL SELECT b FROM c WHERE a = <g>",
	"SELECT g FROM p WHERE id IN (SELECT pid FROM c WHERE q > <g>)",
	"SELECT m FROM (SELECT MAX(q) AS m FROM c) AS top",
	"SELECT COUNT(*) FROM big",
	"SELECT n FROM big WHERE id = <k>",
	"SELECT g FROM p WHERE n > <n> ORDER BY id LIMIT 1, 1",
	"SELECT l.b, r.q FROM c l LEFT JOIN c r USING (pid) WHERE l.a = <g> AND l.b = 1",
	"SELECT a, (SELECT g FROM p WHERE p.id = c.pid) FROM c WHERE b = <g>",
	"SELECT total() > <n>",
}

var modernReads = []string{
	"SELECT a FROM c WHERE TRUE<x> EXCEPT SELECT g FROM p WHERE <w>",
	"SELECT g FROM p WHERE n > <n><x> INTERSECT SELECT b FROM c",
	"SELECT u FROM p WHERE TRUE<x> EXCEPT SELECT UPPER(u) FROM p WHERE n > <n>",
	"WITH few AS (SELECT g FROM p WHERE n < 10) SELECT COUNT(*) FROM few",
	"SELECT RANK() OVER (ORDER BY n) AS place FROM p WHERE <w> ORDER BY place",
}

var conditions = []string{"id = <k>", "id IN (<k>, <k>)", "id > <k>", "g = <g>", "(g = <g> OR n < <n>)", "n BETWEEN <n> AND 15", "u = <u>"}

func (g *generator) write() statement { return g.fill(g.pick(writes...), g.IntN(2) == 0) }

func (g *generator) read() statement {
	template := g.pick(reads...)
	if g.modern && g.IntN(6) == 0 {
		template = g.pick(modernReads...)
	}
	return g.fill(template, g.IntN(2) == 0)
}

var hole = regexp.MustCompile(`<\w\d?>`)

func (g *generator) fill(template string, prepared bool) (s statement) {
	template = strings.ReplaceAll(template, "<w>", g.pick(conditions...))
	s.sql = hole.ReplaceAllStringFunc(template, func(name string) string {
		number, text := 0, ""
		switch name[1] {
		case 'x':
			return g.pick("", "", " AND (SELECT 1)")
		case 'X':
			return g.pick("", "", " LIMIT 100")
		case 'n':
			number = 1 + g.IntN(9)
		case 'g':
			number = 1 + g.IntN(3)
		case 'u':
			text = g.pick("a", "b", "C", "d", "e")
		case 'k':
			if number = 1 + g.IntN(6); name[2] != '>' {
				number = int(name[2] - '0')
			}
			if g.textKeys { // two spellings of each key
				text = fmt.Sprint(g.pick("k", "k", "K"), number)
			}
		}
		switch {
		case prepared && text != "":
			s.args = append(s.args, text)
		case prepared:
			s.args = append(s.args, number)
		case text != "":
			return "'" + text + "'"
		default:
			return fmt.Sprint(number)
		}
		return "?"
	})
	return s
}

// inline writes the parameters into the text.
func (s statement) inline() string {
	sql := s.sql
	for _, arg := range s.args {
		sql = strings.Replace(sql, "?", strings.ReplaceAll(fmt.Sprintf("%#v", arg), `"`, "'"), 1)
	}
	return sql
}
