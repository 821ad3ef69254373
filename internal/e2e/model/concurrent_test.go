package model_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
)

// observed is a transaction that reached its lock point, and what it was told.
type observed struct {
	ticket     int64
	statements []statement
	results    []string
	committed  bool
}

// crowd runs transactions from several clients at once, and holds back the decisions of some.
type crowd struct {
	t       *testing.T
	d       *rig.Schema
	tickets atomic.Int64
	names   atomic.Int64

	deciding   sync.WaitGroup
	slots      chan struct{} // bounds the transactions in doubt
	terminated atomic.Int64
	mayKeepKey func(statement) bool // nil if the schema gives no reason to refuse a termination

	mu   sync.Mutex
	seen []*observed
}

func newCrowd(t *testing.T, d *rig.Schema) *crowd {
	return &crowd{t: t, d: d, slots: make(chan struct{}, 5)}
}

func (c *crowd) each(clients int, seed uint64, client func(*rand.Rand)) {
	var running sync.WaitGroup
	for i := range uint64(clients) {
		running.Go(func() { client(rand.New(rand.NewPCG(seed, i+1))) })
	}
	running.Wait()
	c.deciding.Wait()
}

func (c *crowd) must(conn *rig.Conn, sql string) {
	if got := conn.Result(sql); got != "" {
		c.t.Errorf("%s: %s", sql, got)
	}
}

// transact runs the statements locally or as XA, and gives up at the first error.
func (c *crowd) transact(rng *rand.Rand, level string, statements []statement) {
	conn := c.d.Proxy("innodb_lock_wait_timeout=1")
	defer conn.Close()
	xid := ""
	c.must(conn, "SET TRANSACTION ISOLATION LEVEL "+level)
	if rng.IntN(3) == 0 {
		xid = c.d.Xid(fmt.Sprint(c.names.Add(1)))
		c.must(conn, "XA START "+xid)
	} else {
		c.must(conn, "BEGIN")
	}
	o, changed := &observed{statements: statements, committed: xid == "" || rng.IntN(3) > 0}, false
	for _, s := range statements {
		result := conn.Result(s.sql, s.args...)
		if strings.HasPrefix(result, "broken") {
			c.t.Errorf("%s: %s", s.inline(), result)
		}
		if strings.HasPrefix(result, "error") || c.t.Failed() {
			return
		}
		o.results, changed = append(o.results, result), changed || s.writes() && result != "0 affected"
	}
	// Under two-phase locking, the order of lock points is a serial order.
	o.ticket = c.tickets.Add(1)
	c.mu.Lock()
	c.seen = append(c.seen, o)
	c.mu.Unlock()
	if xid == "" {
		c.must(conn, "COMMIT")
		return
	}
	if result := conn.Result("XA END " + xid); result != "" {
		if o.committed = false; result != "error 1213" {
			c.t.Errorf("XA END: %s", result)
		}
		return
	}
	c.must(conn, "XA PREPARE "+xid)
	decision := map[bool]string{true: "XA COMMIT ", false: "XA ROLLBACK "}[o.committed] + xid
	if changed && rng.IntN(4) > 0 && c.holdBack(xid, decision, statements, time.Duration(rng.IntN(250))*time.Millisecond) {
		return
	}
	time.Sleep(time.Duration(rng.IntN(20)) * time.Millisecond) // to race with the termination
	c.must(conn, decision)
}

func (c *crowd) holdBack(xid, decision string, statements []statement, delay time.Duration) bool {
	select {
	case c.slots <- struct{}{}:
	default:
		return false
	}
	conn := c.d.Proxy()
	c.deciding.Go(func() {
		defer conn.Close()
		time.Sleep(30*time.Millisecond + delay)
		c.checkState(conn, xid, statements)
		c.must(conn, decision)
		<-c.slots
	})
	return true
}

// checkState allows a refusal only with its cause. It cannot demand one: that
// depends on what was in doubt at the time, which the serial order does not tell.
func (c *crowd) checkState(conn *rig.Conn, xid string, statements []statement) {
	rows, err := conn.Rows("SHOW BST TRANSACTIONS")
	if err != nil {
		c.t.Errorf("SHOW BST TRANSACTIONS: %v", err)
	}
	for _, row := range rows {
		switch state, reason := row[2], row[len(row)-1]; {
		case row[1] != xid:
		case state == "terminated":
			c.terminated.Add(1)
		case !strings.HasPrefix(reason, "it "): // a delay, and nothing that the branch did
		case reason != keptKeyReason(c.d) || c.mayKeepKey == nil || !slices.ContainsFunc(statements, c.mayKeepKey):
			c.t.Errorf("%v stays prepared, because %s", statements, reason)
		}
	}
}

func (c *crowd) checkCoverage() {
	c.t.Logf("%d transactions reached their lock point, and %d were seen terminated", len(c.seen), c.terminated.Load())
	if c.terminated.Load() == 0 {
		c.t.Error("no transaction was terminated, so the run shows nothing")
	}
}

func TestConcurrentClientsAreSerializable(t *testing.T) {
	seed := rig.Seed(t)
	for round := range uint64(rig.Setting(t, "TEST_ROUNDS", 4)+1) / 2 {
		t.Run(fmt.Sprint("TEST_SEED=", seed+round), func(t *testing.T) {
			site := rig.Shared(t)
			schema := newGenerator(rand.New(rand.NewPCG(seed+round, 0)), rig.Has(t, site.Server, rig.Except))
			c := newCrowd(t, site.Schema(t, schema.setup...))
			c.mayKeepKey = schema.mayKeepKey
			c.each(4, seed+round, func(rng *rand.Rand) {
				g := *schema
				g.Rand = rng
				for range rig.Setting(t, "TEST_STEPS", 120) {
					statements := []statement{g.write(), g.read(), g.write()}
					rng.Shuffle(3, func(i, j int) { statements[i], statements[j] = statements[j], statements[i] })
					// A row that IGNORE skips keeps no lock that orders it.
					c.transact(rng, "SERIALIZABLE", slices.DeleteFunc(statements[:1+rng.IntN(3)], func(s statement) bool { return strings.Contains(s.sql, "IGNORE") }))
				}
			})
			c.checkCoverage()
			c.replay(newOracle(t, c.d, schema.setup))
		})
	}
}

func (c *crowd) replay(o *oracle) {
	slices.SortFunc(c.seen, func(a, b *observed) int { return cmp.Compare(a.ticket, b.ticket) })
	var trace []string
	for _, txn := range c.seen {
		o.Do("BEGIN")
		for i, s := range txn.statements {
			trace = append(trace, fmt.Sprintf("%d (committed: %t) %s -> %s", txn.ticket, txn.committed, s.inline(), txn.results[i]))
			if want := o.Result(s.sql, s.args...); txn.results[i] != want {
				c.t.Fatalf("%s\nin serial order the last gives %s\n%s", strings.Join(trace[max(0, len(trace)-30):], "\n"), want, o.Result("SHOW CREATE TABLE c"))
			}
		}
		o.Do(map[bool]string{true: "COMMIT", false: "ROLLBACK"}[txn.committed])
	}
	o.compare(c.d, "p", "c")
	c.d.AwaitClean()
}

// Transfers keep the total, so a plain read that shows another has mixed outcomes or seen a value that never existed.
func TestPlainReadsSeeOneOutcome(t *testing.T) {
	const accounts, total = 6, "600"
	seed := rig.Seed(t)
	d := rig.Shared(t).Schema(t, "CREATE TABLE account (id INT PRIMARY KEY, balance BIGINT NOT NULL)",
		"INSERT INTO account VALUES (0, 100), (1, 100), (2, 100), (3, 100), (4, 100), (5, 100)")
	c := newCrowd(t, d)
	var reading sync.WaitGroup
	var done atomic.Bool
	var answered atomic.Int64
	for _, style := range []string{"alone", "READ COMMITTED", "REPEATABLE READ"} {
		conn := d.Proxy("innodb_lock_wait_timeout=1")
		reading.Go(func() {
			for !done.Load() && !t.Failed() {
				if got := readTotal(c, conn, style, accounts); got == total {
					answered.Add(1)
				} else if got != "error 1205" {
					t.Errorf("%s: the total reads as %s", style, got)
				}
				time.Sleep(2 * time.Millisecond)
			}
		})
	}
	c.each(3, seed, func(rng *rand.Rand) {
		for range rig.Setting(t, "TEST_STEPS", 120) {
			pair, amount := rng.Perm(accounts)[:2], 1+rng.IntN(3)
			c.transact(rng, []string{"READ COMMITTED", "REPEATABLE READ"}[rng.IntN(2)], []statement{
				{"UPDATE account SET balance = balance - ? WHERE id = ?", []any{amount, slices.Min(pair)}},
				{"UPDATE account SET balance = balance + ? WHERE id = ?", []any{amount, slices.Max(pair)}},
			})
			time.Sleep(time.Duration(rng.IntN(30)) * time.Millisecond)
		}
	})
	done.Store(true)
	reading.Wait()
	if c.checkCoverage(); answered.Load() == 0 {
		t.Error("no read was answered")
	}
	for _, transfer := range c.seen {
		if !slices.Equal(transfer.results, []string{"1 affected", "1 affected"}) {
			t.Errorf("%v gave %q", transfer.statements, transfer.results)
		}
	}
	d.AwaitClean()
	d.Direct().Want(total, "SELECT SUM(balance) FROM account")
}

func readTotal(c *crowd, conn *rig.Conn, style string, accounts int) string {
	queries := []string{"SELECT SUM(balance) FROM account"}
	if style != "alone" {
		c.must(conn, "SET TRANSACTION ISOLATION LEVEL "+style)
		c.must(conn, "BEGIN")
		defer c.must(conn, "COMMIT")
	}
	if style == "REPEATABLE READ" {
		queries = nil
		for id := range accounts {
			queries = append(queries, fmt.Sprint("SELECT balance FROM account WHERE id = ", id))
		}
	}
	sum := 0
	for _, query := range queries {
		result := conn.Result(query)
		n, err := strconv.Atoi(result)
		if err != nil {
			return result
		}
		sum += n
	}
	return strconv.Itoa(sum)
}

// If an interrupted statement started again after a deadlock, it would commit the second half of its transaction alone.
func TestDeadlocksAmidTerminationsSplitNoTransaction(t *testing.T) {
	seed := rig.Seed(t)
	d := rig.Shared(t).Schema(t, "CREATE TABLE account (id INT PRIMARY KEY, balance INT NOT NULL)", "INSERT INTO account VALUES (0, 0), (1, 0), (2, 0), (9, 0)")
	var clients sync.WaitGroup
	var done atomic.Bool
	var deadlocks atomic.Int64
	for i := range uint64(8) {
		conn, rng := d.Proxy(), rand.New(rand.NewPCG(seed, i))
		clients.Go(func() {
			for !done.Load() {
				pair := rng.Perm(3)
				conn.Result("BEGIN")
				result := conn.Result(fmt.Sprint("UPDATE account SET balance = balance - 1 WHERE id = ", pair[0]))
				if result == "1 affected" {
					result = conn.Result(fmt.Sprint("UPDATE account SET balance = balance + 1 WHERE id = ", pair[1]))
				}
				if conn.Result(map[bool]string{true: "COMMIT", false: "ROLLBACK"}[result == "1 affected"]); result == "error 1213" {
					deadlocks.Add(1)
				}
			}
		})
	}
	defer clients.Wait()
	defer done.Store(true)
	direct := d.Direct()
	for range 2 * rig.Setting(t, "TEST_STEPS", 120) {
		d.Doubt("t", "UPDATE account SET balance = 5 WHERE id = 9")
		d.Decide("t", false)
	}
	if direct.Want("0", "SELECT SUM(balance) FROM account"); deadlocks.Load() == 0 {
		t.Error("there was no deadlock, so the run shows nothing")
	}
}
