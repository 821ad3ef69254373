package xa_test

import (
	"regexp"
	"testing"

	"github.com/go-mysql-org/go-mysql/client"
	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

func TestADeadlocksVictimCanRollItsBranchBack(t *testing.T) {
	t.Parallel()
	d := bank(t, rig.Shared(t))
	d.Doubt("x", withdraw)
	y := d.Xid("y")
	victim := d.Proxy().Do("XA START "+y, "SELECT * FROM account WHERE id = 2 FOR UPDATE")
	// The heavier transaction survives.
	winner := d.Proxy().Do("BEGIN", "UPDATE account SET balance = 0 WHERE id = 3", "INSERT INTO account VALUES (4, 0), (5, 0), (6, 0), (7, 0)")
	won := make(chan string)
	go func() { won <- winner.Result("UPDATE account SET balance = 0 WHERE id = 2") }()
	victim.Want("error 1213", "SELECT * FROM account WHERE id = 3 FOR UPDATE")
	<-won
	winner.Do("ROLLBACK")

	if got := victim.Result(double); got != "error 1399" && got != "error 1614" {
		t.Errorf("a write to the key in doubt: %s", got)
	}
	victim.Result("XA END " + y) // MySQL 5.7 needs it, though it answers with an error
	victim.Do("XA ROLLBACK "+y).Want("1 affected", double)
	d.Decide("x", true)
	victim.Want("180", balance)
}

func TestADecisionOutlastsAGlobalReadLock(t *testing.T) {
	t.Parallel()
	d := bank(t, newSite(t).Start(t))
	d.Doubt("x", withdraw)
	backup, decider := d.Direct().Do("FLUSH TABLES WITH READ LOCK"), d.Proxy()
	decided := make(chan string)
	go func() { decided <- decider.Result("XA COMMIT " + d.Xid("x")) }()
	// The second is a try after one that has timed out.
	const blocked = "SELECT time FROM information_schema.processlist WHERE info LIKE 'UPDATE _bst.transactions%'"
	backup.Await("0", blocked)
	backup.Do("DO SLEEP(1.5)").Await("0", blocked)
	backup.Do("UNLOCK TABLES")
	if got := <-decided; got != "" {
		t.Fatalf("XA COMMIT: %s", got)
	}
	decider.Want("90", balance)
}

func TestRepliesReportTheirCommitsAndNoTransactionOfTheProxys(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, "--log-bin=binlog", "--loose-gtid-mode=ON", "--loose-enforce-gtid-consistency=ON").Start(t)
	d := bank(t, site)
	track, gtid := "session_track_gtids = OWN_GTID", regexp.MustCompile(`[0-9a-f]{12}:\d+$`)
	if d.Has("DO @@last_gtid") {
		track, gtid = "session_track_system_variables = 'last_gtid,in_transaction'", regexp.MustCompile(`last_gtid.0-1-\d+$`)
	}
	d.Doubt("x", withdraw)
	conn, err := client.Connect(d.Addr, testbed.App.User, testbed.App.Password, d.Name, func(c *client.Conn) error {
		c.UnsetCapability(mysql.CLIENT_QUERY_ATTRIBUTES)
		return c.SetCapability(mysql.CLIENT_SESSION_TRACK)
	})
	if err != nil {
		t.Fatal(err)
	}
	c := &observer{conn, t, asText}
	defer c.hangUp()
	send := func(sql string) []byte { return c.command(append([]byte{mysql.COM_QUERY}, sql...)) }
	send("SET session_track_transaction_info = STATE, " + track)

	const plainWrite = "UPDATE account SET balance = balance + 1 WHERE id = 2"
	open := regexp.MustCompile(`[TI][\w]{7}$|[TI]_[\w]{6}|in_transaction.(ON|1)`)
	for _, sql := range []string{plainWrite, double, double + " LIMIT 1", "XA COMMIT " + d.Xid("x")} {
		if reply := send(sql); !gtid.Match(reply) || open.Match(reply) {
			t.Errorf("%s: %q", sql, reply)
		}
	}
	d.Doubt("y", withdraw)
	send("SET autocommit = 0")
	if reply := send(double); gtid.Match(reply) || !open.Match(reply) {
		t.Errorf("within a transaction: %q", reply)
	}
}
