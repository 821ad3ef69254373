package model_test

import (
	"math/rand/v2"
	"slices"

	"bstproxy/internal/e2e/rig"
)

// scenario is all that a seed draws. It is plain data, so that it can be played again with parts left out.
type scenario struct {
	table        table
	transactions []transaction
}

// outcome is a set of branches, one bit for each. As an outcome, it has those that commit.
type outcome uint8

const maxBranches = 3

type opening int

const (
	alone    opening = iota // one statement under autocommit
	begun                   // BEGIN
	implicit                // autocommit is off
	branched                // XA START
)

type transaction struct {
	session  session
	opening  opening
	branch   outcome // its bit, if it is branched
	commands []command
	commits  bool
}

type effect int

const (
	plainRead effect = iota
	lockingRead
	keyLock // a read FOR UPDATE whose rows name the keys that it locks
	write
	decision // of a branch, from another connection
)

type command struct {
	effect  effect
	prelude []string // what an EXECUTE needs
	sql     string
	params  []param
	binary  bool    // sent as a prepared statement
	newID   bool    // it has the server generate an id
	decides outcome // for a decision
}

// drawer makes a seed's scenario. Any change to what it draws gives the seeds in failedSeeds another meaning.
type drawer struct {
	*rand.Rand
	has   func(rig.Feature) bool
	table table
	hot   int // the key that most statements are about
}

func oneOf[T any](d *drawer, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d *drawer) oneIn(n int) bool { return d.IntN(n) == 0 }

// ifHas gives the choices that need a feature.
func (d *drawer) ifHas(f rig.Feature, choices ...string) []string {
	if d.has(f) {
		return choices
	}
	return nil
}

func (d *drawer) among(lists ...[]string) string { return oneOf(d, slices.Concat(lists...)...) }

func drawScenario(seed uint64, has func(rig.Feature) bool) scenario {
	d := &drawer{Rand: rand.New(rand.NewPCG(seed, 0)), has: has}
	d.table = d.drawTable()
	s := scenario{table: d.table}
	var inDoubt []outcome
	branches := 0
	for step := range 24 {
		if step%8 == 0 {
			d.hot = d.IntN(storedKeys)
		}
		if branches < maxBranches && (len(inDoubt) == 0 || d.oneIn(6)) {
			inDoubt = append(inDoubt, 1<<branches)
			s.transactions = append(s.transactions, d.branch(1<<branches))
			branches++
			continue
		}
		txn := d.local()
		if len(inDoubt) > 0 && step > 2 && d.oneIn(7) {
			which := d.IntN(len(inDoubt))
			txn = d.withDecision(txn, inDoubt[which])
			inDoubt = slices.Delete(inDoubt, which, which+1)
		}
		s.transactions = append(s.transactions, txn)
	}
	return s
}

func (d *drawer) branch(bit outcome) transaction {
	txn := transaction{session: d.session(), opening: branched, branch: bit, commits: !d.oneIn(3)}
	if d.oneIn(3) {
		txn.commands = append(txn.commands, d.command(keyLock, oneOf(d, keyLocks...)))
	}
	for range d.IntN(3) {
		txn.commands = append(txn.commands, d.write())
	}
	if len(txn.commands) == 0 || !d.oneIn(3) {
		txn.commands = append(txn.commands, d.command(write, "UPDATE <t> SET v = v - <n> WHERE id = <k>"))
	}
	return txn
}

func (d *drawer) local() transaction {
	txn := transaction{session: d.session(), opening: oneOf(d, alone, alone, begun, begun, implicit), commits: true}
	if txn.opening == alone {
		txn.commands = []command{d.anyCommand()}
		return txn
	}
	txn.commits = !d.oneIn(5)
	if d.oneIn(4) {
		txn.commands = []command{d.command(keyLock, oneOf(d, keyLocks...)), d.command(plainRead, "SELECT v FROM <t> WHERE id = <k>")}
	}
	for range 1 + d.IntN(3) {
		txn.commands = append(txn.commands, d.anyCommand())
	}
	return txn
}

// withDecision decides a branch before the transaction or in its midst.
func (d *drawer) withDecision(txn transaction, branch outcome) transaction {
	decide := command{effect: decision, decides: branch}
	if txn.opening != alone && d.oneIn(2) {
		snapshot := d.command(plainRead, "SELECT tenant FROM m")
		txn.commands = slices.Concat([]command{snapshot, decide, d.read()}, txn.commands)
		return txn
	}
	txn.commands = slices.Insert(txn.commands, d.IntN(len(txn.commands)), decide)
	return txn
}
