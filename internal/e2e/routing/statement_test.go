package routing_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"

	"bstproxy/internal/e2e/rig"
)

func TestPreparedStatementsRunAtTheOwner(t *testing.T) {
	s := newShop(t)
	c := s.client("").Do("BEGIN")
	s.want(c, "1 affected", "UPDATE HERE SET n = n - ? WHERE id = ?", 10, 1)
	s.want(c, "1 affected", "UPDATE THERE SET n = n + ?, note = ? WHERE id = ?", 10, "it's", 1)
	s.want(c, "110,it's", "SELECT n, note FROM THERE WHERE id = ?", 1)
	s.want(c, "error 1054", "SELECT nothing FROM THERE WHERE id = ?", 1)
	commit, err := c.PrepareContext(t.Context(), "COMMIT")
	if err == nil {
		_, err = commit.ExecContext(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	s.balances("90", "110")
}

func TestLargeValuesAndResultsPass(t *testing.T) {
	s := newShop(t)
	c, large := s.client("?maxAllowedPacket=4000000"), strings.Repeat("0123456789", 1_800_000)
	s.want(c, "1 affected", "UPDATE THERE SET note = ? WHERE id = 1", large)
	if got := c.Result(s.sql("SELECT note FROM THERE WHERE id = 1")); got != large {
		t.Errorf("got %d bytes back, of %d: %.100s", len(got), len(large), got)
	}
}

// The last row cannot be made until the first has been read.
func TestResultsAreStreamed(t *testing.T) {
	s := ownShop(t)
	s.do(s.client(""), "INSERT INTO THERE (n) VALUES (1)"+strings.Repeat(", (1)", 199))
	holder := s.Direct(t, "hq").Do("BEGIN", "SELECT * FROM "+s.name+" WHERE id = 202 FOR UPDATE")
	rows, err := s.client("").QueryContext(t.Context(), s.sql("SELECT id, SPACE(50000) FROM THERE ORDER BY id FOR UPDATE"))
	if err != nil {
		t.Fatal(err)
	}
	defer rows.Close()
	count := 0
	for ; rows.Next(); count++ {
		if count == 0 {
			holder.Do("COMMIT")
		}
	}
	if count != 202 || rows.Err() != nil {
		t.Errorf("got %d rows of 202: %v", count, rows.Err())
	}
}

func TestLoadDataLocalReachesTheOwner(t *testing.T) {
	s := newShop(t)
	mysql.RegisterReaderHandler(s.name, func() io.Reader { return strings.NewReader("7\n8\n") })
	c := s.client("")
	s.want(c, "2 affected", "LOAD DATA LOCAL INFILE 'Reader::"+s.name+"' INTO TABLE THERE (@v) SET n = @v * 2")
	s.want(c, "14; 16", "SELECT n FROM THERE WHERE id > 2")
}

func TestSettingsGoAlong(t *testing.T) {
	s := newShop(t)
	c := s.client("")
	const variables = "SELECT @@character_set_client, @@collation_connection, @@character_set_results, @@time_zone, @@sql_mode, @@innodb_lock_wait_timeout, " +
		"@@foreign_key_checks, FROM_UNIXTIME(86400), HEX('é'), 1 / 3"
	for _, set := range []string{
		"DO 0", "SET NAMES latin1 COLLATE latin1_german1_ci", "SET time_zone = '+05:30'", "SET sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES'",
		"SET innodb_lock_wait_timeout = 7, foreign_key_checks = 0, div_precision_increment = 1", "SET character_set_results = NULL, sql_mode = ''", "SET NAMES utf8mb4, time_zone = SYSTEM",
	} {
		s.want(c, c.Do(set).Result(variables), variables+" FROM THERE WHERE id = 1")
	}
	s.want(s.client("?clientFoundRows=true"), "1 affected", "UPDATE THERE SET n = n WHERE id = 1")
	s.want(c, "0 affected", "UPDATE THERE SET n = n WHERE id = 1")
}

func TestTheIsolationLevelGoesAlong(t *testing.T) {
	s := newShop(t)
	c, other := s.client(""), s.Direct(t, "hq")
	const read = "SELECT n FROM THERE WHERE id = 1"
	for _, test := range []struct {
		set  string
		sees bool
	}{
		{"DO 0", false}, {"SET TRANSACTION ISOLATION LEVEL READ COMMITTED", true}, {"DO 0", false}, {"SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED", true},
	} {
		before := c.Do(test.set, "BEGIN").Result(s.sql(read))
		s.do(other, credit)
		if after := c.Result(s.sql(read)); (after != before) != test.sees {
			t.Errorf("after %s, it read %s and then %s", test.set, before, after)
		}
		c.Do("COMMIT")
	}
}

func TestTheLastStatementIsTheLastAtAnySite(t *testing.T) {
	s := ownShop(t)
	c := s.do(s.client(""), "ALTER TABLE THERE AUTO_INCREMENT = 50", "SET sql_mode = ''", "INSERT INTO THERE (n) VALUES ('1x'), (2)")
	if got := c.Result("SHOW WARNINGS"); !strings.Contains(got, "1265") {
		t.Errorf("the warnings are %q", got)
	}
	s.want(s.do(c, "INSERT INTO THERE (n) VALUES (1), (2)"), "2,52", "SELECT ROW_COUNT(), LAST_INSERT_ID()")
	s.do(c, "INSERT INTO HERE (n) VALUES (LAST_INSERT_ID())", "INSERT INTO THERE (id, n) VALUES (99, LAST_INSERT_ID())")
	s.want(c, "52", "SELECT n FROM HERE WHERE id = 3")
	s.want(c, "3", "SELECT n FROM THERE WHERE id = 99")
	s.want(c, "3", "SELECT LAST_INSERT_ID()")
	s.want(s.do(c, "SELECT SQL_CALC_FOUND_ROWS id FROM THERE LIMIT 1"), "7", "SELECT FOUND_ROWS()")
	s.want(s.do(c, debit), "1", "SELECT ROW_COUNT()")
}

func TestTheDefaultSchemaCanBeAnotherSites(t *testing.T) {
	s := ownShop(t)
	s.do(s.admin(), credit, "CREATE FUNCTION THERE_f() RETURNS INT DETERMINISTIC RETURN 7")
	for _, c := range []*rig.Conn{s.client("hq"), s.client("store").Do("USE `hq`"), s.client("").Do("USE hq")} {
		c.Want("hq", "SELECT DATABASE()")
		c.Want("110", "SELECT n FROM "+s.name+" WHERE id = ?", 1)
		c.Want("7", "SELECT "+s.name+"_f()")
		c.Want(s.name, "SHOW TABLES LIKE '"+s.name+"'")
		c.Want(s.name, "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = '"+s.name+"'")
		s.want(c, "100", "SELECT n FROM HERE WHERE id = 1")
		c.Want("error 1049", "USE nowhere")
		c.Want("110", "SELECT n FROM "+s.name+" WHERE id = 1")
		c.Do("USE store").Want("100", "SELECT n FROM "+s.name+" WHERE id = 1")
	}
}

func TestWhatCannotRunAtOneSiteIsRefused(t *testing.T) {
	s := newShop(t)
	c := s.client("store").Do("SET @x = 1")
	for statement, because := range map[string]string{
		"SELECT * FROM HERE JOIN THERE USING (id)":                      "cannot span sites",
		"UPDATE " + s.name + " SET n = (SELECT MAX(n) FROM THERE)":      "cannot span sites",
		"INSERT INTO THERE (n) SELECT n FROM HERE":                      "cannot span sites",
		"CREATE TABLE THERE_copy LIKE HERE":                             "cannot span sites",
		"CREATE VIEW v AS SELECT * FROM THERE":                          "cannot span sites",
		"RENAME TABLE HERE TO THERE_moved":                              "cannot span sites",
		"SELECT hq.f(n) FROM HERE":                                      "cannot span sites",
		"UPDATE THERE SET n = @x":                                       "a user variable",
		"SET @y = (SELECT n FROM THERE LIMIT 1)":                        "SET",
		"LOCK TABLES THERE WRITE":                                       "LOCK",
		"CREATE TEMPORARY TABLE THERE_temp (a INT)":                     "a temporary table",
		"PREPARE s FROM 'SELECT * FROM THERE'":                          "PREPARE and EXECUTE",
		"SELECT GET_LOCK('x', 0) FROM THERE":                            "GET_LOCK()",
		"SELECT * FROM mysql.user JOIN THERE ON " + s.name + ".id = 99": "cannot span sites",
	} {
		s.refused(c, 1235, because, statement)
	}
	s.refused(c, 1235, "cannot span sites", "SELECT ? FROM HERE, THERE t", 1)
	s.balances("100", "100")
}

func TestKillReachesAStatementAtAnotherSite(t *testing.T) {
	for kill, want := range map[string]string{"KILL QUERY ": "error 1317", "KILL ": ""} {
		s := newShop(t)
		c := s.do(s.client(""), "BEGIN", "UPDATE THERE SET n = 0 WHERE id = 2")
		id, server := c.Result("SELECT CONNECTION_ID()"), s.Direct(t, "hq")
		holder := s.do(s.Direct(t, "hq"), "BEGIN", credit)
		done := make(chan string)
		go func() { done <- c.Result(s.sql(credit)) }()
		server.Await("1", fmt.Sprintf("SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE 'UPDATE %s %%'", s.there))
		s.client("").Do(kill + id)
		if got := <-done; want != "" && got != want || got == "1 affected" {
			t.Errorf("%s: the statement got %s", kill, got)
		}
		if holder.Do("ROLLBACK"); want != "" {
			s.want(c, "0", "SELECT n FROM THERE WHERE id = 2")
			c.Do("ROLLBACK")
		}
		server.Want("100", "SELECT n FROM "+s.name+" WHERE id = 2 FOR UPDATE")
	}
}

func TestRowsInDoubtAtTheOwnerAreHandledThere(t *testing.T) {
	s := ownShop(t)
	xid := "'" + s.name + "'"
	s.do(s.Dial(t, "hq", ""), "XA START "+xid, "UPDATE THERE SET n = 50 WHERE id = 1", "XA END "+xid, "XA PREPARE "+xid).Close()
	c := s.do(s.client(""), "BEGIN", debit, credit, "COMMIT")
	c.Waits(s.sql("SELECT n FROM THERE WHERE id = 1"))
	if rows, err := c.Do("SET bst_reads = 'possible'").Rows(s.sql("SELECT n FROM THERE WHERE id = 1")); len(rows) != 2 {
		t.Errorf("the possible rows are %v: %v", rows, err)
	}
	s.Dial(t, "hq", "").Do("XA COMMIT " + xid)
	s.want(s.client(""), "60", "SELECT n FROM THERE WHERE id = 1")
}
