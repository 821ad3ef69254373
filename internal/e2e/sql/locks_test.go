package sql_test

import (
	"testing"

	"bstproxy/internal/e2e/rig"
)

func TestALockMakesReadsOfItsLastHolderCertain(t *testing.T) {
	for name, c := range map[string]struct{ branchLocks, readerLocks string }{
		"the row itself":        {withdraw, "SELECT id FROM account WHERE id = 1 FOR UPDATE"},
		"the row, shared":       {withdraw, "SELECT id FROM account WHERE id = 1 LOCK IN SHARE MODE"},
		"another of its rows":   {"UPDATE account SET balance = 7 WHERE id = 2", "UPDATE account SET owner = 'x' WHERE id = 2"},
		"a row by another key":  {"SELECT id FROM account WHERE owner = 'bob' FOR UPDATE", "SELECT id FROM account WHERE id = 2 FOR UPDATE"},
		"a parent as a mutex":   {"SELECT id FROM office WHERE id = 1 FOR UPDATE", "SELECT id FROM office WHERE id = 1 FOR UPDATE"},
		"a mutex without BST":   {"SELECT * FROM mutex FOR UPDATE", "UPDATE mutex SET n = n + 1"},
		"a foreign key's check": {"INSERT INTO desk VALUES (1, 1)", "SELECT id FROM office WHERE id = 1 FOR UPDATE"},
		"a gap":                 {"SELECT id FROM office WHERE id = 5 FOR UPDATE", "INSERT INTO office VALUES (5)"},
	} {
		t.Run(name, func(t *testing.T) {
			d := bank(t, offices...)
			d.Doubt("t", c.branchLocks, "UPDATE account SET balance = 90 WHERE id = 1")
			reader := d.Proxy().Do("BEGIN", c.readerLocks)
			reader.Want("ada", "SELECT owner FROM account WHERE id = 1")
			balance := background(d, reader, balanceOf1)
			d.Decide("t", true)
			if got := <-balance; got != "90" {
				t.Errorf("the balance is %s", got)
			}
		})
	}
}

var offices = []string{
	"CREATE TABLE office (id INT PRIMARY KEY)", "INSERT INTO office VALUES (1), (2)", "CREATE TABLE mutex (n INT)", "INSERT INTO mutex VALUES (0)",
	"CREATE TABLE desk (id INT PRIMARY KEY, office INT, FOREIGN KEY (office) REFERENCES office (id))",
}

func TestLocksThatTheBranchCannotHaveHeldCostNoWait(t *testing.T) {
	d := bank(t, offices...)
	d.Doubt("t", withdraw, "INSERT INTO desk VALUES (1, 1)")
	c := d.Proxy(impatient).Do("BEGIN")
	for _, statement := range []string{
		"SELECT * FROM account", "UPDATE account SET balance = 1 WHERE id = 2", "UPDATE mutex SET n = 1", "INSERT INTO desk VALUES (2, 1)",
		"SELECT * FROM office LOCK IN SHARE MODE",
	} {
		c.Do(statement).Want("100", balanceOf1)
	}
	c.Do("COMMIT", "BEGIN", "SELECT id FROM account WHERE id = 1 FOR UPDATE", "COMMIT").Want("100", balanceOf1)
}

func TestAnyLockCountsOnceTheBranchsAreForgotten(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t).Start(t)
	d := site.Schema(t, append([]string{"CREATE TABLE account (id INT PRIMARY KEY, balance INT)", "INSERT INTO account VALUES (1, 100)"}, offices...)...)
	d.Doubt("t", "SELECT * FROM mutex FOR UPDATE", withdraw)
	site.Start(t)
	c := d.Proxy().Do("BEGIN")
	c.Want("100", balanceOf1)
	c.Do("SELECT * FROM mutex FOR UPDATE").Waits(balanceOf1)
}

func TestATransactionDoesNotGuessAtItsOwnWrite(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy().Do("BEGIN", "UPDATE account SET balance = balance + 100 WHERE id = 1")
	c.Waits(balanceOf1)
	d.Decide("t", true)
	c.Want("190", balanceOf1)
}

func TestAnUpsertAfterASnapshot(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	c := d.Proxy(impatient).Do("SELECT * FROM account", "SET sql_mode = DEFAULT") // so its settings are read twice
	c.Do("BEGIN", "SELECT * FROM account WHERE id = 2", "UPDATE account SET balance = 0 WHERE id = 2")
	c.Want("2 affected", "INSERT INTO account (id, balance) VALUES (1, 0) ON DUPLICATE KEY UPDATE balance = balance + 1")
	c.Want("2 affected", "INSERT INTO account (id, balance) SELECT 3, balance FROM account a WHERE a.id = 1 ON DUPLICATE KEY UPDATE account.balance = a.balance")
	c.Do("COMMIT")
	d.Decide("t", true)
	c.Want("91; 0; 91", "SELECT balance FROM account ORDER BY id")
}

// Had the branch stayed prepared, the write would wait, and then fail just if that commits.
func TestSnapshotIsolationStillStopsALostUpdate(t *testing.T) {
	for _, readsFirst := range []bool{false, true} {
		for commit, want := range map[bool]string{true: "error 1020", false: "1 affected"} {
			t.Run("", func(t *testing.T) {
				d := bank(t)
				rig.Need(t, d.Server, rig.SnapshotIsolation)
				c := d.Proxy("innodb_snapshot_isolation=ON").Do("BEGIN")
				if readsFirst {
					c.Want("100", balanceOf1)
				}
				d.Doubt("t", withdraw)
				c.Want("100", balanceOf1)
				c.Want("1 affected", "UPDATE account SET balance = 1 WHERE owner = 'bob'")
				write := background(d, c, "UPDATE account SET balance = 101 WHERE id = 1")
				d.Decide("t", commit)
				if got := <-write; got != want {
					t.Errorf("got %s, want %s", got, want)
				}
			})
		}
	}
}

func TestSnapshotIsolationSeesAWriteToAnyVersion(t *testing.T) {
	d := bank(t)
	rig.Need(t, d.Server, rig.SnapshotIsolation)
	d.Doubt("t", withdraw)
	c := d.Proxy("innodb_snapshot_isolation=ON").Do("BEGIN", "SELECT * FROM account WHERE id = 2")
	d.Proxy().Do("SET bst_reads = 'possible'", "UPDATE account SET owner = 'eve' WHERE id = 1 AND balance = 90")
	c.Want("error 1020", "UPDATE account SET owner = 'mal' WHERE id = 1")
}

func TestAWaiterForAMutexDoesNotReadAroundItsHolder(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t)
	site.Args = append(site.Args, "--grace", "300ms")
	d := site.Start(t).Schema(t, append([]string{"CREATE TABLE account (id INT PRIMARY KEY, balance INT)", "INSERT INTO account VALUES (1, 100)"}, offices...)...)
	for range 3 {
		waiter := d.Proxy("multiStatements=true").Do("BEGIN")
		d.Prepare("t", "SELECT * FROM office FOR UPDATE", withdraw).Close()
		waiter.Do("SELECT * FROM office FOR UPDATE; SELECT * FROM mutex").Waits(balanceOf1)
		waiter.Do("ROLLBACK")
		d.Decide("t", false)
	}
}

func TestTheLockOfAFailedFirstStatementCounts(t *testing.T) {
	d := bank(t, offices...)
	d.Doubt("t", "SELECT * FROM office FOR UPDATE", withdraw)
	c := d.Proxy("autocommit=0")
	c.Want("error 1062", "INSERT INTO office VALUES (1)")
	c.Waits(balanceOf1)
}
