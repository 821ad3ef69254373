package tables_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

const (
	generatedPrimary rig.Feature = "DO @@sql_generate_invisible_primary_key"
	dataDictionary   rig.Feature = "DO @@information_schema_stats_expiry"
)

// Each write that waits here would be refused in just one outcome, by something that the version table lacks.
func TestWhatOnlyTheBaseTableRefuses(t *testing.T) {
	const lease = "CREATE TABLE lease (id INT PRIMARY KEY, flat INT, since DATE, until DATE, PERIOD FOR term (since, until)"
	playAll(t, []history{{
		name: "periods that overlap", needs: rig.Periods,
		setup:  []string{lease + ", UNIQUE (flat, term WITHOUT OVERLAPS))"},
		branch: []string{"INSERT INTO lease VALUES (1, 4, '2031-01-01', '2031-07-01')"},
		after:  []string{"INSERT INTO lease VALUES (2, 4, '2031-07-01', '2031-08-01')"},
		waits:  "INSERT INTO lease VALUES (3, 4, '2031-03-01', '2031-04-01')", show: "SELECT * FROM lease",
	}, {
		name: "a period that ends before it starts", needs: rig.Periods,
		setup:  []string{lease + ")", "INSERT INTO lease VALUES (1, 4, '2031-01-01', '2031-12-01')"},
		branch: []string{"UPDATE lease SET since = '2031-09-01'"},
		after:  []string{"UPDATE lease SET until = '2031-11-01'"},
		waits:  "UPDATE lease SET until = '2031-05-01'", show: "SELECT * FROM lease",
	}, {
		name: "an index on an expression", needs: rig.FunctionalIndexes,
		setup:  []string{"CREATE TABLE part (id INT PRIMARY KEY, code VARCHAR(30), doc JSON, KEY ((CAST(doc->>'$.code' AS CHAR(3)))))", "INSERT INTO part VALUES (1, 'x', '{}')"},
		branch: []string{"UPDATE part SET code = 'much longer'"},
		after:  []string{"UPDATE part SET doc = JSON_OBJECT('code', LEFT(code, 2))"},
		waits:  "UPDATE part SET doc = JSON_OBJECT('code', code)", show: "SELECT * FROM part",
	}, {
		name: "an index with many values", needs: rig.FunctionalIndexes,
		setup:  []string{"CREATE TABLE part (id INT PRIMARY KEY, n INT, doc JSON, KEY ((CAST(doc AS UNSIGNED ARRAY))))", "INSERT INTO part VALUES (1, 1, '[]')"},
		branch: []string{"UPDATE part SET n = -1"},
		waits:  "UPDATE part SET doc = JSON_ARRAY(n)", show: "SELECT * FROM part",
	}, {
		name: "a row too long for its format",
		setup: []string{
			"CREATE TABLE wide (id INT PRIMARY KEY, n INT, a TEXT, b TEXT, c TEXT, d TEXT, e TEXT, f TEXT, g TEXT, h TEXT, i TEXT, j TEXT, k TEXT)",
			"INSERT INTO wide (id, n) VALUES (1, 1)", "SET innodb_strict_mode = OFF", "ALTER TABLE wide ROW_FORMAT = COMPACT",
		},
		branch: []string{"UPDATE wide SET n = 900"},
		waits:  "UPDATE wide SET a = REPEAT('x', n), b = a, c = a, d = a, e = a, f = a, g = a, h = a, i = a, j = a, k = a", show: "SELECT n, LENGTH(k) FROM wide",
	}})
}

func TestDefinitionsThatTheServerShowsInexactly(t *testing.T) {
	fill, branch, show := "INSERT INTO t (id, n) VALUES (1, 1)", []string{"UPDATE t SET n = 2"}, "SELECT n, HEX(v) FROM t"
	reset := []string{"UPDATE t SET v = NULL", "UPDATE t SET v = DEFAULT"}
	table := func(column string) []string {
		return []string{"CREATE TABLE t (id INT PRIMARY KEY, n INT, v " + column + ")", fill}
	}
	playAll(t, []history{
		{name: "four bytes in a default", setup: table("VARCHAR(9) DEFAULT 'a🐟'"), branch: branch, after: reset, show: show},
		{name: "in a default expression", needs: rig.ExpressionDefaults, setup: table("VARCHAR(9) DEFAULT (CONCAT('a', '🐟'))"), branch: branch, after: reset, show: show},
		{name: "a float's default", setup: table("FLOAT DEFAULT 1.0000001"), branch: branch, after: reset, show: "SELECT n, v + 0e0 FROM t"},
		{
			name: "in a virtual column", setup: table("VARCHAR(20) AS (CONCAT(n, '🐟')) VIRTUAL"), branch: branch, show: show,
			after: []string{"UPDATE t SET n = n + 10 WHERE HEX(v) LIKE '%F09F909F'", "SELECT HEX(RIGHT(v, 1)) FROM t WHERE id = 1"},
		},
		{
			name: "in a check", needs: rig.Checks, setup: table("VARCHAR(9) COLLATE utf8mb4_bin, CHECK (v <> '🐟')"), branch: branch, show: show,
			waits: "UPDATE t SET v = IF(n = 2, '🐟', 'cod')",
		},
	})
}

// Each of these tables has BST, and the status says whether its definition costs it a route.
func TestDefinitionsOnTheList(t *testing.T) {
	t.Parallel()
	const byOutcome, unlisted = "writes to keys in doubt run by outcome", "every key in doubt in play"
	for _, c := range []struct{ rest, reason string }{
		{", a INT(5) UNSIGNED ZEROFILL DEFAULT 3 COMMENT 'why?', b CHAR(2) CHARACTER SET latin1 COLLATE latin1_bin DEFAULT 'é', c BIT(3) DEFAULT 5, d DECIMAL(4,1) DEFAULT -1.5," +
			" e TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP(3) ON UPDATE CURRENT_TIMESTAMP(3), f DATETIME DEFAULT CURRENT_TIMESTAMP, g ENUM('a', 'b'), h JSON, i TEXT," +
			" j INT AS (balance * 2) STORED, k INT AS (balance + 1) VIRTUAL, m VARBINARY(2) DEFAULT 'a', up INT, CHECK (balance > 0)," +
			" UNIQUE (a, b), KEY (i(4), a DESC) USING BTREE COMMENT 'k', FULLTEXT (i), FOREIGN KEY (up) REFERENCES t (id) ON DELETE SET NULL)" +
			" AUTO_INCREMENT = 9 ROW_FORMAT = DYNAMIC STATS_PERSISTENT = 1 STATS_AUTO_RECALC = 0 STATS_SAMPLE_PAGES = 9 MIN_ROWS = 1 MAX_ROWS = 2" +
			" AVG_ROW_LENGTH = 3 PACK_KEYS = 1 CHECKSUM = 1 DELAY_KEY_WRITE = 1 COMMENT = 'c'", ""},
		{", a INT INVISIBLE, b INT DEFAULT (1 + 1), c CHAR(36) DEFAULT (UUID()))", ""},
		{", a POINT SRID 4326, KEY (balance) INVISIBLE, CHECK (balance < 0) NOT ENFORCED, b TEXT, FULLTEXT (b) WITH PARSER ngram) TABLESPACE innodb_system ENCRYPTION = 'N'", ""},
		{", a TEXT COMPRESSED, b UUID, c INET6, d INET4, e TEXT UNIQUE, KEY (balance) IGNORED)", ""},
		{") PARTITION BY LINEAR HASH (id) PARTITIONS 2", ""},
		{") PARTITION BY KEY (id) (PARTITION a, PARTITION b COMMENT 'b')", ""},
		{") PARTITION BY RANGE (id) SUBPARTITION BY HASH (id) SUBPARTITIONS 2 (PARTITION a VALUES LESS THAN (9), PARTITION b VALUES LESS THAN MAXVALUE)", byOutcome},
		{") PARTITION BY LIST COLUMNS (id) (PARTITION a VALUES IN (77))", byOutcome},
		{", a TINYINT AS (balance DIV 10) VIRTUAL, KEY (a))", byOutcome},
		{", a POINT NOT NULL DEFAULT (POINT(1, 1)), SPATIAL KEY (a))", byOutcome},
		{") ROW_FORMAT = COMPRESSED KEY_BLOCK_SIZE = 8", byOutcome},
		{") CONNECTION = 'elsewhere'", unlisted},
	} {
		t.Run(c.rest[:min(len(c.rest), 30)], func(t *testing.T) {
			t.Parallel()
			create := "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, balance INT" + c.rest
			rig.Need(t, rig.Shared(t).Server, rig.Feature(create))
			d := rig.Shared(t).Schema(t, create)
			wantBST(d, "t")
			if reason := awaitTable(t, d, "t", "on", c.reason); c.reason == "" && reason != "" {
				t.Errorf("it should take every route: %s", reason)
			}
		})
	}
}

func TestCheckOnATableWithALongName(t *testing.T) {
	t.Parallel()
	d := rig.Shared(t).Schema(t)
	rig.Need(t, d.Server, rig.Checks)
	for _, name := range []string{strings.Repeat("a", 48), strings.Repeat("b", 45)} {
		d.Proxy().Do("CREATE TABLE " + name + " (id INT PRIMARY KEY, balance INT, CHECK (balance >= 0), CHECK (id > 0))").Do("INSERT INTO " + name + " VALUES (1, 100)")
		d.Doubt("x", "UPDATE "+name+" SET balance = 10")
		d.Proxy().Waits("UPDATE " + name + " SET balance = balance - 50")
		d.Decide("x", false)
	}
}

func TestCatalogLeavesTheStatisticsCacheAlone(t *testing.T) {
	t.Parallel()
	rig.Need(t, rig.Shared(t).Server, dataDictionary)
	d := rig.Shared(t).Schema(t, "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY)", "INSERT INTO t VALUES (1)", createAccount)
	awaitTable(t, d, "account", "on", "")
	d.Proxy().Do("INSERT INTO t VALUES (500)").Want("501", "SELECT auto_increment FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = 't'")
}

// The server's defaults decide how it shows a definition, and what it makes of one.
func TestServerDefaultsForDefinitions(t *testing.T) {
	t.Parallel()
	site := newSite(t, "--explicit-defaults-for-timestamp=OFF", "--loose-sql-require-primary-key=ON",
		"--loose-sql-generate-invisible-primary-key=ON", "--loose-show-gipk-in-create-table-and-information-schema=OFF").Start(t)
	d := site.Schema(t, "SET explicit_defaults_for_timestamp = ON", inUTC,
		"CREATE TABLE t (id INT PRIMARY KEY, n INT, at TIMESTAMP NOT NULL)", "INSERT INTO t VALUES (1, 1, '2005-05-05')")
	d.Doubt("x", "UPDATE t SET n = 2")
	c := d.Proxy().Do(inUTC, "UPDATE t SET n = n + 10")
	d.Decide("x", true)
	c.Want("1,12,2005-05-05 00:00:00", "SELECT * FROM t")
	if d.Has(generatedPrimary) {
		c.Do("CREATE TABLE keyless (id INT UNIQUE, balance INT)")
		wantBST(d, "keyless")
	}
}
