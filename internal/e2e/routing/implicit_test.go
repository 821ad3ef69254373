package routing_test

import (
	"strings"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// A server that lacks one of these refuses it, and then the cluster must too.
func TestAStatementCommitsOnlyIfItDoesOnThePlainServer(t *testing.T) {
	s := ownShop(t)
	const signal = "SIGNAL SQLSTATE 'XAE07' SET MYSQL_ERRNO = 1399"
	s.do(s.admin(), "CREATE FUNCTION HERE_signals() RETURNS INT DETERMINISTIC BEGIN "+signal+"; RETURN 1; END")
	for _, statement := range []string{
		"LOCK INSTANCE FOR BACKUP", "UNLOCK INSTANCE", "UNLOCK TABLES", "LOCK TABLE HERE READ", "LOCK TABLES HERE READ, HERE READ", "LOCK TABLES unqualified READ",
		"FLUSH STATUS", "CHECK TABLE HERE", "CHECK TABLE unqualified", "CHECKSUM TABLE HERE", "LOAD INDEX INTO CACHE HERE", "BACKUP UNLOCK", "RESET QUERY CACHE",
		"DROP TABLE unqualified", "DROP TABLE HERE_missing", "DROP TEMPORARY TABLE IF EXISTS nothing", "CREATE TABLE HERE (id INT)", "CREATE TABLE HERE_more (a TEXT COLLATE nothing)",
		"CREATE TABLE HERE_" + strings.Repeat("x", 64) + " (id INT)", "CREATE TABLE nowhere.t (id INT)", "DROP USER nobody", "SET ROLE NONE",
		signal, "SET @x = HERE_signals()",
	} {
		// It returns the statement's error, and what is left of the debit.
		run := func(addr string, work ...string) (code int, balance string) {
			c := s.do(rig.DialAs(t, testbed.Root, addr, ""), "UPDATE HERE SET n = 100", "BEGIN")
			defer c.Close()
			_, err := s.do(c, work...).Rows(s.sql(statement))
			c.Do("ROLLBACK", "UNLOCK TABLES").Result("UNLOCK INSTANCE") // which not all servers have
			return rig.Code(err), c.Result(s.sql("SELECT n FROM HERE WHERE id = 1"))
		}
		s.do(s.client(""), "UPDATE THERE SET n = 100").Close()
		wantCode, want := run(s.Site("store").Server.Addr(), debit)
		if code, got := run(s.Site("store").Addr, debit, credit); code != wantCode || got != want {
			t.Errorf("%s: got error %d and a balance of %s, want %d and %s", statement, code, got, wantCode, want)
		} else {
			s.balances(want, map[string]string{"90": "110", "100": "100"}[want])
		}
	}
}

func TestDDLInAnotherSitesDefaultSchemaCommits(t *testing.T) {
	s := newShop(t)
	s.do(s.client("hq"), "BEGIN", debit, credit, "DROP TABLE IF EXISTS nothing", "ROLLBACK")
	s.balances("90", "110")
}
