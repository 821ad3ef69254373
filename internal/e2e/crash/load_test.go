package crash_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// teller moves money, and books each move in a journal within the same transaction.
type teller struct {
	*rig.Schema
	t     *testing.T
	names atomic.Int64

	mu       sync.Mutex
	prepared []string        // acknowledged, and not yet sent a decision
	strays   []string        // a prepare or decision got no answer
	fate     map[string]bool // whether each acknowledged transaction must be in the journal
}

// The second spelling goes by outcome.
var moves = []string{"UPDATE account SET balance = balance + %d WHERE id = %d", "UPDATE account SET balance = balance + %d WHERE id = %d LIMIT 1"}

// attempt returns the first failure, or "".
func (b *teller) attempt(statements ...string) string {
	c, err := rig.TryDial(b.t, testbed.App.DSN(b.Addr, b.Name+"?innodb_lock_wait_timeout=1"))
	if err != nil {
		time.Sleep(20 * time.Millisecond)
		return err.Error()
	}
	defer c.Close()
	for _, statement := range statements {
		if result := c.Result(statement); strings.HasPrefix(result, "error") || strings.HasPrefix(result, "broken") {
			return result
		}
	}
	return ""
}

func (b *teller) run(statements ...string) bool { return b.attempt(statements...) == "" }

func (b *teller) settle(name string, committed bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fate[name] = committed
}

func (b *teller) step(rng *rand.Rand) {
	b.mu.Lock()
	var due string
	if len(b.prepared) > 4 {
		due, b.prepared = b.prepared[0], b.prepared[1:]
	}
	b.mu.Unlock()
	if commit := rng.IntN(3) > 0; due != "" {
		switch b.attempt(map[bool]string{true: "XA COMMIT ", false: "XA ROLLBACK "}[commit] + b.Xid(due)) {
		case "":
			b.settle(due, commit)
		case "error 1397":
			b.t.Errorf("the acknowledged prepare of %s was lost", due)
		default:
			b.mu.Lock()
			b.strays = append(b.strays, due)
			b.mu.Unlock()
		}
		return
	}
	name, from, amount := fmt.Sprint(b.names.Add(1)), rng.IntN(3), 1+rng.IntN(9)
	to := from + 1 + rng.IntN(3)
	work := []string{
		fmt.Sprintf(moves[rng.IntN(2)], -amount, from), fmt.Sprintf(moves[rng.IntN(2)], amount, to),
		fmt.Sprintf("INSERT INTO journal VALUES (%s, %d, %d, %d)", name, from, to, amount),
	}
	if rng.IntN(2) == 0 {
		if b.run(slices.Concat([]string{"BEGIN"}, work, []string{"COMMIT"})...) {
			b.settle(name, true)
		}
		return
	}
	xid := b.Xid(name)
	prepared := b.run(slices.Concat([]string{"XA START " + xid}, work, []string{"XA END " + xid, "XA PREPARE " + xid})...)
	b.mu.Lock()
	defer b.mu.Unlock()
	if prepared {
		b.prepared = append(b.prepared, name)
	} else {
		b.strays = append(b.strays, name)
	}
}

func TestCrashesUnderLoadSplitAndLoseNothing(t *testing.T) {
	seed, site := rig.Seed(t), rig.NewSite(t).Start(t)
	b := &teller{t: t, fate: map[string]bool{}, Schema: site.Schema(t,
		"CREATE TABLE account (id INT PRIMARY KEY, balance INT NOT NULL)", "INSERT INTO account VALUES (0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (5, 0)",
		"CREATE TABLE journal (id INT PRIMARY KEY, source INT, target INT, amount INT)")}
	var working sync.WaitGroup
	var done atomic.Bool
	stop := func() { done.Store(true); working.Wait() }
	defer stop()
	for i := range uint64(3) {
		working.Go(func() {
			for rng := rand.New(rand.NewPCG(seed, i+1)); !done.Load(); {
				b.step(rng)
			}
		})
	}
	rng := rand.New(rand.NewPCG(seed, 0))
	for range 3 * rig.Setting(t, "TEST_ROUNDS", 4) {
		before := strings.Count(site.Log(), "terminated a transaction")
		rig.Eventually(t, "more transactions are terminated", func() bool { return strings.Count(site.Log(), "terminated a transaction") > before+2 })
		time.Sleep(time.Duration(rng.IntN(200)) * time.Millisecond)
		switch rng.IntN(4) {
		case 0:
			site.Crash(t)
		case 1:
			if err := site.Server.Restart(t.Context()); err != nil {
				t.Fatal(err)
			}
		default:
			site.Start(t)
		}
		b.rollBackStrays()
	}
	stop()
	b.check()
}

// rollBackStrays ends the branches whose prepare or decision lost its answer, as a transaction manager would.
func (b *teller) rollBackStrays() {
	rig.Eventually(b.t, "the proxy serves", func() bool { return b.run("DO 1") })
	b.mu.Lock()
	strays := b.strays
	b.strays = nil
	b.mu.Unlock()
	for _, name := range strays {
		b.run("XA ROLLBACK " + b.Xid(name)) // most were never prepared
	}
}

func (b *teller) check() {
	c := b.Proxy()
	for _, name := range b.prepared {
		c.Do("XA COMMIT " + b.Xid(name))
		b.fate[name] = true
	}
	rows, _ := c.Rows("XA RECOVER")
	for _, row := range rows {
		c.Do("XA ROLLBACK '" + row[3] + "'")
	}
	for name, committed := range b.fate {
		c.Want(map[bool]string{true: "1", false: "0"}[committed], "SELECT COUNT(*) FROM journal WHERE id = "+name)
	}
	b.t.Logf("%d transactions were acknowledged", len(b.fate))
	b.AwaitClean()
	b.Direct().Want("", "SELECT id FROM account a WHERE balance <> (SELECT COALESCE(SUM(amount * ((target = a.id) - (source = a.id))), 0) FROM journal)")
}
