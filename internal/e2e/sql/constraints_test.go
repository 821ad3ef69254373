package sql_test

import (
	"testing"
)

func TestInsertMeetsAUniqueValueThatCameIntoDoubtWhileItWasBlocked(t *testing.T) {
	for _, verb := range []string{"INSERT IGNORE", "INSERT"} {
		t.Run(verb, func(t *testing.T) {
			d := schema(t, "CREATE TABLE seat (id INT PRIMARY KEY, place INT UNIQUE)", "INSERT INTO seat VALUES (1, 10)")
			d.Doubt("t", "UPDATE seat SET place = 20 WHERE id = 1")
			blocker := d.Proxy(impatient).Do("BEGIN", "INSERT INTO seat VALUES (2, 500)")
			c, result := d.Proxy("innodb_lock_wait_timeout=2"), make(chan string, 1)
			insert := verb + " INTO seat VALUES (2, 600), (3, 11)"
			go func() { result <- c.Result(insert) }()
			d.Direct().Await("1", "SELECT COUNT(*) FROM information_schema.processlist WHERE db = DATABASE() AND info = '"+insert+"'")

			// Place 11 is now taken only if t aborts.
			d.Proxy(impatient).Want("1 affected", "UPDATE seat SET place = place + 1 WHERE id = 1")
			blocker.Do("ROLLBACK")
			if got := <-result; got != "error 1205" {
				t.Errorf("%s gave %q, but adds two rows if t commits", insert, got)
			}
		})
	}
}

func TestConstraintsHoldForRowsThatTheStatementOverwrites(t *testing.T) {
	d := schema(t,
		"CREATE TABLE parent (id INT PRIMARY KEY, k INT UNIQUE)", "INSERT INTO parent VALUES (1, 1), (2, 100)",
		"CREATE TABLE child (id INT PRIMARY KEY, parent INT, FOREIGN KEY (parent) REFERENCES parent (id))")
	d.Doubt("t", "INSERT INTO parent VALUES (9, 2)", "DELETE FROM parent WHERE id = 2")
	c := d.Proxy(impatient)
	c.Waits("INSERT INTO parent VALUES (1, 50), (1, 51) ON DUPLICATE KEY UPDATE k = k + 1")
	c.Waits("REPLACE INTO child VALUES (1, 2), (1, 1)")
	c.Waits("INSERT INTO child VALUES (2, 2), (2, 1) ON DUPLICATE KEY UPDATE parent = VALUES(parent)")
}

func TestUpsertMeetsTheParentOfTheRowThatItDiscards(t *testing.T) {
	for name, c := range map[string]struct{ keys, id string }{
		"one unique key":    {"", "1"},
		"three unique keys": {"UNIQUE (parent, id), UNIQUE (code),", "5"},
	} {
		t.Run(name, func(t *testing.T) {
			d := schema(t, "CREATE TABLE parent (id INT PRIMARY KEY)", "INSERT INTO parent VALUES (1), (2), (3)",
				"CREATE TABLE child (id INT PRIMARY KEY, parent INT, code INT, n INT, "+c.keys+" FOREIGN KEY (parent) REFERENCES parent (id))",
				"INSERT INTO child VALUES (1, 1, 7, 0)")
			upsert := func(parent string) string {
				return "INSERT INTO child VALUES (" + c.id + ", " + parent + ", 7, 0) ON DUPLICATE KEY UPDATE n = n + 1"
			}
			orphan := d.Direct().Result(upsert("99"))
			d.Doubt("t", "DELETE FROM parent WHERE id = 2")
			client := d.Proxy(impatient)
			client.Want("2 affected", upsert("3"))
			if got := client.Result(upsert("2")); got != "error 1205" && (got != "2 affected" || orphan != got) {
				t.Errorf("got %q, but without its parent the server gives %q", got, orphan)
			}
		})
	}
}

func TestUpdateGoesAheadOfAFoldThatMovesAUniqueValue(t *testing.T) {
	d := schema(t, "CREATE TABLE seat (id INT PRIMARY KEY, holder INT UNIQUE, n INT)", "INSERT INTO seat VALUES (1, 7, 0), (2, NULL, 0)")
	d.Doubt("t", "UPDATE seat SET holder = NULL WHERE id = 1", "UPDATE seat SET holder = 7 WHERE id = 2")
	c := d.Proxy(impatient).Do("BEGIN", "UPDATE seat SET n = n + 1 WHERE id = 1")
	d.Decide("t", true)
	c.Want("1 affected", "UPDATE seat SET n = n + 1 WHERE id = 2")
}

func TestInsertsIntoAChildWithoutBSTShareTheirParents(t *testing.T) {
	d := schema(t, "CREATE TABLE parent (k VARCHAR(8) PRIMARY KEY)", "INSERT INTO parent VALUES ('a1'), ('a3')",
		"CREATE TABLE note (k VARCHAR(8), FOREIGN KEY (k) REFERENCES parent (k))")
	d.Doubt("t", "DELETE FROM parent WHERE k = 'a3'")
	d.Proxy(impatient).Do("BEGIN", "INSERT INTO note VALUES ('a1')")
	c := d.Proxy(impatient)
	c.Want("1 affected", "INSERT INTO note VALUES (?)", "a1")
	c.Waits("INSERT INTO note VALUES ('A3')")
}

func TestUpdateThatFailsOnACertainRowGivesItsErrorThoughItsCountIsUncertain(t *testing.T) {
	d := schema(t, "CREATE TABLE stock (id INT PRIMARY KEY, n TINYINT NOT NULL)", "INSERT INTO stock VALUES (1, 100)")
	d.Doubt("t", "INSERT INTO stock VALUES (2, 1)")
	d.Proxy(impatient).Want("error 1264", "UPDATE stock SET n = n * 2")
}
