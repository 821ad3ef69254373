package routing_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed/cluster"
)

func TestEveryWayToEndATransactionEndsItEverywhere(t *testing.T) {
	for _, c := range []struct {
		begin, end string
		commits    bool
	}{
		{"BEGIN", "COMMIT", true},
		{"BEGIN", "ROLLBACK", false},
		{"START TRANSACTION READ WRITE", "COMMIT WORK", true},
		{"SET autocommit = 0", "COMMIT", true},
		{"SET autocommit = 0", "ROLLBACK", false},
		{"SET autocommit = 0", "SET autocommit = 1", true},
		{"COMMIT AND CHAIN", "COMMIT AND NO CHAIN", true},
		{"BEGIN", "BEGIN", true},
		{"BEGIN", "DROP TABLE IF EXISTS HERE_more", true},
		{"BEGIN", "DROP TABLE IF EXISTS THERE_more", true},
		{"SET autocommit = 0", "DROP TABLE IF EXISTS THERE_more", true},
		{"SET autocommit = 0", "ANALYZE TABLE THERE", true},
		{"BEGIN", "ANALYZE TABLE HERE", true},
		{"BEGIN", "ANALYZE TABLE THERE", true},
		{"BEGIN", "LOCK TABLES HERE READ; UNLOCK TABLES", true},
		{"PREPARE s FROM 'ROLLBACK'; BEGIN", "EXECUTE s", false},
		{"PREPARE s FROM 'COMMIT'; BEGIN", "EXECUTE s", true},
	} {
		for _, work := range [][]string{{debit, credit}, {credit, debit}} {
			t.Run(c.begin+" "+work[0][7:12]+" "+c.end, func(t *testing.T) {
				s := newShop(t)
				client := s.do(s.client("?multiStatements=true"), c.begin, work[0], work[1])
				s.Direct(t, "hq").Want("100", "SELECT n FROM "+s.name+" WHERE id = 1")
				if s.do(client, c.end); c.commits {
					s.balances("90", "110")
				} else {
					s.balances("100", "100")
				}
			})
		}
	}
}

func TestASetThatCommitsRunsOnce(t *testing.T) {
	s := newShop(t)
	s.do(s.client(""), "SET @v = 0, autocommit = 0", debit, credit, "SET @v = @v + 1, autocommit = 1").Want("1", "SELECT @v")
	s.balances("90", "110")
}

func TestHangingUpRollsBackEverywhere(t *testing.T) {
	s := newShop(t)
	s.do(s.client(""), "BEGIN", debit, credit).Close()
	s.balances("100", "100")
}

func TestAStatementThatFailsLeavesTheTransactionOpen(t *testing.T) {
	s := newShop(t)
	c := s.do(s.client(""), "BEGIN", debit, credit)
	s.want(c, "error 1062", "INSERT INTO THERE (id, n) VALUES (1, 0)")
	s.want(c, "error 1064", "CREATE TABLE THERE_more (")
	s.want(c, "error 1064", "CREATE TABLE HERE_more (;")
	s.want(c, "error 1235", "CREATE TABLE THERE_more LIKE HERE")
	s.want(c, "error 1064", "COMMIT SOON")
	s.want(c, "error 1400", "XA START 'x'")
	s.do(c, "ROLLBACK")
	s.balances("100", "100")
}

func TestChainKeepsTheLevelAndSpansSitesAgain(t *testing.T) {
	s := newShop(t)
	c := s.do(s.client(""), "SET completion_type = 'CHAIN'", "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "BEGIN", debit, credit, "COMMIT")
	s.want(c, "100", "SELECT n FROM THERE WHERE id = 2")
	s.want(c, "100", "SELECT n FROM HERE WHERE id = 2")
	for _, site := range []string{"store", "hq"} {
		s.Direct(t, site).Waits("UPDATE " + s.name + " SET n = 0 WHERE id = 2")
	}
	s.do(c, debit, credit, "ROLLBACK AND NO CHAIN")
	s.balances("90", "110")
}

func TestSavepointsReachSitesThatJoinLater(t *testing.T) {
	s := newShop(t)
	c := s.do(s.client(""), "BEGIN", debit, "SAVEPOINT `a b`", "SAVEPOINT gone", "RELEASE SAVEPOINT gone", credit, "SAVEPOINT b", credit, debit, "ROLLBACK TO B")
	s.want(c, "110", "SELECT n FROM THERE WHERE id = 1")
	s.do(c, "ROLLBACK TO SAVEPOINT `a b`")
	s.want(c, "100", "SELECT n FROM THERE WHERE id = 1")
	s.want(c, "error 1305", "ROLLBACK TO b")
	s.do(c, credit, credit, "COMMIT")
	s.balances("90", "120")
}

func TestADeadlockAtOneSiteRollsBackAtAll(t *testing.T) {
	for victim, table := range map[string]string{"store": "HERE", "hq": "THERE"} {
		t.Run(victim, func(t *testing.T) {
			s := newShop(t)
			c := s.do(s.client(""), "BEGIN", debit, credit)
			// The server rolls back the lighter of the two.
			rival := s.do(s.Direct(t, victim), "BEGIN", "UPDATE "+table+" SET n = 0 WHERE id = 2", "INSERT INTO "+table+" (n) VALUES (1)"+strings.Repeat(", (1)", 50))
			done := make(chan string)
			go func() { done <- rival.Result(s.sql("SELECT n FROM " + table + " WHERE id = 1 FOR UPDATE")) }()
			s.want(c, "error 1213", "UPDATE "+table+" SET n = 0 WHERE id = 2")
			if got := <-done; got != "100" {
				t.Errorf("the rival read %s", got)
			}
			rival.Do("ROLLBACK")
			s.do(c, "COMMIT")
			s.balances("100", "100")
			s.do(c, "BEGIN", debit, credit, "COMMIT")
			s.balances("90", "110")
		})
	}
}

func TestADeadlockAcrossSitesEndsInATimeout(t *testing.T) {
	s := newShop(t)
	first := s.do(s.client(""), "SET innodb_lock_wait_timeout = 1", "BEGIN", debit)
	second := s.do(s.Dial(t, "hq", ""), "BEGIN", credit)
	done := make(chan string)
	go func() { done <- second.Result(s.sql(debit)) }()
	s.want(first, "error 1205", credit)
	first.Do("ROLLBACK")
	if got := <-done; got != "1 affected" {
		t.Fatalf("the other transaction got %s", got)
	}
	second.Do("COMMIT")
	s.balances("90", "110")
}

func TestAProcedureCannotCommitOneSiteAlone(t *testing.T) {
	s := ownShop(t)
	c := s.do(s.client(""), "CREATE PROCEDURE HERE_p() BEGIN "+debit+"; COMMIT; END", "CREATE PROCEDURE THERE_p() BEGIN "+credit+"; COMMIT; END")
	s.do(c, "BEGIN", credit)
	s.want(c, "error 1399", "CALL HERE_p()")
	s.want(c, "error 1399", "CALL THERE_p()")
	s.do(c, "ROLLBACK")
	s.balances("100", "100")
	// On one site it works as ever.
	s.do(c, "BEGIN", "CALL HERE_p()", "SET autocommit = 0", "CALL HERE_p()", "ROLLBACK", "SET autocommit = 1", "CALL THERE_p()")
	s.balances("80", "110")
}

func TestATransactionThatCannotBePreparedOnlyReadsElsewhere(t *testing.T) {
	s := newShop(t)
	c := s.client("")
	for begin, because := range map[string]string{"START TRANSACTION READ ONLY": "READ ONLY", "START TRANSACTION WITH CONSISTENT SNAPSHOT": "CONSISTENT SNAPSHOT"} {
		s.want(c.Do(begin), "100", "SELECT n FROM THERE WHERE id = 1")
		s.refused(c, 1792, because, credit)
		c.Do("COMMIT")
	}
	s.refused(c.Do("XA START 'x'"), 1400, "XA transaction", credit)
	s.do(c, "XA END 'x'", "XA ROLLBACK 'x'", credit)
	s.balances("100", "110")
}

func prepares(c *rig.Conn) (n int) {
	_, _ = fmt.Sscanf(c.Result("SHOW GLOBAL STATUS LIKE 'Com_xa_prepare'"), "Com_xa_prepare,%d", &n) // the caller's sums would be off
	return n
}

// Only a site that has written prepares, and only if another has too.
func TestWhoPrepares(t *testing.T) {
	c := rig.NewCluster(t, cluster.Options{Data: []string{"store", "hq", "depot"}, Timeout: 20 * time.Second})
	s := shopIn(t, c)
	s.client("").Do("CREATE TABLE depot.t (id INT PRIMARY KEY, n INT)", "INSERT INTO depot.t VALUES (1, 0)")
	const restock = "UPDATE depot.t SET n = n + 1"
	for _, protocol := range []string{"2pc", cluster.PresumedCommit, "clcp"} {
		c.SetProtocol(protocol)
		if err := c.Restart(t.Context()); err != nil {
			t.Fatal(err)
		}
		client, servers := s.client(""), []*rig.Conn{c.Direct(t, "store"), c.Direct(t, "hq"), c.Direct(t, "depot")}
		for _, test := range []struct {
			want string
			work []string
		}{
			{"000", []string{debit}},
			{"000", []string{credit}},
			{"000", []string{debit, "SELECT * FROM THERE"}},
			{"000", []string{debit, "SELECT * FROM THERE FOR UPDATE"}},
			{"000", []string{"SELECT * FROM HERE FOR UPDATE", credit}},
			{"000", []string{debit, "UPDATE THERE SET n = 0 WHERE id = 7"}},
			{"110", []string{debit, credit}},
			{"110", []string{debit, credit, "SELECT * FROM depot.t FOR UPDATE"}},
			{"011", []string{"SELECT * FROM HERE FOR UPDATE", credit, restock}},
			{"011", []string{credit, restock}},
			{"111", []string{debit, credit, restock}},
		} {
			got, before := "", []int{prepares(servers[0]), prepares(servers[1]), prepares(servers[2])}
			s.do(s.do(client.Do("BEGIN"), test.work...), "COMMIT").Want("", "SHOW WARNINGS")
			for i, server := range servers {
				got += fmt.Sprint(prepares(server) - before[i])
				server.Do("SET innodb_lock_wait_timeout = 5", "SELECT * FROM "+[]string{s.name, s.name, "t"}[i]+" FOR UPDATE")
			}
			if got != test.want {
				t.Errorf("%s: %q: prepares at store, hq and depot: got %s, want %s", protocol, test.work, got, test.want)
			}
		}
	}
	s.balances("-110", "310")
	c.Direct(t, "depot").Want("9", "SELECT n FROM t")
}

// What the transaction read under a lock may have changed once the lock was lost.
func TestALostReadLockKeepsTheOthersFromCommitting(t *testing.T) {
	s := newShop(t)
	c := s.do(s.client(""), "BEGIN", debit)
	s.want(c, "100", "SELECT n FROM THERE WHERE id = 1 FOR UPDATE")
	server := s.Direct(t, "hq")
	const holder = "SELECT trx_mysql_thread_id FROM information_schema.innodb_trx WHERE trx_rows_locked > 0 AND trx_rows_modified = 0 AND trx_query IS NULL"
	var id string
	rig.Eventually(t, "the server lists the transaction", func() bool {
		time.Sleep(110 * time.Millisecond) // it refreshes the list only after a pause
		id = server.Result(holder)
		return id != "" && !strings.Contains(id, ";")
	})
	server.Do("KILL " + id)
	s.refused(c, 1213, "lost its locks at site hq", "COMMIT")
	s.balances("100", "100")
}

func TestReadOnlyHoldsAtOtherSites(t *testing.T) {
	s := newShop(t)
	s.want(s.client("").Do("SET SESSION TRANSACTION READ ONLY"), "error 1792", credit)
	c := s.client("").Do("SET TRANSACTION READ ONLY")
	s.want(c, "error 1792", credit)
	s.want(c, "error 1792", debit)
	s.do(c, "SELECT * FROM THERE", credit, debit)
	// A refused write is not one that must be prepared.
	s.want(c.Do("START TRANSACTION READ ONLY"), "error 1792", credit)
	s.want(c, "error 1792", debit)
	c.Do("COMMIT")
	s.balances("90", "110")
}

func TestAnXATransactionStaysOneAfterADeadlock(t *testing.T) {
	s := newShop(t)
	c := s.do(s.client(""), "XA START 'lost'", debit)
	rival := s.do(s.Direct(t, "store"), "BEGIN", "UPDATE HERE SET n = 0 WHERE id = 2", "INSERT INTO HERE (n) VALUES (1)"+strings.Repeat(", (1)", 50))
	done := make(chan string)
	go func() { done <- rival.Result(s.sql(debit)) }()
	s.want(c, "error 1213", "UPDATE HERE SET n = 0 WHERE id = 2")
	<-done
	rival.Do("ROLLBACK")
	s.want(c, "error 1400", credit)
	s.want(c, "error 1399", "BEGIN")
	c.Result("XA END 'lost'") // it fails, but MySQL calls the branch active until then
	s.do(c, "XA ROLLBACK 'lost'", "BEGIN", debit, credit, "COMMIT")
	s.balances("90", "110")
}

func TestATransactionThatBeginsOnASystemTableCanSpanSites(t *testing.T) {
	s := newShop(t)
	s.do(s.client(""), "SET autocommit = 0", "SELECT COUNT(*) FROM mysql.innodb_table_stats", debit, credit, "COMMIT")
	s.balances("90", "110")
}

func TestSnapshotIsolationGoesAlongAndRollsBackAtAllSites(t *testing.T) {
	for victim, table := range map[string]string{"store": "HERE", "hq": "THERE"} {
		t.Run(victim, func(t *testing.T) {
			s := newShop(t)
			rig.Need(t, s.Site(victim).Server, rig.SnapshotIsolation)
			c, write := s.client(""), "UPDATE "+table+" SET n = n + 1 WHERE id = 2"
			overtaken := func(setting string) *rig.Conn {
				s.do(c, "SET innodb_snapshot_isolation = "+setting, "BEGIN", debit, credit, "SELECT * FROM "+table)
				s.do(s.Direct(t, victim), write)
				return c
			}
			s.want(overtaken("ON"), "error 1020", write)
			c.Do("COMMIT")
			s.balances("100", "100")
			s.want(overtaken("OFF"), "1 affected", write)
			c.Do("COMMIT")
			s.balances("90", "110")
		})
	}
}

func TestATimeoutThatRollsBackDoesSoAtAllSites(t *testing.T) {
	s := shopIn(t, rig.NewCluster(t, cluster.Options{
		Data: []string{"store", "hq"}, Timeout: 20 * time.Second, Grace: 10 * time.Millisecond, ServerArgs: []string{"--innodb-rollback-on-timeout=ON"},
	}))
	for site, table := range map[string]string{"store": "HERE", "hq": "THERE"} {
		s.do(s.Dial(t, site, ""), "XA START 'x'", "UPDATE "+table+" SET n = 0 WHERE id = 2", "XA END 'x'", "XA PREPARE 'x'").Close()
		s.Direct(t, site).Await("", "XA RECOVER")
		c := s.do(s.client(""), "SET innodb_lock_wait_timeout = 1", "BEGIN", debit, credit)
		// The client's own server may not be one whose 1205 ends the transaction.
		s.want(c, map[string]string{"store": "error 1205", "hq": "error 1213"}[site], "SELECT n FROM "+table+" WHERE id = 2 FOR UPDATE")
		c.Do("COMMIT")
		s.balances("100", "100")
	}
}
