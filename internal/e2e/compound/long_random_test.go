package compound_test

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
	"bstproxy/internal/testbed/cluster"
)

// journey is what a client has done in one long transaction, and what it has been told.
type journey struct {
	token string
	rows  [][]string // the latest of SHOW BST LONG
	told  string     // its end, if the answer to a statement has had that
	// Steps by number: those whose end has succeeded, those rolled back, and those seen to stand after a toggle.
	ended, dropped, fixed map[int]bool

	toggled, gaveUp bool
	lost            bool // it may have been suspended
}

func (j *journey) id() string { return j.token[:22] }

// The columns of SHOW BST LONG.
const (
	stateColumn = iota + 2
	_
	vitalColumn
	toggledColumn
	reasonColumn
)

func (j *journey) over() bool {
	return j.rows[0][stateColumn] == "committed" || j.rows[0][stateColumn] == "aborted"
}

// traveller is a client that goes on through any fault.
type traveller struct {
	w       *world
	random  *rand.Rand
	c       *rig.Conn
	resumes int
	last    error
}

func (v *traveller) site() string { return sites[v.random.IntN(len(sites))] }

// open hangs up, and tries a first statement at random sites until it succeeds.
func (v *traveller) open(ctx context.Context, statement string, failed func()) (rows [][]string) {
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		if v.c != nil {
			v.c.Close()
		}
		if v.c, v.last = rig.Connect(v.w.t, testbed.App.DSN(v.w.Site(v.site()).Addr, "?innodb_lock_wait_timeout=1")); v.last != nil {
			continue
		}
		if rows, v.last = v.c.Rows(statement); v.last == nil || rig.Code(v.last) == codeBadToken {
			return rows
		}
		failed()
	}
	return nil
}

func (v *traveller) try(statements ...string) bool {
	for _, statement := range statements {
		if _, v.last = v.c.Rows(statement); v.last != nil {
			return false
		}
	}
	return true
}

// travel returns nil if it has not learnt the end.
func (v *traveller) travel() *journey {
	ctx, cancel := context.WithTimeout(v.w.t.Context(), 2*time.Minute)
	defer cancel()
	begun := v.open(ctx, "BST BEGIN LONG", func() {})
	if begun == nil {
		return nil
	}
	j := &journey{token: begun[0][0], ended: map[int]bool{}, dropped: map[int]bool{}, fixed: map[int]bool{}}
	for seated, length := true, 1+v.random.IntN(4); ctx.Err() == nil; seated = v.act(j, length) {
		if seated {
			j.rows, v.last = v.c.Rows("SHOW BST LONG")
			seated, j.lost = v.last == nil, j.lost || v.last != nil
		}
		if !seated {
			v.resumes++
			if j.rows = v.open(ctx, resume(j.token), func() { j.lost = true }); j.rows == nil {
				break
			}
		}
		if j.over() {
			v.try("DO 0")
			return j
		}
		for n, row := range j.rows {
			j.fixed[n] = j.fixed[n] || row[toggledColumn] == "1" && row[stateColumn] == "completed"
		}
		j.toggled = j.toggled || j.rows[0][toggledColumn] == "1"
	}
	return nil
}

// act does one thing, and reports whether the connection is to be kept. After an end it is not, so that BST RESUME must repeat that.
func (v *traveller) act(j *journey, length int) (seated bool) {
	owes := strings.Contains(j.rows[0][reasonColumn], "cut off")
	switch dice := v.random.IntN(20); {
	case dice < 3:
		j.lost = !v.try("BST DISCONNECT") || j.lost
		return false
	case dice == 3, dice > 13 && j.toggled:
		v.c.Close()
		time.Sleep(time.Duration(v.random.IntN(200)) * time.Millisecond) // in which it may get in another's way
	case dice == 4:
		if j.gaveUp = true; v.try("ROLLBACK") {
			j.told = "aborted"
		}
	case dice < 9 && !owes && !j.toggled && len(j.rows) > 1:
		if seated = v.try("BST TOGGLE"); rig.Code(v.last) == codeRolledBack {
			j.told = "aborted"
		}
		j.toggled = seated
	case owes || len(j.rows) <= length:
		seated = v.step(j, owes || !j.toggled && v.random.IntN(2) == 0)
	case v.try("COMMIT"):
		j.told = "committed"
	case rig.Code(v.last) == codeRolledBack:
		j.told = "aborted"
	}
	j.lost = j.lost || !seated && j.told == ""
	return seated
}

// step holds row 1 of t to its end, so the count in that row is the true order of the site's steps.
func (v *traveller) step(j *journey, vital bool) (seated bool) {
	site, number, kind := v.site(), len(j.rows), map[bool]string{false: "NONVITAL"}[vital]
	note := func(undoes bool) string {
		return fmt.Sprintf("INSERT INTO %s.journal (txn, step, undoes, place) SELECT '%s', %d, %t, n FROM %[1]s.t WHERE id = 1", site, j.id(), number, undoes)
	}
	if !v.try("BST STEP "+kind, add(site+".t", "1", "1"), note(false)) {
		return false
	}
	switch v.random.IntN(16) {
	case 0:
		j.dropped[number] = true
		return false
	case 1:
		j.dropped[number], j.gaveUp = true, j.gaveUp || vital
		return v.try("ROLLBACK") && !vital
	}
	j.ended[number] = v.try(compensateWith(note(true)))
	return j.ended[number]
}

var faultKinds = []string{"killed proxies", "killed servers", "cut links", "lost commits"}

func (w *world) inflict(kind string, random *rand.Rand) {
	site := w.Site(sites[random.IntN(len(sites))])
	// Most faults meet the commit of a step or a compensation, on its way there or back.
	atCommit := func(fault func()) {
		done := make(chan struct{})
		arm := []func(string, func()){site.ToServer.LoseRequest, site.ToServer.LoseReply, site.ToServer.Before}[random.IntN(3)]
		arm([]string{"ONE PHASE", "ONE PHASE", "long_records"}[random.IntN(3)], func() {
			fault()
			close(done)
		})
		select {
		case <-done:
		case <-time.After(time.Minute):
			w.t.Fatal("nothing commits at ", site.Name)
		}
	}
	switch kind {
	case "killed proxies":
		atCommit(site.Kill)
		w.restart(site.Name)
	case "killed servers":
		atCommit(func() { _ = site.Server.Kill() }) // Restart kills it too
		w.must(site.Server.Restart(w.t.Context()))
	case "cut links":
		atCommit(func() { w.Cut(site.Name) })
		time.Sleep(time.Duration(random.IntN(2000)) * time.Millisecond)
		w.Heal()
	default:
		atCommit(func() {})
	}
}

func TestLongTransactionsKeepTheirPromisesUnderRandomFaults(t *testing.T) {
	const clients, endsPerRound = 4, 10
	seed, rounds := rig.Seed(t), rig.Setting(t, "TEST_ROUNDS", len(faultKinds))
	w := worldWith(t, "2pc", func(s *cluster.Settings) { s.Cluster.Timeout = "1500ms" })
	for _, site := range sites {
		w.at(site).Do("CREATE TABLE journal (id INT AUTO_INCREMENT PRIMARY KEY, txn CHAR(22), step INT, undoes BOOL, place INT, at TIMESTAMP(6) DEFAULT NOW(6))")
		t.Cleanup(func() { w.at(site).Do("DROP TABLE journal") })
	}
	var mu sync.Mutex
	var journeys []*journey
	var ends atomic.Int64
	var running sync.WaitGroup
	counts := map[string]int{}
	ctx, stop := context.WithCancel(t.Context())
	defer running.Wait()
	defer stop()
	for i := range uint64(clients) {
		running.Go(func() {
			for v := (&traveller{w: w, random: rand.New(rand.NewPCG(seed, i+1))}); ctx.Err() == nil; ends.Add(1) {
				j := v.travel()
				if v.c != nil {
					v.c.Close()
				}
				if j == nil {
					t.Errorf("a client has not learnt the end of its transaction: %v", v.last)
					return
				}
				mu.Lock()
				journeys, counts["resumes"], v.resumes = append(journeys, j), counts["resumes"]+v.resumes, 0
				mu.Unlock()
			}
		})
	}
	random := rand.New(rand.NewPCG(seed, 0))
	for round, first := 0, random.IntN(len(faultKinds)); round < rounds && !t.Failed(); round++ {
		w.inflict(faultKinds[(first+round)%len(faultKinds)], random)
		goal := ends.Load() + endsPerRound
		rig.Eventually(t, "the clients get on", func() bool { return ends.Load() >= goal })
	}
	stop()
	running.Wait()

	// A client that has missed the answer to BST BEGIN LONG leaves one that only an operator can end.
	for _, site := range sites {
		for _, left := range w.report(site).Long {
			if left.Steps == 0 && left.State == "suspended" {
				w.at(site).Do("BST ABORT '" + left.ID + "'")
			}
		}
	}
	w.awaitNothingLeft()
	for _, site := range sites {
		w.Direct(t, site).Await("", "SELECT txn FROM _bst_steps UNION SELECT name FROM _bst.long_records WHERE name <> 'secret' AND name NOT LIKE 'txn/%'")
	}
	w.audit(journeys, counts)
	t.Logf("%d faults, %d transactions: %v", rounds, len(journeys), counts)
}

type stepKey struct {
	txn  string
	step int
}

// trace is what the journals have of a step.
type trace struct {
	site         string
	place        int
	done, undone int
	undoneAt     string // by the one clock that the servers share
}

func (w *world) readJournals() map[stepKey]trace {
	traces := map[stepKey]trace{}
	for _, site := range sites {
		rows, err := w.Direct(w.t, site).Rows("SELECT txn, step, place, undoes, UNIX_TIMESTAMP(at) FROM journal")
		w.must(err)
		for _, row := range rows {
			step, err := strconv.Atoi(row[1])
			place, failure := strconv.Atoi(row[2])
			w.must(cmp.Or(err, failure))
			x := traces[stepKey{row[0], step}]
			if row[3] == "1" {
				x.undone, x.undoneAt = x.undone+1, row[4]
			} else {
				x.done, x.site, x.place = x.done+1, site, place
			}
			traces[stepKey{row[0], step}] = x
		}
	}
	return traces
}

func (w *world) audit(journeys []*journey, counts map[string]int) {
	traces, standing := w.readJournals(), map[stepKey]trace{}
	for _, j := range journeys {
		for _, problem := range j.problems(traces) {
			w.t.Errorf("%s: %+v", problem, *j)
		}
		if counts[j.rows[0][stateColumn]]++; j.toggled {
			counts["toggled"]++
		}
		for _, cause := range []string{"one order", "in the way"} {
			counts["aborted: "+cause] += strings.Count(j.rows[0][reasonColumn], cause)
		}
		for n := 1; n < len(j.rows); n++ {
			key := stepKey{j.id(), n}
			x := traces[key]
			if counts["steps"], counts["compensations"] = counts["steps"]+x.done, counts["compensations"]+x.undone; x.done > x.undone {
				standing[key] = x
			}
			delete(traces, key)
		}
	}
	if len(traces) > 0 {
		w.t.Errorf("no transaction has these steps: %v", traces)
	}
	if cycle := unordered(standing); len(cycle) > 0 {
		w.t.Errorf("a cycle has committed among %v", cycle)
	}
	if len(standing) == 0 || counts["compensations"] == 0 {
		w.t.Errorf("the run shows too little: %v", counts)
	}
}

func (j *journey) problems(traces map[stepKey]trace) (problems []string) {
	unless := func(holds bool, format string, n int) {
		if !holds {
			problems = append(problems, fmt.Sprintf(format+" (%+v)", n, traces[stepKey{j.id(), n}]))
		}
	}
	end, suspended := j.rows[0][stateColumn], strings.Contains(j.rows[0][reasonColumn], "suspended")
	if j.told != "" && j.told != end {
		problems = append(problems, "its client was told another end")
	}
	if end == "aborted" && (suspended && !j.lost || j.toggled && !j.gaveUp && !suspended) {
		problems = append(problems, "nothing was to abort it")
	}
	earlier := "" // when the last step before was compensated
	for n := 1; n < len(j.rows); n++ {
		row, x := j.rows[n], traces[stepKey{j.id(), n}]
		stands, vital := x.done > x.undone, row[vitalColumn] == "1"
		unless(x.undone <= x.done && x.done <= 1, "step %d or its compensation has run too often", n)
		unless(stands == (end == "committed" && row[stateColumn] == "completed"), "the effect of step %d does not fit its state", n)
		unless(!j.ended[n] || x.done == 1, "step %d is lost", n)
		unless(!j.dropped[n] && row[stateColumn] != "rolled back" || x.done == 0, "step %d was not rolled back", n)
		unless(end != "committed" || stands || !j.fixed[n] && (!vital || x.done == 0), "it has committed without step %d", n)
		// A toggle may have dropped a step while later ones stood.
		if x.undone > 0 && (vital || j.fixed[n] || row[toggledColumn] == "0") {
			unless(earlier == "" || x.undoneAt < earlier, "step %d was compensated after an earlier one", n)
			earlier = x.undoneAt
		}
	}
	return problems
}

// unordered returns the transactions that are in a cycle, or after one.
func unordered(steps map[stepKey]trace) []string {
	keys := slices.SortedFunc(maps.Keys(steps), func(a, b stepKey) int {
		return cmp.Or(cmp.Compare(steps[a].site, steps[b].site), cmp.Compare(steps[a].place, steps[b].place))
	})
	after, waits := map[string][]string{}, map[string]int{}
	for i := 1; i < len(keys); i++ {
		if a, b := keys[i-1], keys[i]; steps[a].site == steps[b].site && a.txn != b.txn {
			after[a.txn] = append(after[a.txn], b.txn)
			waits[b.txn]++
		}
	}
	free := slices.DeleteFunc(slices.Collect(maps.Keys(after)), func(txn string) bool { return waits[txn] > 0 })
	for ; len(free) > 0; free = free[1:] {
		for _, next := range after[free[0]] {
			if waits[next]--; waits[next] == 0 {
				delete(waits, next)
				free = append(free, next)
			}
		}
	}
	return slices.Sorted(maps.Keys(waits))
}
