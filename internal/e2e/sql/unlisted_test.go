package sql_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

const (
	settingHints    rig.Feature = "DO @@sql_require_primary_key"
	cascadeTriggers rig.Feature = "DO @@enable_cascade_triggers"
)

func wantRoute(t *testing.T, c *rig.Conn, statement, route, detail string) {
	t.Helper()
	rows, err := c.Rows("EXPLAIN BST " + statement)
	if err != nil || rows[0][0] != route || !strings.Contains(rows[0][1], detail) {
		t.Errorf("%s: got %q (%v), want %s because of %q", statement, rows, err, route, detail)
	}
}

func TestWhatIsNotListedTakesNoShortcut(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	const other = "UPDATE account SET balance = balance + 1 WHERE id = 2"
	c := d.Proxy()
	wantRoute(t, c, other, "untouched", "")
	wantRoute(t, c, "UPDATE /*+ NO_ICP(account) */ account SET balance = 1 WHERE id = 2", "untouched", "")
	wantRoute(t, c, "UPDATE /*+ OF_THE_FUTURE(account) */ account SET balance = 1 WHERE id = 2", "by outcome", "a hint")
	wantRoute(t, c, other+" AND {d '2020-01-01'}", "by outcome", "its syntax at { d ?")
	wantRoute(t, c, other+" AND LOAD_FILE('x') IS NULL", "by outcome", "the function LOAD_FILE")
	c.Want("error 1305", other+" AND no_such_function(balance)")

	c.Do("SET sql_mode = 'HIGH_NOT_PRECEDENCE'")
	wantRoute(t, c, other, "by outcome", "HIGH_NOT_PRECEDENCE")
	c.Want("1 affected", other)
	c.Want("1 affected", "UPDATE account SET balance = balance * 2 WHERE id = 1")
	c.Want("ada,1", "SELECT owner, balance > 100 FROM account WHERE id = 1")
	wantRoute(t, c.Do("SET sql_mode = DEFAULT"), other, "untouched", "")

	variable := "old"
	if !d.Has("SET old = 1") {
		variable = "pseudo_slave_mode"
	}
	admin := d.Admin().Do("SET " + variable + " = 1")
	wantRoute(t, admin, other, "by outcome", "the value of ")
	wantRoute(t, admin.Do("SET "+variable+" = 0"), other, "untouched", "")
	d.Decide("t", true)
	c.Want("180; 51; 0", "SELECT balance FROM account ORDER BY id")
}

func TestAHintsSettingHoldsInEveryOutcome(t *testing.T) {
	d := bank(t, "ALTER TABLE account ADD seen TIMESTAMP NULL")
	rig.Need(t, d.Server, settingHints)
	d.Doubt("t", withdraw)
	c := d.Proxy("time_zone='%2B00:00'")
	c.Want("1 affected", "UPDATE /*+ SET_VAR(time_zone = '-03:00') */ account SET seen = '2031-05-05 05:00:00' WHERE id = 1")
	d.Decide("t", true)
	c.Want("90,2031-05-05 08:00:00", "SELECT balance, seen FROM account WHERE id = 1")
}

func TestAKeyWithAnOffsetIsReadInTheClientsZone(t *testing.T) {
	d := schema(t, "CREATE TABLE slot (at DATETIME PRIMARY KEY, free INT)", "INSERT INTO slot VALUES ('2031-05-05 05:00:00', 10)")
	rig.Need(t, d.Server, rig.OffsetLiterals)
	d.Doubt("t", "UPDATE slot SET free = 4")
	c := d.Proxy("time_zone='-03:00'")
	c.Want("1 affected", "UPDATE slot SET free = free - 1 WHERE at = '2031-05-05 08:00:00+00:00'")
	c.Want("1 affected", "UPDATE slot SET free = free - 1 WHERE at = ?", "2031-05-05 09:00:00+01:00")
	d.Decide("t", true)
	c.Want("2", "SELECT free FROM slot")
}

func TestParametersKeepTheTypesThatTheServerGivesThem(t *testing.T) {
	for name, statements := range map[string][]string{
		"collation": {"PREPARE q FROM 'UPDATE account SET balance = balance * 2 WHERE owner = ?'", "SET @p = _utf8mb4'ADA' COLLATE utf8mb4_bin"},
		"rounding":  {"PREPARE q FROM 'UPDATE account SET balance = balance * 2 WHERE id = ?'", "SET @p = '0.7'"},
		"division":  {"PREPARE q FROM 'UPDATE account SET balance = balance * ? WHERE id = 1'", "SET @p = '1.5'"},
	} {
		t.Run(name, func(t *testing.T) {
			d := bank(t)
			plain := twin(t, d, "", "CREATE TABLE account LIKE "+d.Name+".account", "INSERT INTO account SELECT * FROM "+d.Name+".account", withdraw)
			d.Doubt("t", withdraw)
			c := d.Proxy(impatient)
			for _, side := range []*rig.Conn{plain, c} {
				side.Do(statements...).Do("EXECUTE q USING @p")
			}
			const byKey = "UPDATE account SET balance = balance + 1 WHERE id = ?"
			c.Want(plain.Result(byKey, "1.2"), byKey, "1.2")
			d.Decide("t", true)
			c.Want(plain.Result(balanceOf1), balanceOf1)
		})
	}
}

func TestATableThatALockClauseLeavesOutIsReadFromTheSnapshot(t *testing.T) {
	d := bank(t, offices...)
	rig.Need(t, d.Server, rig.LockOf)
	d.Doubt("t", withdraw)
	d.Proxy().Do("UPDATE account SET balance = balance * 2 WHERE id = 1")
	c := d.Proxy().Do("BEGIN", "SELECT * FROM office")
	d.Decide("t", true)
	d.Direct().Await("180", balanceOf1)
	// Its base row there is 200, which never was.
	c.Want("error 1205", "SELECT balance FROM office JOIN account USING (id) WHERE id = 1 FOR UPDATE OF office")
}

func TestAnInvisibleColumnBesideAStar(t *testing.T) {
	d := bank(t, "CREATE TABLE visit (id INT PRIMARY KEY, region INT)", "INSERT INTO visit VALUES (1, 1), (2, 2), (3, 3)")
	rig.Need(t, d.Server, rig.InvisibleColumns)
	c := d.Proxy().Do("ALTER TABLE account ADD region INT INVISIBLE DEFAULT 1")
	d.Doubt("t", withdraw)
	c.Do("UPDATE account SET balance = balance + 1 WHERE id = 1")
	c.Want("3", "SELECT COUNT(*) FROM visit WHERE EXISTS (SELECT * FROM account WHERE account.id = 1 AND balance > 0 AND region = 1)")
}

func TestACascadeThatFiresTriggersWaits(t *testing.T) {
	d := bank(t, "CREATE TABLE cart (id INT PRIMARY KEY)", "INSERT INTO cart VALUES (1), (2)",
		"CREATE TABLE item (cart INT PRIMARY KEY, price INT, FOREIGN KEY (cart) REFERENCES cart (id) ON DELETE CASCADE)", "INSERT INTO item VALUES (1, 5), (2, 6)",
		"CREATE TRIGGER refund AFTER DELETE ON item FOR EACH ROW UPDATE account SET balance = balance + OLD.price WHERE id = 1")
	rig.Need(t, d.Server, cascadeTriggers)
	d.Doubt("t", withdraw)
	c := d.Proxy()
	c.Want("1 affected", "DELETE FROM cart WHERE id = 1")
	c.Do("SET enable_cascade_triggers = ON").Waits("DELETE FROM cart WHERE id = 2")
	d.Decide("t", true)
	c.Want("1 affected", "DELETE FROM cart WHERE id = 2")
	c.Want("96", balanceOf1)
}

func TestTheHypergraphOptimizerLocksNoGapInTheSideTables(t *testing.T) {
	d := bank(t)
	rig.Need(t, d.Server, rig.Hypergraph)
	d.Doubt("t", withdraw)
	c := d.Proxy(impatient).Do(string(rig.Hypergraph), "BEGIN")
	for range 2 {
		c.Want("1 affected", "UPDATE account SET balance = balance * 2 WHERE id = 1")
	}
	d.Doubt("u", "UPDATE account SET balance = 1 WHERE id = 3")
	c.Do("COMMIT")
	d.Decide("t", true)
	c.Want("360", balanceOf1)
}

func TestAValueThatIsClampedInOneOutcomeWaits(t *testing.T) {
	d := schema(t, "CREATE TABLE gauge (id INT PRIMARY KEY, n TINYINT)", "INSERT INTO gauge VALUES (1, 10)")
	d.Doubt("t", "UPDATE gauge SET n = 100")
	c := d.Proxy()
	c.Waits("UPDATE IGNORE gauge SET n = n + 50")
	c.Do("SET sql_mode = ''").Waits("UPDATE gauge SET n = n + 50")
	c.Want("1 affected", "UPDATE gauge SET n = n + 500")
	c.Want("1", "SELECT @@warning_count")
}

func TestPartialDatesSurviveARead(t *testing.T) {
	d := schema(t, "CREATE TABLE person (id INT PRIMARY KEY, born DATE, visits INT)", "SET sql_mode = ''",
		"INSERT INTO person VALUES (1, '1971-03-00', 0), (2, '1971-04-00', 0), (3, '1971-00-00', 0)")
	d.Doubt("t", "UPDATE person SET visits = 5 WHERE id = 1")
	c := d.Proxy(impatient).Do("UPDATE person SET visits = visits + 1 WHERE id = 1", "SET sql_mode = 'TRADITIONAL'")
	c.Want("1971-00-00; 1971-03-00; 1971-04-00", "SELECT CONCAT(born) FROM person WHERE visits * 1 < (SELECT 9)")
}

func TestAWideConnectionCharacterSet(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy().Do("SET character_set_connection = utf16", "UPDATE account SET balance = balance + 1 WHERE id = 1")
	c.Waits("SELECT balance FROM account")
	c.Want("3", "SELECT COUNT(*) FROM account WHERE balance >= 0")
}

func TestAUniqueDayThatDependsOnTheTimeZone(t *testing.T) {
	d := schema(t, "CREATE TABLE report (id INT PRIMARY KEY, made TIMESTAMP NULL, day DATE AS (DATE(made)) VIRTUAL, UNIQUE (day))")
	d.Doubt("t", "INSERT INTO report (id, made) VALUES (1, '2024-06-10 12:00:00')")
	const sameDay = "INSERT INTO report (id, made) VALUES (2, '2024-06-10 01:00:00')"
	d.Proxy("time_zone='%2B07:17'").Waits(sameDay)
	d.Proxy().Waits(sameDay)
	d.Decide("t", true)
	d.Direct().Await("1", "SELECT id FROM report")
}

// The write may wait, or fail as the table was opened under another mode. It must not leave a version that cannot be folded.
func TestAVersionThatOnlyItsWritersModeComputes(t *testing.T) {
	rig.Need(t, rig.Shared(t).Server, "SET sql_mode = 'TIME_TRUNCATE_FRACTIONAL'")
	d := schema(t, "CREATE TABLE lap (id INT PRIMARY KEY, n INT, took TIME(3), whole TIME AS (took) STORED)", "INSERT INTO lap (id, n) VALUES (1, 1)")
	d.Doubt("t", "UPDATE lap SET n = 2")
	d.Proxy(impatient, "sql_mode='TIME_TRUNCATE_FRACTIONAL'").Result("UPDATE lap SET took = '00:01:00.9' WHERE id = 1")
	d.Decide("t", true)
	d.Direct().Await("2", "SELECT n FROM lap")
}

func TestOnlyAConstantThatIsRoundedCostsTheTaggedRoute(t *testing.T) {
	d := bank(t, "ALTER TABLE account ADD seen DATETIME, ADD KEY (seen)")
	d.Doubt("t", withdraw)
	c := d.Proxy().Do("SET @whole = 1, @broken = 1.4")
	for filter, route := range map[string]string{
		"id = @whole": "tagged", "id = 1e0": "tagged", "id IN (1, '1234567890123456789')": "tagged",
		"seen BETWEEN '2020-01-01 00:00:00.1' AND '2020-01-01 23:59:59.999999'": "tagged",
		"seen = NOW()": "tagged", "seen = @unset": "tagged", "balance = 1.4": "tagged",
		"id = @broken": "by outcome", "id = 1.4": "by outcome", "seen = NOW() + INTERVAL 1 MICROSECOND": "by outcome",
	} {
		wantRoute(t, c, "UPDATE account SET balance = 0.5 WHERE "+filter, route, "")
	}
}
