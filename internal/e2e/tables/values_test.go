package tables_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

const (
	typedJSON     rig.Feature = "DO CAST('1' AS JSON)"
	jsonSizes     rig.Feature = "DO JSON_STORAGE_SIZE('1')"
	jsonTable     rig.Feature = "SELECT * FROM JSON_TABLE(CAST('[1]' AS JSON), '$[*]' COLUMNS (n INT PATH '$')) j"
	vectors       rig.Feature = "CREATE TABLE t (v VECTOR(2))"
	parsedDates   rig.Feature = createPlan
	generatedKeys rig.Feature = "CREATE TABLE t (n INT, g INT AS (n + 1) STORED NOT NULL, PRIMARY KEY (g))"
)

const (
	createPlan    = "CREATE TABLE plan (id INT PRIMARY KEY, text VARCHAR(10), d DATE AS (CAST(text AS DATE)) STORED, n INT)"
	createReading = "CREATE TABLE reading (meter INT, taken TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP, kwh INT, PRIMARY KEY (meter, taken))"
	fillReading   = "INSERT INTO reading VALUES (1, " + firstOne30 + ", 1), (1, " + secondOne30 + ", 2), (2, " + secondOne30 + ", 3)"
	showReading   = "SELECT * FROM reading"
)

func TestHourThatComesTwice(t *testing.T) {
	playAll(t, []history{{
		name: "a new key", setup: []string{createReading}, show: showReading,
		branch: []string{seasonal, atSecond, "INSERT INTO reading (meter, kwh) VALUES (1, 42)", "UPDATE reading SET kwh = 43"},
	}, {
		name: "both keys exist", setup: []string{createReading, fillReading}, show: showReading,
		branch: []string{seasonal, "UPDATE reading SET kwh = 20 WHERE kwh = 2", "DELETE FROM reading WHERE meter = 2"},
		after: []string{
			seasonal, "UPDATE reading SET kwh = kwh + 100 WHERE meter = 1", "UPDATE reading SET kwh = kwh * 2 WHERE meter = 1 ORDER BY kwh LIMIT 2",
			"BEGIN", "SELECT COUNT(*) FROM reading WHERE meter = 1", "UPDATE reading SET kwh = kwh + 1 WHERE meter = 1",
			"SELECT COUNT(*) FROM reading WHERE meter = 1 AND kwh > 200", "COMMIT",
		},
	}, {
		name: "a key that comes into doubt later", setup: []string{createReading, fillReading, createAccount, fillAccount}, show: showReading,
		branch: []string{withdraw},
		after:  []string{seasonal, "UPDATE reading SET kwh = kwh + (" + balance + ") WHERE kwh > 1"},
	}, {
		name: "the key of a child",
		setup: []string{
			"CREATE TABLE meter (id INT PRIMARY KEY)", "INSERT INTO meter VALUES (1), (2)", createReading, fillReading,
			"ALTER TABLE reading ADD FOREIGN KEY (meter) REFERENCES meter (id) ON DELETE CASCADE ON UPDATE CASCADE",
		},
		branch: []string{seasonal, "DELETE FROM meter WHERE id = 1", "UPDATE meter SET id = 5"}, show: showReading,
	}, {
		name: "another column",
		setup: []string{
			"CREATE TABLE job (id INT PRIMARY KEY, due TIMESTAMP NULL, seen TIMESTAMP NULL ON UPDATE CURRENT_TIMESTAMP, tries INT)",
			"INSERT INTO job VALUES (1, " + secondOne30 + ", NULL, 0), (2, " + firstOne30 + ", NULL, 0)",
		},
		branch: []string{seasonal, atSecond, "UPDATE job SET tries = 1 WHERE id = 1", inUTC, "UPDATE job SET due = " + secondOne30 + " WHERE id = 2"},
		after: []string{
			seasonal, atSecond, "UPDATE job SET tries = tries + 10", "UPDATE job SET tries = tries + 10 LIMIT 2",
			"BEGIN", "SELECT COUNT(*) FROM job", "UPDATE job SET tries = tries + 10 LIMIT 2", "COMMIT",
		},
		show: "SELECT * FROM job",
	}})
}

func TestDirectWriteInTheHourThatComesTwice(t *testing.T) {
	t.Parallel()
	d := withSeasons(t, rig.Shared(t)).Schema(t, inUTC, createReading, fillReading)
	d.Doubt("x", "UPDATE reading SET kwh = 20 WHERE kwh = 2")
	direct := d.Direct().Do(seasonal)
	direct.Want("error 1205", "UPDATE reading SET kwh = 7 WHERE kwh = 2")
	direct.Want("1 affected", "UPDATE reading SET kwh = 7 WHERE kwh = 1")
}

var generatedDay = history{
	name: "a day",
	setup: []string{
		"CREATE TABLE sale (id INT PRIMARY KEY, made TIMESTAMP NULL, day DATE AS (DATE(made)) STORED, cents INT, KEY (day))",
		"SET time_zone = '+11:00'", "INSERT INTO sale (id, made, cents) VALUES (1, '2022-05-10 00:10:00', 1), (3, '2022-05-10 00:10:00', 1)",
		"SET time_zone = '-09:30'", "INSERT INTO sale (id, made, cents) VALUES (2, '2022-05-10 23:50:00', 1)",
	},
	branch: []string{
		"SET time_zone = '+11:00'", "UPDATE sale SET cents = 2 WHERE id = 1", "DELETE FROM sale WHERE id = 3",
		"SET time_zone = '-09:30'", "UPDATE sale SET cents = 2 WHERE id = 2", "INSERT INTO sale (id, made, cents) VALUES (4, '2022-05-10 23:59:59', 1)",
	},
	after: []string{
		"SET time_zone = '+11:00'", "UPDATE sale SET cents = cents + 10 WHERE id = 1 AND day = '2022-05-10'",
		"SET time_zone = '-03:17'", "UPDATE sale SET cents = cents + 10 WHERE id = 2 LIMIT 1", "SELECT day FROM sale WHERE id <= 2",
		"BEGIN", "SELECT id FROM sale WHERE id = 1", "UPDATE sale SET made = '2022-06-01 23:59:00', cents = cents + 1 WHERE id = 1", "COMMIT",
	},
	show: "SELECT * FROM sale",
}

var generatedHours = history{
	name:   "hours of summer and of winter",
	setup:  []string{"CREATE TABLE stay (id INT PRIMARY KEY, a TIMESTAMP NULL, b TIMESTAMP NULL, hours INT AS (HOUR(a) * 100 + HOUR(b)) STORED)"},
	branch: []string{seasonal, "INSERT INTO stay (id, a, b) VALUES (1, '2021-07-01 09:00:00', '2021-12-01 09:00:00')"},
	show:   "SELECT * FROM stay",
}

func TestGeneratedValues(t *testing.T) {
	playAll(t, []history{generatedDay, generatedHours, {
		name: "only the generated value changes", setup: generatedDay.setup, show: generatedDay.show,
		branch: []string{
			inUTC, "UPDATE sale SET made = made + INTERVAL 1 SECOND WHERE id = 1", "UPDATE sale SET made = made - INTERVAL 1 SECOND WHERE id = 1",
			"UPDATE sale SET made = made WHERE id = 2", "UPDATE sale SET cents = cents WHERE id = 3 AND day > 0",
		},
	}, {
		name: "a day in the key", needs: generatedKeys,
		setup: []string{
			"CREATE TABLE sale (id INT, made TIMESTAMP NULL, day DATE AS (DATE(made)) STORED NOT NULL, cents INT, PRIMARY KEY (id, day))",
			"SET time_zone = '+11:00'", "INSERT INTO sale (id, made, cents) VALUES (1, '2022-05-10 00:10:00', 1)",
		},
		branch: []string{"SET time_zone = '+11:00'", "UPDATE sale SET cents = 2", "INSERT INTO sale (id, made, cents) VALUES (1, '2022-05-11 00:10:00', 1)"},
		after:  []string{"UPDATE sale SET cents = cents + 10 WHERE day = '2022-05-10'"},
		show:   generatedDay.show,
	}, {
		name: "a check on a timestamp", needs: rig.Checks,
		setup:  []string{"CREATE TABLE shift (id INT PRIMARY KEY, starts TIMESTAMP NULL, CHECK (HOUR(starts) >= 6))"},
		branch: []string{"SET time_zone = '+07:00'", "INSERT INTO shift VALUES (1, '2022-05-10 08:00:00')"},
		show:   "SELECT * FROM shift",
	}, {
		name: "a setting that no copy has", needs: parsedDates, held: "does not survive a copy",
		setup:  []string{createPlan},
		branch: []string{"SET sql_mode = 'NO_ZERO_IN_DATE'", "INSERT INTO plan (id, text) VALUES (1, '2021-01-00')"},
		show:   "SELECT * FROM plan",
	}, {
		name: "a later write under such a setting", needs: parsedDates,
		setup:  []string{createPlan, "INSERT INTO plan (id, n) VALUES (1, 1)"},
		branch: []string{"UPDATE plan SET n = 2"},
		after:  []string{"SET sql_mode = 'NO_ZERO_IN_DATE'"}, waits: "UPDATE plan SET text = '2021-01-00'",
		show: "SELECT * FROM plan",
	}})
}

// A restart forgets in which zones rows were copied.
func TestGeneratedValuesAreFoldedAfterARestart(t *testing.T) {
	t.Parallel()
	site := newSite(t).Start(t)
	for _, h := range []history{generatedDay, generatedHours} {
		h.play(t, site, true, func() { site.Start(t) })
	}
}

func TestDatesThatAModeForbids(t *testing.T) {
	const strict = "SET sql_mode = 'NO_ZERO_IN_DATE,NO_ZERO_DATE'"
	playAll(t, []history{{
		name: "in a column",
		setup: []string{
			"SET sql_mode = 'ALLOW_INVALID_DATES'", "CREATE TABLE person (id INT PRIMARY KEY, born DATE, seen DATETIME, visits INT)",
			"INSERT INTO person VALUES (1, '1975-00-00', '0000-00-00', 1), (2, '1975-02-31', '2001-04-31 10:00:00', 1)",
		},
		branch: []string{"UPDATE person SET visits = 2"},
		after: []string{
			strict, "UPDATE person SET visits = visits + 1", "UPDATE person SET visits = visits + 1 LIMIT 2",
			"BEGIN", "SELECT COUNT(*) FROM person", "UPDATE person SET visits = visits + 1", "COMMIT",
		},
		show: "SELECT * FROM person",
	}, {
		name: "in the key",
		setup: []string{
			"SET sql_mode = 'ALLOW_INVALID_DATES'", "CREATE TABLE total (month DATE PRIMARY KEY, n INT)",
			"INSERT INTO total VALUES ('0000-00-00', 1), ('2020-03-00', 2), ('2020-02-31', 3)", createAccount, fillAccount,
		},
		branch: []string{strict, "UPDATE total SET n = n + 10 WHERE n = 2", withdraw},
		after: []string{
			strict, "UPDATE total SET n = n + 100", "UPDATE total SET n = n + (" + balance + ")",
			"BEGIN", "SELECT COUNT(*) FROM total", "UPDATE total SET n = n + 1 LIMIT 3", "COMMIT",
		},
		show: "SELECT * FROM total",
	}})
}

// lookalike changes a value to one that prints or compares as it does: in the branch, and in one outcome afterwards.
func lookalike(name string, needs rig.Feature, column, before, after, show string) history {
	return history{
		name: name, needs: needs,
		setup: []string{
			"CREATE TABLE t (id INT PRIMARY KEY, n INT, v " + column + ")",
			"INSERT INTO t VALUES (1, 0, " + before + "), (2, 0, " + before + "), (3, 0, " + after + "), (4, 0, " + before + ")",
		},
		branch: []string{
			"UPDATE t SET v = " + after + " WHERE id IN (1, 3)", "UPDATE t SET n = 1 WHERE id = 2",
			"DELETE FROM t WHERE id = 4", "INSERT INTO t VALUES (4, 0, " + after + ")",
		},
		after: []string{"UPDATE t SET v = IF(n = 1, " + after + ", v), n = 5 WHERE id = 2"},
		show:  "SELECT id, n, " + show + " FROM t",
	}
}

func TestValuesThatLookAlike(t *testing.T) {
	const typeOfA = "JSON_TYPE(JSON_EXTRACT(v, '$.a[0]'))"
	within := func(value string) string { return "JSON_OBJECT('a', JSON_ARRAY(" + value + "))" }
	playAll(t, []history{
		lookalike("a JSON string and a time", typedJSON, "JSON", within("'10:00:00.000000'"), within("TIME'10:00:00'"), typeOfA),
		lookalike("a JSON double and a decimal", jsonSizes, "JSON", within("2.5e0"), within("2.5"), typeOfA),
		lookalike("those of one size", jsonTable, "JSON", within("12345.67e0"), within("12345.67"), typeOfA),
		lookalike("JSON integers", jsonTable, "JSON", within("7"), within("CAST(7 AS UNSIGNED)"), typeOfA),
		lookalike("two zeros", "", "FLOAT", "0", "-1e-60", "ATAN2(v, -1)"),
		lookalike("points", "", "GEOMETRY", "ST_GeomFromText('POINT(1 1)', 0)", "ST_GeomFromText('POINT(1 1)', 3857)", "ST_SRID(v)"),
		lookalike("vectors", vectors, "VECTOR(1)", "X'00000000'", "X'00000080'", "HEX(v)"),
	})
}
