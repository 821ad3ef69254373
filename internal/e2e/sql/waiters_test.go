package sql_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
)

func TestTerminationFinishesAmidInsertsAndStatusQueries(t *testing.T) {
	site := rig.NewSite(t).Start(t)
	d := site.Schema(t, "CREATE TABLE hot (id INT AUTO_INCREMENT PRIMARY KEY, n INT)", "INSERT INTO hot VALUES (1, 0)",
		"CREATE TABLE big (id INT PRIMARY KEY, n INT)", "INSERT INTO big VALUES (0, 0)")
	direct := d.Direct()
	for i := range 13 { // enough rows for a sweep to fall within their staging
		direct.Do(fmt.Sprintf("INSERT INTO big SELECT id + %d, 0 FROM big", 1<<i))
	}
	d.Doubt("t", "UPDATE hot SET n = 1")
	var clients sync.WaitGroup
	defer clients.Wait()
	defer site.KillProxy()
	repeat := func(statement string) {
		c := d.Proxy()
		clients.Go(func() {
			for ; ; time.Sleep(20 * time.Millisecond) {
				if _, err := c.Rows(statement); err != nil {
					return
				}
			}
		})
	}
	for range 10 { // more than the proxy has connections to lend
		repeat("INSERT INTO hot (n) VALUES (1)")
	}
	repeat("UPDATE hot SET n = n + 1 WHERE id = 1") // leaves versions to sweep
	repeat("XA RECOVER")
	d.Prepare("big", "UPDATE big SET n = 1").Close()
	direct.Await("terminated; terminated", "SELECT state FROM _bst.transactions")
}

func TestBranchIsTerminatedThoughOthersQueueForItsSettledKey(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	direct := d.Direct()
	queue := func(c *rig.Conn) <-chan string {
		id, result := c.Result("SELECT CONNECTION_ID()"), make(chan string, 1)
		go func() { result <- c.Result(withdraw) }()
		direct.Await("1", "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE '%FOR UPDATE' AND id = "+id)
		return result
	}
	settler := d.Proxy().Do("BEGIN", "UPDATE account SET balance = 70 WHERE id = 1")
	branch := d.Proxy().Do("XA START " + d.Xid("b"))
	first, second := queue(branch), queue(d.Proxy("innodb_lock_wait_timeout=2"))
	settler.Do("COMMIT")
	<-first
	branch.Do("XA END "+d.Xid("b"), "XA PREPARE "+d.Xid("b")).Close()
	select {
	case got := <-second:
		if got != "1 affected" {
			t.Errorf("the queued update: %s", got)
		}
	case <-time.After(5 * time.Second):
		t.Error("the queued update has neither run nor timed out")
		d.Decide("b", false)
		<-second
	}
}

func TestWaiterWakesAndHoldsNoLockMeanwhile(t *testing.T) {
	for _, statement := range []string{"UPDATE account SET owner = 'x' WHERE id = 1 AND balance < 95", "SELECT 'x' FROM account WHERE id = 1 AND balance < 95 FOR UPDATE"} {
		t.Run(statement, func(t *testing.T) {
			d := bank(t)
			id := d.Doubt("t", withdraw)
			c := d.Proxy().Do("BEGIN", "UPDATE account SET balance = 1 WHERE id = 3")
			connection := c.Result("SELECT CONNECTION_ID()")
			result := background(d, c, statement)
			if reason := d.AwaitWaiting(connection); !strings.Contains(reason, id) {
				t.Errorf("the reason %q does not name %s", reason, id)
			}
			d.Proxy("innodb_lock_wait_timeout=5").Want("1 affected", "UPDATE account SET balance = balance + 1 WHERE id = 1")
			d.Decide("t", true)
			if got := <-result; got != "1 affected" && got != "x" {
				t.Errorf("after the decision: %s", got)
			}
			c.Do("COMMIT").Want("91; 50; 1", "SELECT balance FROM account ORDER BY id")
		})
	}
}

func TestStatementsThatWaitedForTheBranchGoOnAfterItsTermination(t *testing.T) {
	d := bank(t)
	branch := d.Proxy().Do("XA START "+d.Xid("t"), withdraw, "XA END "+d.Xid("t"))
	statements := []string{double, "UPDATE IGNORE account SET balance = balance * 2 WHERE id = 1", "INSERT INTO account VALUES (1, '', 0) ON DUPLICATE KEY UPDATE balance = balance * 2"}
	results := make(chan string)
	for _, statement := range statements {
		c := d.Proxy()
		go func() { results <- c.Result(statement) }()
	}
	open := d.Proxy().Do("BEGIN", "UPDATE account SET balance = 7 WHERE id = 3")
	go func() { results <- open.Result(double) + open.Result("COMMIT") }()
	direct := d.Direct()
	direct.Await("4", "SELECT COUNT(*) FROM information_schema.processlist WHERE db = DATABASE() AND info LIKE '%* 2%' AND id <> CONNECTION_ID()")
	branch.Do("XA PREPARE " + d.Xid("t"))
	for range len(statements) + 1 {
		if got := <-results; !strings.HasSuffix(got, " affected") || got == "0 affected" {
			t.Errorf("a waiter got %s", got)
		}
	}
	branch.Do("XA COMMIT "+d.Xid("t")).Want("1440; 50; 7", "SELECT balance FROM account ORDER BY id")
}

func TestLockingReadsByOutcomeShareTheirRows(t *testing.T) {
	d := bank(t)
	d.Doubt("t", withdraw)
	for range 2 {
		c := d.Proxy(impatient).Do("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "BEGIN")
		c.Want("1", "SELECT id FROM account ORDER BY balance DESC LIMIT 1")
	}
}
