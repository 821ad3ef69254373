package rules_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestAConstraintIsVerifiedBeforeItIsEnforced(t *testing.T) {
	site := rig.NewSite(t)
	direct := rig.Dial(t, site.Server.Addr(), "?multiStatements=true").Do(schema,
		"INSERT INTO booking VALUES (1, 7, 100, ''), (2, 7, 100, ''), (3, 8, 100, ''), (4, 9, -1, '')", "INSERT INTO address VALUES (1, 'a', 'Ulm'), (2, 'A', 'Bonn')",
		"INSERT INTO employee VALUES (1, 5)", "INSERT INTO shift VALUES (1, 1, 0, 8), (2, 1, 4, 9)", "INSERT INTO entry VALUES (1, 'a', 0.4)")
	d := site.Start(t).Existing(t, "bank")
	d.Doubt("a", "INSERT INTO booking VALUES (5, 8, 81, '')")
	refused := func(constraints string, parts ...string) {
		t.Helper()
		configure(t, site, constraints)
		err := site.TryStart()
		for _, part := range parts {
			if err == nil || !strings.Contains(err.Error(), part) {
				t.Errorf("%s\n got: %v\nwant an error with %q", constraints, err, part)
			}
		}
	}
	refused(constraints, "constraint positive", "id = 4", "flight = 7; flight = 8 (perhaps, by the outcome of T", "zip = 'a'", "dept = 5", "('1', '2')", "account = 'a'")
	for constraint, want := range map[string]string{
		`table: bank.nothing, check: "a > 0"`:                                                                 "bank.nothing does not exist",
		`table: bank.booking, check: "nothing > 0"`:                                                           "Unknown column",
		`table: bank.booking, check: "seats > 0) OR (1"`:                                                      "not understood",
		`table: bank.booking, check: "seats > RAND()"`:                                                        "rows alone",
		`table: bank.booking, check: "seats IN (SELECT id FROM other)"`:                                       "no subquery",
		`table: bank.booking, sum: note, at_most: 1`:                                                          "only integers and decimals",
		`table: bank.booking, columns: note, references: bank.other, referenced_columns: id`:                  "one type",
		`table: bank.share, columns: owner, references: bank.owner, referenced_columns: id, deferrable: true`: "native foreign key",
		`query: "SELECT 1 FROM booking"`:                                                                      "with its schema",
	} {
		refused(" [{name: odd, "+constraint+"}]", "constraint odd", want)
	}
	site.Env = nil
	site.Start(t)
	d.Decide("a", false)
	d.Proxy().Do("DELETE FROM booking WHERE id IN (2, 4)", "DELETE FROM address", "DELETE FROM employee", "DELETE FROM shift", "DELETE FROM entry")
	direct.Do("XA START 'unseen'", "INSERT INTO booking VALUES (6, 8, 81, '')", "XA END 'unseen'", "XA PREPARE 'unseen'").Close()
	reason := "a prepared transaction has written bank.booking"
	if rig.Has(t, site.Server, rig.DetachOnPrepare) { // there it keeps its metadata locks too
		reason = "bank.booking needs the triggers of BST, but: its triggers wait for the transactions that are using it to end"
	}
	refused(constraints, reason)
	d.Direct().Do("XA ROLLBACK 'unseen'")
	c := site.Start(t).Existing(t, "bank").Proxy()
	fails(t, c, "INSERT INTO booking VALUES (6, 8, 81, '')", "`capacity`")

	c.Do("ALTER TABLE booking DROP flight")
	fails(t, c, "INSERT INTO booking (seats) VALUES (1)", "`capacity` cannot be checked", "no column `flight`")
	c.Do("ALTER TABLE booking ADD flight INT DEFAULT 1")
	if status := c.Result("SHOW BST CONSTRAINTS"); !strings.Contains(status, "violated") || !strings.Contains(status, "flight = 1") {
		t.Errorf("after the table was altered: %s", status)
	}
}

// A table that has only constraints keeps its prepared branches, and their claims outlive a crash.
func TestAPreparedBranchKeepsItsGroupsThroughACrash(t *testing.T) {
	site := rig.NewSite(t)
	site.Args = nil
	rig.Dial(t, site.Server.Addr(), "?multiStatements=true").Do(schema)
	configure(t, site, constraints)
	d := site.Start(t).Existing(t, "bank")
	d.Prepare("a", "INSERT INTO booking VALUES (1, 7, 100, '')").Close()
	d.AwaitState("a", "prepared", "BST was off")
	const second = "INSERT INTO booking VALUES (2, 7, 100, '')"
	d.Proxy().Waits(second)
	site.Crash(t)
	d.Proxy().Waits(second)
	d.Decide("a", true)
	fails(t, d.Proxy(), second, "`capacity`")
	d.Proxy().Do("INSERT INTO booking VALUES (2, 7, 80, '')")
}
