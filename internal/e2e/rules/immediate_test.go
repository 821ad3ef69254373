package rules_test

import (
	"io"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
)

func TestAViolationNamesTheConstraintAndTheKey(t *testing.T) {
	c := bank(t).Proxy().Do("INSERT INTO booking VALUES (1, 7, 170, ''), (2, NULL, 180, '')", "INSERT INTO address VALUES (1, 'ab', 'Ulm'), (2, NULL, 'x'), (3, NULL, 'y')",
		"INSERT INTO shift VALUES (1, 1, 0, 8), (2, 1, 8, 16)", "INSERT INTO entry VALUES (1, X'00ff', 0.5)")
	for statement, want := range map[string][]string{
		"INSERT INTO booking VALUES (3, 8, 0, '')":                                       {"(23000)", "`positive`", "id = 3"},
		"INSERT INTO booking VALUES (3, 7, 11, '')":                                      {"`capacity`", "flight = 7", "at most 180"},
		"UPDATE booking SET flight = NULL WHERE id = 1":                                  {"`capacity`", "flight = NULL"},
		"INSERT INTO booking VALUES (1, 0, 1, '') ON DUPLICATE KEY UPDATE seats = 181":   {"`capacity`"},
		"REPLACE INTO booking VALUES (1, 7, 181, '')":                                    {"`capacity`"},
		"INSERT IGNORE INTO booking SELECT id + 10, flight, seats, '' FROM booking":      {"`capacity`"},
		"INSERT INTO address VALUES (4, 'AB ', 'Bonn')":                                  {"`zip_city`", "zip = 'AB '"},
		"INSERT INTO employee VALUES (1, 9)":                                             {"1452", "`emp_fk`", "dept = 9"},
		"UPDATE shift SET ends = 9 WHERE id = 1":                                         {"`no_overlap`", "('1', '2')"},
		"UPDATE entry SET amount = amount - 0.0000000001":                                {"`solvent`", "X'00ff'", "at least 0.5"},
		"UPDATE booking b JOIN address a ON a.id = b.id SET b.seats = 200, a.city = 'X'": {"`capacity`"},
	} {
		for _, begin := range []string{"DO 0", "BEGIN"} {
			if begin == "BEGIN" && want[0] == "`solvent`" {
				continue // it is deferred
			}
			fails(t, c.Do(begin), statement, want...)
			c.Do("COMMIT")
		}
	}
	c.Want("1,7,170; 2,NULL,180", "SELECT id, flight, seats FROM booking")
	c.Want("Ulm; x; y", "SELECT city FROM address")
	c.Do("INSERT INTO address VALUES (4, 'AB ', 'ULM')", "INSERT INTO booking VALUES (3, 7, 10, ''), (4, 7, NULL, '')", "DELETE FROM entry")
}

func TestOnlyTheStatementIsUndone(t *testing.T) {
	c := bank(t).Proxy().Do("BEGIN", "INSERT INTO booking VALUES (1, 7, 100, '')", "SAVEPOINT a", "UPDATE booking SET seats = 10", "INSERT INTO booking VALUES (2, 7, 170, '')")
	fails(t, c, "UPDATE booking SET seats = 100 WHERE id = 1", "`capacity`")
	fails(t, c.Do("ROLLBACK TO a"), "INSERT INTO booking VALUES (2, 7, 170, '')", "`capacity`")
	c.Do("INSERT INTO booking VALUES (2, 7, 80, '')", "COMMIT").Want("180", "SELECT SUM(seats) FROM booking")
}

func TestAStatementKeepsItsReply(t *testing.T) {
	c := bank(t).Proxy().Do("SET sql_mode = ''")
	result, err := c.ExecContext(t.Context(), "INSERT INTO booking (flight, seats) VALUES (?, ?), (1, '2x')", 1, 1)
	if err != nil {
		t.Fatal(err)
	}
	if warnings := c.Result("SHOW WARNINGS"); !strings.Contains(warnings, "1265") {
		t.Errorf("the warnings are %q", warnings)
	}
	id, _ := result.LastInsertId()
	c.Want("1", "SELECT MIN(id) = ? AND MIN(id) = LAST_INSERT_ID() FROM booking", id)
	c.Do("UPDATE booking SET seats = 5").Want("2", "SELECT ROW_COUNT()")
	c.Want("error 1062", "INSERT INTO booking (id) VALUES (?)", id)
	c.Do("SET autocommit = 0", "DELETE FROM booking", "ROLLBACK").Want("2", "SELECT COUNT(*) FROM booking")
	c.Do("COMMIT")
}

func TestIndirectWritesAreChecked(t *testing.T) {
	d := bank(t)
	const overbook = "INSERT INTO booking (flight, seats) VALUES (1, 181)"
	d.Admin().Do("CREATE FUNCTION booked() RETURNS INT DETERMINISTIC BEGIN " + overbook + "; RETURN 1; END")
	c := d.Proxy().Do("CREATE VIEW seats AS SELECT flight, seats FROM booking", "CREATE PROCEDURE book() "+overbook,
		"CREATE PROCEDURE halfway() BEGIN "+overbook+"; SIGNAL SQLSTATE '45000'; END",
		"CREATE PROCEDURE commits() BEGIN "+overbook+"; COMMIT; END",
		"CREATE PROCEDURE hidden(q TEXT) BEGIN SET @q = q; PREPARE s FROM @q; EXECUTE s; END",
		"PREPARE p FROM '"+overbook+"'", "INSERT INTO owner VALUES (1), (2)", "INSERT INTO share VALUES (1, 1, 1, 60), (2, 2, 1, 40)")
	for _, statement := range []string{"INSERT INTO seats VALUES (1, 181)", "CALL book()", "SELECT booked()", "SET @x = booked()", "CALL halfway()", "EXECUTE p"} {
		fails(t, c, statement, "`capacity`")
	}
	mysql.RegisterReaderHandler("seats", func() io.Reader { return strings.NewReader("1\t100\n1\t100\n") })
	fails(t, d.Proxy(), "LOAD DATA LOCAL INFILE 'Reader::seats' INTO TABLE booking (flight, seats)", "`capacity`")
	fails(t, c, "DELETE FROM owner WHERE id = 1", "`whole`")
	unchecked := []string{"CALL commits()", "CALL hidden('" + overbook + "')"}
	if d.Has(writesInCreate) {
		unchecked = append(unchecked, "CREATE TABLE copy AS SELECT booked()")
	}
	for _, statement := range unchecked {
		fails(t, c.Do("INSERT INTO booking (flight, seats) VALUES (2, 1)"), statement, "cannot check constraints")
	}
	c.Do("CALL hidden('INSERT INTO other VALUES (1)')")
	fails(t, c.Do("LOCK TABLES booking WRITE"), overbook, "LOCK TABLES")
	fails(t, c.Do("UNLOCK TABLES"), "TRUNCATE department", "1701", "`emp_fk`")
	c.Want("0", "SELECT COUNT(*) FROM booking WHERE flight = 1")
}

func TestAViolationInSomeOutcomesWaits(t *testing.T) {
	d := bank(t)
	c := d.Proxy().Do("BEGIN", "SET CONSTRAINTS ALL DEFERRED", "INSERT INTO employee VALUES (1, 1)", "INSERT INTO department VALUES (1, 1), (2, 1)", "COMMIT",
		"INSERT INTO booking VALUES (1, 7, 100, '')")
	d.Doubt("a", "INSERT INTO booking VALUES (2, 7, 50, '')", "INSERT INTO address VALUES (1, 'a', 'Ulm')", "DELETE FROM department WHERE id = 2",
		"INSERT INTO department VALUES (3, 1)", "INSERT INTO shift VALUES (1, 1, 0, 8)", "UPDATE booking SET seats = 90 WHERE id = 1")
	for _, begin := range []string{"DO 0", "BEGIN"} {
		c.Do(begin)
		for _, statement := range []string{
			"INSERT INTO booking VALUES (3, 7, 41, '')", "UPDATE booking SET seats = seats - 95 WHERE id = 1", "INSERT INTO address VALUES (2, 'a', 'Bonn')",
			"INSERT INTO employee VALUES (2, 2)", "INSERT INTO employee VALUES (2, 3)", "INSERT INTO shift VALUES (2, 1, 7, 9)",
		} {
			c.Waits(statement)
		}
		fails(t, c, "INSERT INTO booking VALUES (3, 7, 81, '')", "`capacity`")
		fails(t, c, "UPDATE booking SET seats = seats - 100 WHERE id = 1", "`positive`")
		c.Do("ROLLBACK")
	}
	// 140 if it commits, and 100 if not: the bound alone would take 150.
	c.Do("UPDATE booking SET seats = seats + 10 WHERE id = 1", "INSERT INTO booking VALUES (3, 7, 30, '')", "INSERT INTO shift VALUES (2, 1, 8, 9)")
	waiter, done := d.Proxy(), make(chan string)
	id := waiter.Result("SELECT CONNECTION_ID()")
	go func() { done <- waiter.Result("INSERT INTO booking VALUES (4, 7, 40, '')") }()
	if reason := d.AwaitWaiting(id); !strings.Contains(reason, "capacity") || strings.Contains(reason, "flight = 7") {
		t.Errorf("it waits because %s", reason)
	}
	c.Do("UPDATE booking SET seats = 29 WHERE id = 3") // the waiter keeps nobody from the group
	d.Decide("a", false)
	if got := <-done; got != "1 affected" {
		t.Errorf("after the decision, the waiter got %s", got)
	}
	c.Want("179", "SELECT SUM(seats) FROM booking")
}

func TestTwoThatEachFitCannotBothCommit(t *testing.T) {
	for _, level := range []string{"READ UNCOMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"} {
		t.Run(level, func(t *testing.T) {
			d := bank(t)
			d.Proxy().Do("BEGIN", "SET CONSTRAINTS ALL DEFERRED", "INSERT INTO employee VALUES (1, 1)", "INSERT INTO department VALUES (1, 1), (2, 1), (3, 1)", "COMMIT")
			for _, pair := range [][2]string{
				{"INSERT INTO booking VALUES (1, 7, 100, '')", "INSERT INTO booking VALUES (2, 7, 100, '')"},
				{"INSERT INTO address VALUES (1, 'a', 'Ulm')", "INSERT INTO address VALUES (2, 'A', 'Bonn')"},
				{"INSERT INTO employee VALUES (2, 2)", "DELETE FROM department WHERE id = 2"},
				{"DELETE FROM department WHERE id = 3", "INSERT INTO employee VALUES (3, 3)"},
				{"INSERT INTO shift VALUES (1, 1, 0, 8)", "INSERT INTO shift VALUES (2, 1, 4, 9)"},
			} {
				begin := []string{"SET TRANSACTION ISOLATION LEVEL " + level, "BEGIN", "SELECT * FROM other"}
				first, second := d.Proxy().Do(begin...), d.Proxy().Do(begin...)
				first.Do(pair[0])
				done := make(chan struct{})
				go func() {
					defer close(done)
					fails(t, second, pair[1], "(23000)")
				}()
				awaitQueued(d.Direct(), 1)
				first.Do("COMMIT").Close()
				<-done
				second.Do("COMMIT").Close()
			}
		})
	}
}

func TestOtherGroupsAndOtherChildrenDoNotWait(t *testing.T) {
	d := bank(t)
	d.Proxy().Do("BEGIN", "SET CONSTRAINTS ALL DEFERRED", "INSERT INTO employee VALUES (1, 1)", "INSERT INTO department VALUES (1, 1)", "COMMIT", "INSERT INTO booking VALUES (9, 7, 1, '')")
	first := d.Proxy().Do("BEGIN", "INSERT INTO booking VALUES (1, 7, 100, '')", "INSERT INTO employee VALUES (2, 1)")
	d.Proxy("innodb_lock_wait_timeout=1").Do("INSERT INTO booking VALUES (2, 8, 100, '')", "INSERT INTO employee VALUES (3, 1)", "UPDATE booking SET note = 'x', seats = 1 WHERE id = 9")
	first.Do("COMMIT")
}
