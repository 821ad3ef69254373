package rules_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

const tightConstraints = `
- {name: capacity, table: bank.booking, sum: seats, group_by: [flight], at_most: 10, deferrable: true}
- {name: zip_city, table: bank.address, key: [zip], determines: [city], deferrable: true}
- {name: emp_fk, table: bank.employee, columns: [dept], references: bank.department, referenced_columns: [id], deferrable: true}
- {name: solvent, table: bank.entry, sum: amount, group_by: account, at_least: 0, initially: deferred}
- {name: no_overlap, deferrable: true, query: "SELECT a.id FROM bank.shift a JOIN bank.shift b ON a.id < b.id AND a.starts < b.ends AND b.starts < a.ends"}
`

// judgement has, from one snapshot, a row for each offence, and one if a decision may be folded only in part.
const judgement = `SELECT 'folding', id FROM _bst.transactions WHERE state = 'committed'
UNION ALL SELECT 'capacity', flight FROM booking GROUP BY flight HAVING SUM(seats) > 10
UNION ALL SELECT 'zip_city', zip FROM address GROUP BY zip HAVING MIN(city) <> MAX(city)
UNION ALL SELECT 'emp_fk', id FROM employee WHERE dept NOT IN (SELECT id FROM department)
UNION ALL SELECT 'solvent', account FROM entry GROUP BY account HAVING SUM(amount) < 0
UNION ALL SELECT 'no_overlap', a.id FROM shift a, shift b WHERE a.id <> b.id AND a.starts >= b.starts AND a.starts < b.ends`

// writes are by constraint. In them, {key} is one of a few rows, {group} one of two, and {n} an amount.
var writes = [][]string{{
	"INSERT INTO booking VALUES ({key}, {group}, {n}, '')", "REPLACE INTO booking VALUES ({key}, {group}, {n}, '')", "DELETE FROM booking WHERE id = {key}",
	"UPDATE booking SET seats = seats + {n} - 2 WHERE id = {key}", "UPDATE booking SET flight = 3 - flight WHERE id = {key} LIMIT 1",
	"UPDATE booking SET seats = seats + 1 WHERE flight = {group}", "UPDATE booking SET note = '{n}' WHERE id = {key}",
}, {
	"INSERT INTO address VALUES ({key}, {group}, {group})", "DELETE FROM address WHERE zip = '{group}'", "DELETE FROM address WHERE id = {key}",
	"UPDATE address SET city = {group} WHERE id = {key}", "UPDATE address SET city = {group} WHERE zip = '{group}'",
}, {
	"INSERT INTO employee VALUES ({key}, {group})", "DELETE FROM employee WHERE dept = {group}", "UPDATE employee SET dept = 3 - dept WHERE id = {key}",
	"INSERT IGNORE INTO department VALUES ({group}, 0)", "DELETE FROM department WHERE id = {group}",
}, {
	"INSERT INTO entry VALUES ({key}, {group}, {n}) ON DUPLICATE KEY UPDATE amount = amount + 1", "UPDATE entry SET amount = amount - {n} WHERE id = {key}",
	"REPLACE INTO entry VALUES ({key}, {group}, -{n})", "DELETE FROM entry WHERE id = {key}",
}, {
	"INSERT INTO shift SELECT {key}, 0, at, at + 2 FROM (SELECT {n} AS at) x", "DELETE FROM shift WHERE id = {key}",
	"UPDATE shift SET starts = {n}, ends = starts + 2 WHERE id = {key}",
}}

// load is what the clients share. Each of their transactions also books a flight of its own, as its receipt.
type load struct {
	*rig.Schema
	t        *testing.T
	done     atomic.Bool
	receipts atomic.Int64

	commits, violations, waits, judged, inDoubt atomic.Int64

	mu   sync.Mutex
	fate map[int64]bool // whether a receipt must be there in the end; for a branch, also its decision
}

const firstReceipt = 1000

func (l *load) settle(receipt int64, committed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.fate[receipt] = committed; committed {
		l.commits.Add(1)
	}
}

// dial returns nil once the load is over.
func (l *load) dial(addr, params string) *rig.Conn {
	for ; !l.done.Load(); time.Sleep(20 * time.Millisecond) {
		if c, err := rig.TryDial(l.t, testbed.App.DSN(addr, "bank?"+params)); err == nil {
			return c
		}
	}
	return nil
}

type client struct {
	*load
	rng  *rand.Rand
	conn *rig.Conn
	lost bool // the transaction has failed as a whole, or the client is to hang up
}

// run reports whether all the statements have succeeded.
func (c *client) run(statements ...string) bool {
	for _, statement := range statements {
		if c.lost {
			return false
		}
		_, err := c.conn.Rows(statement)
		switch code := rig.Code(err); {
		case err == nil:
			continue
		case violated(fmt.Sprint("error ", code)):
			c.violations.Add(1)
		case code == 1205, code == 1062:
		case code == 0, code == 1213, code == 1402, code == 1399, code == 1614, strings.Contains(err.Error(), "(08S01)"):
			c.lost = true
		case code == 1020 && !strings.Contains(err.Error(), "_bst_"): // the server's own conflict, under snapshot isolation
			c.lost = true
		default:
			c.t.Errorf("%s: %v", statement, err)
			c.lost = true
		}
		return false
	}
	return true
}

func (c *client) write(choices []string) {
	statement := choices[c.rng.IntN(len(choices))]
	for _, hole := range []struct {
		name string
		most int
	}{{"{key}", 6}, {"{group}", 2}, {"{n}", 6}} {
		for strings.Contains(statement, hole.name) {
			statement = strings.Replace(statement, hole.name, strconv.Itoa(1+c.rng.IntN(hole.most)), 1)
		}
	}
	c.run(statement)
}

// work keeps mostly to one constraint, or there would be little but deadlocks.
func (c *client) work() {
	choices, saved := writes[c.rng.IntN(len(writes))], false
	if c.rng.IntN(3) == 0 {
		c.run("SET CONSTRAINTS ALL DEFERRED")
	}
	for range 1 + c.rng.IntN(4) {
		switch n := c.rng.IntN(12); {
		case n < 2 && saved:
			c.run("ROLLBACK TO s")
		case n < 3:
			saved = c.run("SAVEPOINT s")
		case n == 3:
			c.run("SET CONSTRAINTS ALL IMMEDIATE")
		case n == 4:
			choices = writes[c.rng.IntN(len(writes))]
		}
		c.write(choices)
	}
	time.Sleep(time.Duration(c.rng.IntN(4)) * time.Millisecond)
}

func (c *client) transact() {
	receipt := firstReceipt + c.receipts.Add(1)
	sign, xid := book(int(receipt), int(receipt), 1), fmt.Sprintf("'%d'", receipt)
	switch kind := c.rng.IntN(10); {
	case kind < 3:
		if c.write(writes[c.rng.IntN(len(writes))]); c.run(sign) {
			c.settle(receipt, true)
		}
	case kind < 6:
		c.run("BEGIN")
		c.work()
		if c.rng.IntN(5) == 0 || !c.run(sign) {
			c.run("ROLLBACK")
			c.settle(receipt, false)
		} else if c.run("COMMIT") {
			c.settle(receipt, true)
		}
	default:
		c.run("XA START " + xid)
		c.work()
		prepared := c.run(sign, "XA END "+xid, "XA PREPARE "+xid)
		commit := prepared && c.rng.IntN(3) > 0
		if kind < 8 && c.inDoubt.Load() < 3 && prepared {
			c.inDoubt.Add(1)
			c.lost = true
		}
		c.lost = !prepared || !c.run(decision(xid, commit))
		c.settle(receipt, commit)
	}
}

func decision(xid string, commit bool) string {
	if commit {
		return "XA COMMIT " + xid
	}
	return "XA ROLLBACK " + xid
}

func (c *client) serve() {
	for {
		if c.conn = c.dial(c.Addr, fmt.Sprint("innodb_lock_wait_timeout=", c.rng.IntN(2))); c.conn == nil {
			return
		}
		c.lost = false
		c.run("SET SESSION TRANSACTION ISOLATION LEVEL " + levels[c.rng.IntN(len(levels))])
		for !c.lost && !c.done.Load() {
			c.transact()
		}
		c.conn.Close()
	}
}

// judge reads the base tables on the server itself.
func (l *load) judge() {
	for c := l.dial(l.Server.Addr(), ""); c != nil; c = l.dial(l.Server.Addr(), "") {
		for ; !l.done.Load(); time.Sleep(10 * time.Millisecond) {
			offences := c.Result(judgement)
			if strings.HasPrefix(offences, "broken") {
				break
			}
			if strings.Contains(offences, "folding") {
				continue
			}
			if l.judged.Add(1); offences != "" {
				l.t.Errorf("the base tables break these: %s", offences)
				l.done.Store(true)
			}
		}
		c.Close()
	}
}

// decide carries out each decision that pick accepts, and returns how many branches were in doubt. What fails is listed again.
func (l *load) decide(pick func() bool) int {
	c, err := rig.TryDial(l.t, testbed.App.DSN(l.Addr, ""))
	if err != nil {
		return -1
	}
	defer c.Close()
	rows, err := c.Rows("XA RECOVER")
	if err != nil {
		return -1
	}
	left := int64(0)
	for _, row := range rows {
		receipt, _ := strconv.ParseInt(row[3], 10, 64)
		l.mu.Lock()
		commit, settled := l.fate[receipt]
		l.mu.Unlock()
		if settled && (!pick() || c.Result(decision("'"+row[3]+"'", commit)) != "") {
			left++
		}
	}
	l.inDoubt.Store(left)
	return len(rows)
}

// countWaits comes at the end of a run of the proxy, whose counts are its own.
func (l *load) countWaits() {
	c := l.Proxy()
	defer c.Close()
	rows, _ := c.Rows("SHOW BST CONSTRAINTS") // without any, the test fails for want of waits
	for _, row := range rows {
		n, _ := strconv.ParseInt(row[6], 10, 64)
		l.waits.Add(n)
	}
}

func (l *load) terminations() int { return strings.Count(l.Log(), "terminated a transaction") }

// round goes on until there have been terminations, and snapshots have been judged between their decisions.
func (l *load) round(rng *rand.Rand) {
	terminated, judged, decided := l.terminations(), l.judged.Load(), time.Now()
	rig.Eventually(l.t, "a round is over", func() bool {
		// A branch that cannot be terminated keeps everyone waiting, and its decision must not wait for a judgement.
		if l.judged.Load() < judged+10 && time.Since(decided) < 3*time.Second {
			return l.done.Load()
		}
		l.decide(func() bool { return rng.IntN(3) > 0 })
		judged, decided = l.judged.Load(), time.Now()
		return l.terminations() >= terminated+5
	})
}

func TestConstraintsHoldUnderLoadAndCrashes(t *testing.T) {
	seed, site := rig.Seed(t), rig.NewSite(t)
	rig.Dial(t, site.Server.Addr(), "?multiStatements=true").Do(schema)
	configure(t, site, tightConstraints)
	l := &load{Schema: site.Start(t).Existing(t, "bank"), t: t, fate: map[int64]bool{}}
	var running sync.WaitGroup
	stop := func() { l.done.Store(true); running.Wait() }
	defer stop()
	running.Go(l.judge)
	for i := range uint64(6) {
		running.Go((&client{load: l, rng: rand.New(rand.NewPCG(seed, i+1))}).serve)
	}
	rng := rand.New(rand.NewPCG(seed, 0))
	for round := range rig.Setting(t, "TEST_ROUNDS", 2) {
		if l.round(rng); t.Failed() {
			return
		}
		switch l.countWaits(); (seed + uint64(round)) % 4 {
		case 1:
			site.Crash(t)
		case 3:
			if err := site.Server.Restart(t.Context()); err != nil {
				t.Fatal(err)
			}
		default:
			site.Start(t)
		}
	}
	// A short run may by chance have had none of either.
	for range 30 {
		l.round(rng)
		if l.countWaits(); l.waits.Load() > 0 && l.violations.Load() > 0 || t.Failed() {
			break
		}
	}
	stop()
	l.check()
}

func (l *load) check() {
	rig.Eventually(l.t, "all is decided", func() bool { return l.decide(func() bool { return true }) == 0 })
	l.AwaitClean()
	direct := l.Direct()
	direct.Await("0", "SELECT COUNT(*) FROM _bst.transactions")
	direct.Want("", judgement)
	found := "; " + direct.Result("SELECT id FROM booking") + ";"
	for receipt, committed := range l.fate {
		if strings.Contains(found, fmt.Sprintf(" %d;", receipt)) != committed {
			l.t.Errorf("the client of transaction %d was told that it has committed: %t, and the table says otherwise", receipt, committed)
		}
	}
	l.Proxy().Do(book(999, 999, 1))
	useEverySlot(l.t, l.Schema, 0)
	for what, n := range map[string]int64{
		"commits": l.commits.Load(), "violations": l.violations.Load(), "checks that depended on an outcome": l.waits.Load(),
		"terminations": int64(l.terminations()), "snapshots judged": l.judged.Load(),
	} {
		if l.t.Log(n, what); n == 0 {
			l.t.Errorf("there were no %s", what)
		}
	}
}
