package rules_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

const snapshotIsolation = "innodb_snapshot_isolation=1"

func TestASlotThatWasUsedSinceTheSnapshotIsNoConflict(t *testing.T) {
	d := bank(t)
	rig.Need(t, d.Server, rig.SnapshotIsolation)
	c, other := d.Proxy(snapshotIsolation).Do("BEGIN", "SELECT * FROM booking"), d.Proxy()
	for flight := 1; flight <= 300; flight++ { // more than there are slots
		other.Do(book(flight, flight, 100))
	}
	c.Want("1 affected", book(301, 7, 80))
	fails(t, c, book(302, 7, 1), "`capacity`")
	c.Do("COMMIT").Want("180", "SELECT SUM(seats) FROM booking WHERE flight = 7")
}

func TestWaitingForAGroupIsNoConflict(t *testing.T) {
	d := bank(t)
	rig.Need(t, d.Server, rig.SnapshotIsolation)
	c := d.Proxy(snapshotIsolation).Do("BEGIN", "SELECT * FROM booking")
	ahead := d.Proxy().Do("BEGIN", book(1, 7, 100))
	done := later(c, book(2, 7, 80))
	awaitQueued(d.Direct(), 1)
	ahead.Do("COMMIT")
	if got := <-done; got != "1 affected" {
		t.Errorf("the insert got %s", got)
	}
	c.Do("COMMIT").Want("180", "SELECT SUM(seats) FROM booking")
}

func TestACheckedStatementKeepsTheServersOwnConflict(t *testing.T) {
	d := bank(t)
	rig.Need(t, d.Server, rig.SnapshotIsolation)
	const raise = "UPDATE booking SET seats = seats + 1 WHERE id = 1"
	other := define(d, "CREATE PROCEDURE raises() "+raise).Do(book(1, 7, 10))
	for _, statement := range []string{raise, "CALL raises()"} {
		c := d.Proxy(snapshotIsolation).Do("BEGIN", book(2, 8, 1), "SELECT * FROM booking")
		other.Do(raise)
		c.Want("error 1020", statement)
		c.Do("COMMIT")
	}
	other.Want("1,12", "SELECT id, seats FROM booking")
}
