package story_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// stack leaves one transaction in doubt per statement, as the papers' T1, T2 and so on.
// It returns a function that lists a query's possible rows under those names.
func stack(d *rig.Schema, statements ...string) func(query string) string {
	var names []string
	for i, statement := range statements {
		// The papers let a write go ahead whose row count is uncertain.
		id := d.Doubt(fmt.Sprint(i+1), "SET bst_reads = 'possible'", statement)
		names = append(names, id+" ", fmt.Sprintf("T%d ", i+1))
	}
	c := d.Proxy().Do("SET bst_reads = 'possible'")
	return func(query string) string {
		rows := strings.Split(c.Result(query), "; ")
		for i, row := range rows {
			rows[i] = strings.TrimSpace(strings.NewReplacer(names...).Replace(row + " "))
		}
		slices.Sort(rows)
		return strings.Join(rows, "; ")
	}
}

func same(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("\n got: %s\nwant: %s", got, want)
	}
}

// The example of Tables 1 and 2 in the papers on Bi-State-Termination.
func TestMitchAndMiller(t *testing.T) {
	for outcome, want := range []string{"Mitch", "Miller; Mitch", "", "Miller", "Ritch", "Riller; Ritch", "", "Riller"} {
		t.Run(fmt.Sprintf("%03b", outcome), func(t *testing.T) {
			d := rig.Shared(t).Schema(t, "CREATE TABLE r (name VARCHAR(20) PRIMARY KEY)", "INSERT INTO r VALUES ('Mitch')")
			possible := stack(d, "INSERT INTO r VALUES ('Miller')", "DELETE FROM r WHERE name = 'Mitch'", "UPDATE r SET name = REPLACE(name, 'M', 'R')")
			same(t, possible("SELECT name FROM r"), "Miller,T1 AND NOT T3; Mitch,NOT T2 AND NOT T3; Riller,T1 AND T3; Ritch,NOT T2 AND T3")
			// Any order of decisions will do.
			for i := range 3 {
				n := (i + outcome) % 3
				d.Decide(fmt.Sprint(n+1), outcome>>n&1 == 1)
			}
			d.Proxy().Want(want, "SELECT name FROM r")
			d.Direct().Await(want, "SELECT name FROM r")
			d.AwaitClean()
		})
	}
}

// Examples 13 and 14 of the journal paper. Its lines 2 and 6 are one version here, since their values are equal.
func TestThreeUpdates(t *testing.T) {
	d := rig.Shared(t).Schema(t, "CREATE TABLE table1 (id INT PRIMARY KEY, attributes CHAR(2))", "INSERT INTO table1 VALUES (1, 'a1'), (2, 'a2')")
	possible := stack(d,
		"UPDATE table1 SET attributes = 'a3' WHERE id = 1",
		"UPDATE table1 SET attributes = 'a4' WHERE id = 2",
		"UPDATE table1 SET attributes = 'a2' WHERE attributes = 'a3' OR attributes = 'a4'")
	const all = "SELECT * FROM table1"
	same(t, possible(all), "1,a1,NOT T1; 1,a2,T1 AND T3; 1,a3,T1 AND NOT T3; 2,a2,NOT T2 OR T3; 2,a4,T2 AND NOT T3")
	d.Decide("3", true)
	same(t, possible(all), "1,a1,NOT T1; 1,a2,T1; 2,a2,TRUE")
	d.Proxy().Want("a2", "SELECT attributes FROM table1 WHERE id = 2 FOR UPDATE")
	d.Decide("1", true)
	d.Direct().Await("1,a2; 2,a2", all)
	d.Decide("2", false)
	d.AwaitClean()
}

// The papers keep 2^n rows for n increments of one.
func TestEqualVersionsMerge(t *testing.T) {
	const n = 24
	d := rig.Shared(t).Schema(t, "CREATE TABLE counter (id INT PRIMARY KEY, n INT)", "INSERT INTO counter VALUES (1, 0)")
	for i := range n {
		d.Doubt(fmt.Sprint(i), "UPDATE counter SET n = n + 1 WHERE id = 1")
	}
	d.Proxy().Want("1 affected", "UPDATE counter SET n = n + 100 WHERE id = ?", 1)
	d.Direct().Await(fmt.Sprint(n+1), "SELECT COUNT(*) FROM _bst_versions_counter")
	for i := range n {
		d.Decide(fmt.Sprint(i), i%3 == 0)
	}
	d.Proxy().Want(fmt.Sprint(100+n/3), "SELECT n FROM counter")
	d.AwaitClean()
}
