package relay_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/e2e/rig"
)

// In these statements, $ stands for a schema.
var (
	work = []string{
		"UPDATE $.a SET n = n + 1 WHERE id = 1", "UPDATE $.a SET n = n * 2 WHERE id = 2", "UPDATE $.a SET n = 0 WHERE id = 0",
		"INSERT INTO $.a (n) VALUES (5)", "INSERT INTO $.a (n) VALUES (LAST_INSERT_ID())", "INSERT INTO $.a VALUES (1, 0)", "INSERT IGNORE INTO $.a VALUES (1, 0)",
		"DELETE FROM $.a WHERE id > 2", "SELECT * FROM $.a", "SELECT * FROM $.a FOR UPDATE", "SELECT n + 'x' FROM $.a WHERE id = 1", "SELECT nothing FROM $.a",
		"SELECT * FROM $.missing", "SELECT $.writes()", "CALL $.adds()",
	}
	control = []string{
		"BEGIN", "BEGIN", "BEGIN", "BEGIN WORK", "START TRANSACTION", "START TRANSACTION READ WRITE", "START TRANSACTION READ ONLY", "START TRANSACTION WITH CONSISTENT SNAPSHOT",
		"COMMIT", "COMMIT", "ROLLBACK", "ROLLBACK", "COMMIT AND CHAIN", "ROLLBACK AND CHAIN", "COMMIT AND NO CHAIN", "ROLLBACK WORK AND NO CHAIN NO RELEASE", "COMMIT SOON", "BEGIN SOON",
		"SET autocommit = 0", "SET autocommit = 0", "SET autocommit = 1", "SET @v = 1, autocommit = ON", "SET autocommit = (SELECT 1)", "SET autocommit = 7",
		"SET completion_type = 1", "SET completion_type = 0",
		"SAVEPOINT p", "SAVEPOINT q", "ROLLBACK TO p", "ROLLBACK TO SAVEPOINT q", "RELEASE SAVEPOINT p",
		"SET TRANSACTION READ ONLY", "SET TRANSACTION READ WRITE", "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
		"SET SESSION TRANSACTION READ ONLY", "SET SESSION TRANSACTION READ WRITE",
	}
	oddities = []string{
		"DROP TABLE IF EXISTS $.missing", "DROP TABLE $.missing", "CREATE TABLE $.a (id INT)", "CREATE TABLE $.b (", "TRUNCATE $.missing", "CHECK TABLE $.missing", "CHECKSUM TABLE $.missing",
		"DROP PROCEDURE IF EXISTS $.missing", "CREATE PROCEDURE $.adds() BEGIN DO 1; DO 2; END", "CREATE TABLE $.b (;", "FLUSH STATUS", "DROP USER IF EXISTS nobody", "CALL $.commits()", "SHOW COLUMNS FROM $.contested LIKE 'x'", "SHOW TABLES FROM $ LIKE 'a'",
		"LOCK TABLES near.a WRITE", "LOCK TABLES near.missing READ", "UNLOCK TABLES", "UNLOCK TABLES",
		"CREATE TEMPORARY TABLE near.scratch (n INT)", "INSERT INTO near.scratch VALUES (1)", "SELECT * FROM near.scratch", "DROP TEMPORARY TABLE near.scratch",
		"XA START 'x'", "XA END 'x'", "XA COMMIT 'x' ONE PHASE", "XA ROLLBACK 'x'",
		"SELECT 1", "DO 1 + 'x'", "SELEC", "SELECT LAST_INSERT_ID()", "SELECT @@autocommit", "SELECT COUNT(*) FROM mysql.time_zone_name WHERE name = 'x'",
		"USE $", "SELECT DATABASE()", "SET time_zone = '+01:00'", "KILL QUERY 999999",
	}
)

// refusals are those that the manual allows a cluster, where one server would have run the statement.
var refusals = []string{
	"An XA transaction cannot use another site's schema", "cannot be used under LOCK TABLES", "a transaction cannot write at other sites",
	"PREPARE and EXECUTE cannot run", "cannot be executed inside another transaction", "Temporary tables cannot be accessed inside XA transactions",
}

// history gives the same commands to a cluster's proxy and to a plain server.
type history struct {
	*testing.T
	*rand.Rand
	proxy, server *client
	rivals        map[*client]map[string]*rig.Conn // by schema
	schemas       []string
	steps         []string
	last          *reply
	over          bool
}

func (h *history) pick(from []string) string { return from[h.IntN(len(from))] }

// both reports whether the command has run, and had the same reply from each.
func (h *history) both(name string, command func(*client) *reply) bool {
	if h.over {
		return false
	}
	h.steps = append(h.steps, name)
	got := command(h.proxy)
	if slices.ContainsFunc(refusals, func(why string) bool { return bytes.Contains(got.last(), []byte(why)) }) {
		// It may have begun a transaction, so only the data can still be compared.
		h.over = true
		return false
	}
	if errorCode(got.last()) == mysql.ER_XAER_RMFAIL && strings.Contains(name, "commits()") {
		h.over = true
		return false
	}
	want := command(h.server)
	have, need := got.packets, want.packets
	// The proxy describes the columns of some answers in its own way.
	if errorCode(want.last()) == 0 && errorCode(got.last()) == 0 && (name == "SHOW WARNINGS" || strings.Contains(name, "DATABASE()") || begunEarly(got.status(), want.status())) {
		have, need = got.rows, want.rows
	}
	if !slices.EqualFunc(have, need, bytes.Equal) {
		h.over = true
		for len(have) > 0 && len(need) > 0 && bytes.Equal(have[0], need[0]) {
			have, need = have[1:], need[1:]
		}
		h.Errorf("%s\n proxy: %.150q\nserver: %.150q", strings.Join(h.steps, "; "), have[:min(2, len(have))], need[:min(2, len(need))])
	}
	h.last = want
	return !h.over
}

func (h *history) query(sql string) bool {
	return h.both(sql, func(c *client) *reply { return c.query(sql) })
}

func (h *history) statement() string {
	return strings.ReplaceAll(h.pick([][]string{work, work, control, control, oddities}[h.IntN(5)]), "$", h.pick(h.schemas))
}

func (h *history) step() {
	sql, ran := h.statement(), false
	switch n := h.IntN(100); {
	case n < 1:
		h.both("(reset)", func(c *client) *reply { return c.command(mysql.COM_RESET_CONNECTION, "") })
	case n < 4:
		h.deadlock(h.pick(h.schemas))
	case n < 14:
		ran = h.both("(binary) "+sql, func(c *client) *reply {
			st, r := c.tryPrepare(sql)
			if st == nil {
				return r
			}
			defer st.deallocate()
			return st.execute()
		})
	case n < 18 && !strings.Contains(sql, far):
		ran = h.query(fmt.Sprintf("PREPARE s FROM %q", sql)) && h.query("EXECUTE s")
	case n < 24 && !strings.Contains(sql, "SOON") && !strings.Contains(sql, ".b (") && sql != "SELEC":
		ran = h.query("DO 0; " + sql)
	default:
		ran = h.query(sql)
	}
	if ran && sql == "SET TRANSACTION READ ONLY" && len(h.schemas) > 1 {
		// Whether a statement that fails uses it up depends on how far it got, which another site does not tell.
		sql = strings.ReplaceAll(h.pick([]string{"BEGIN", "SELECT * FROM $.a"}), "$", h.pick(h.schemas))
		ran = h.query(sql)
	}
	// A statement without tables leaves older warnings in place, and those may be another site's.
	if ran && h.IntN(3) == 0 && (errorCode(h.last.last()) != 0 || strings.Contains(sql, ".a ") && !strings.HasPrefix(sql, "LOCK")) {
		h.query("SHOW WARNINGS")
	} else if ran && h.IntN(3) == 0 {
		h.query("SELECT ROW_COUNT()")
	}
	h.align()
}

// begunEarly spots an allowed difference. Without autocommit, the proxy begins the transaction
// at a statement that might need one, where the server waits until one has reached a table.
func begunEarly(got, want uint16) bool {
	const flags = mysql.SERVER_STATUS_IN_TRANS | mysql.SERVER_STATUS_AUTOCOMMIT
	return got&flags == mysql.SERVER_STATUS_IN_TRANS && want&flags == 0
}

// align compares the flags, which an error does not show, and ends a transaction that has begun early.
func (h *history) align() {
	if h.over {
		return
	}
	got, want := h.proxy.command(mysql.COM_PING, "").status(), h.server.command(mysql.COM_PING, "").status()
	if begunEarly(got, want) {
		h.query("COMMIT AND NO CHAIN")
	} else if got != want {
		h.over = true
		h.Errorf("%s\nleaves the flags %#x, want %#x", strings.Join(h.steps, "; "), got, want)
	}
}

// deadlock makes the client's transaction, if it has one, the victim of a heavier one.
func (h *history) deadlock(schema string) {
	lock := "UPDATE " + schema + ".contested SET n = n + 1 WHERE id = "
	if !h.query(lock+"1") || h.last.status()&mysql.SERVER_STATUS_IN_TRANS == 0 {
		return
	}
	h.both("(deadlock) "+lock+"2", func(c *client) *reply {
		rival := h.rivals[c][schema].Do("BEGIN", lock+"2", "INSERT INTO contested VALUES "+ballast)
		done := make(chan string)
		go func() { done <- rival.Result(lock + "1") }()
		defer rival.Do("ROLLBACK")
		defer func() { <-done }()
		return c.query(lock + "2").fails(mysql.ER_LOCK_DEADLOCK)
	})
	// The server keeps a victim's access mode for the next transaction, where the proxy takes the session's.
	if slices.ContainsFunc(h.steps, func(step string) bool { return strings.Contains(step, "READ ONLY") }) {
		h.query("ROLLBACK AND NO CHAIN")
	}
}

var ballast = func() string {
	rows := make([]string, 200)
	for i := range rows {
		rows[i] = fmt.Sprintf("(%d, 0)", i+3)
	}
	return strings.Join(rows, ", ")
}()

const usualHistories = 25

var histories atomic.Int64

func compareHistories(t *testing.T, schemas ...string) {
	c, plain := sharedCluster(t)
	// The server has many quirks, so only a long run tries new histories.
	seed, rounds := uint64(rig.Setting(t, "TEST_SEED", 3)), rig.Setting(t, "TEST_HISTORIES", usualHistories)
	if rounds != usualHistories {
		seed = rig.Seed(t)
	}
	owners, copies := map[string]*rig.Conn{}, map[string]*rig.Conn{}
	for _, schema := range schemas {
		owners[schema], copies[schema] = c.Direct(t, schema), rig.Dial(t, plain, schema)
	}
	for round := range uint64(rounds) {
		histories.Add(1)
		for _, schema := range schemas {
			for _, conn := range []*rig.Conn{owners[schema], copies[schema]} {
				// A refusal may have left the two counters apart.
				conn.Do("DELETE FROM a", fmt.Sprintf("INSERT INTO a VALUES (1, 1), (2, 2), (%d, 3)", 100*histories.Load()))
			}
		}
		h := &history{T: t, Rand: rand.New(rand.NewPCG(seed, round)), schemas: schemas}
		login := account{schema: h.pick(schemas), with: []uint32{0, mysql.CLIENT_DEPRECATE_EOF}[h.IntN(2)]}
		h.proxy, h.server = connect(t, c.Site(near).Addr, login), connect(t, plain, login)
		h.rivals = map[*client]map[string]*rig.Conn{h.proxy: owners, h.server: copies}
		for range 30 {
			h.step()
		}
		_, _ = h.proxy.Close(), h.server.Close()
		for _, schema := range schemas {
			const read = "SELECT * FROM a FOR UPDATE"
			if got, want := owners[schema].Result(read), copies[schema].Result(read); got != want {
				t.Errorf("%s\nleaves %s with %s, want %s", strings.Join(h.steps, "; "), schema, got, want)
			}
		}
	}
}

func TestHistoriesAtOneSiteOfACluster(t *testing.T) { compareHistories(t, near) }

func TestHistoriesAcrossSites(t *testing.T) { compareHistories(t, near, far) }
