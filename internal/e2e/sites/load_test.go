package sites_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// load is clients at every site, and all that they have been told.
type load struct {
	*scene
	mu       sync.Mutex
	begun    int
	answers  map[int]answer // by the transfer's number
	origins  map[int]string
	lookedUp map[int]string // the final answers of SHOW BST OUTCOME during the faults
	counts   map[string]int // of the answers' outcomes
}

const clientsPerSite = 2

func TestTransfersUnderRandomFaults(t *testing.T) {
	t.Parallel()
	seed, rounds := rig.Seed(t), rig.Setting(t, "TEST_ROUNDS", 4)
	for i, protocol := range protocols {
		t.Run(protocol, func(t *testing.T) {
			s := stage(t, protocol, time.Second, brief, append(usual(protocol), "depot")...)
			for _, site := range s.dataSites() {
				s.Direct(t, site).Do("CREATE TABLE IF NOT EXISTS leg (transfer INT, amount INT, account INT, PRIMARY KEY (transfer, amount))", "DELETE FROM leg")
			}
			l := &load{scene: s.open(), answers: map[int]answer{}, origins: map[int]string{}, lookedUp: map[int]string{}, counts: map[string]int{}}
			earlier := l.terminations()
			ctx, cancel := context.WithCancel(t.Context())
			var clients sync.WaitGroup
			defer clients.Wait()
			defer cancel()
			for j, site := range slices.Repeat(s.dataSites(), clientsPerSite) {
				clients.Go(func() { l.work(ctx, site, rand.New(rand.NewPCG(seed, uint64(100*(i+1)+j)))) })
			}
			// Faults that have hit no transaction prove nothing, so there are more until some have.
			random, faults := rand.New(rand.NewPCG(seed, uint64(i))), map[string]int{}
			for round := 0; round < rounds || l.count(rolledBack) == 0 || l.terminations() == earlier; round++ {
				if round == rounds+100 {
					t.Fatalf("%v have caused %d rollbacks and %d terminations", faults, l.count(rolledBack), l.terminations()-earlier)
				}
				l.awaitCommits()
				faults[l.fault(random)]++
			}
			l.awaitCommits()
			cancel()
			clients.Wait()
			l.audit()
			t.Logf("faults: %v; answers: %v; terminations: %d", faults, l.counts, l.terminations()-earlier)
		})
	}
}

// fault breaks something for a while, mends it, and says what it was.
func (l *load) fault(random *rand.Rand) string {
	order := random.Perm(len(l.Sites))
	site, other := l.Sites[order[0]], l.Sites[order[1]]
	outage := time.Duration(100+random.IntN(1400)) * time.Millisecond
	time.Sleep(time.Duration(random.IntN(200)) * time.Millisecond)
	defer l.Heal()
	switch kind := random.IntN(5); {
	case kind == 0:
		l.Cut(site.Name)
		time.Sleep(outage)
		return "site cut off"
	case kind == 1:
		l.Cut(site.Name, other.Name)
		time.Sleep(outage)
		return "link cut"
	case kind == 2:
		l.Cut(other.Name)
		site.Kill()
		time.Sleep(outage)
		l.start(site.Name, other.Name)
		return "two proxies killed in a partition"
	case kind == 3 && site.Server != nil:
		l.must(site.Server.Restart(l.t.Context()))
		return "server killed"
	}
	site.Kill()
	time.Sleep(outage / 2)
	l.start(site.Name)
	return "proxy killed"
}

func (l *load) count(outcome string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts[outcome]
}

func (l *load) awaitCommits() {
	l.t.Helper()
	goal := l.count(committed) + 10
	rig.Eventually(l.t, "transfers commit", func() bool { return l.count(committed) >= goal })
}

func (l *load) terminations() (n int) {
	for _, site := range l.Sites {
		n += strings.Count(site.Log(), "terminated a transaction")
	}
	return n
}

func (l *load) work(ctx context.Context, site string, random *rand.Rand) {
	for ctx.Err() == nil {
		c, err := rig.TryDial(l.t, testbed.App.DSN(l.Site(site).Addr, "?innodb_lock_wait_timeout=1"))
		if err == nil {
			for ctx.Err() == nil && l.transfer(c, site, random) {
				l.ask(c)
			}
			c.Close()
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// transfer reports whether the connection can go on. Both legs may be at one site, which then commits alone.
func (l *load) transfer(c *rig.Conn, origin string, random *rand.Rand) bool {
	l.mu.Lock()
	l.begun++
	number := l.begun
	l.mu.Unlock()
	sites, amount := l.dataSites(), 1+random.IntN(1000)
	legs := map[string]string{}
	for _, amount := range []int{-amount, amount} {
		site, account := sites[random.IntN(len(sites))], 1+random.IntN(4)
		legs[fmt.Sprintf("INSERT INTO %s.leg VALUES (%d, %d, %d)", site, number, amount, account)] = fmt.Sprintf("%s.account SET n = n + %d WHERE id = %d", site, amount, account)
	}
	statements := []string{"BEGIN"}
	statements = append(statements, slices.Sorted(maps.Keys(legs))...)
	// One order of sites avoids deadlocks that only a timeout would end.
	for _, update := range slices.Sorted(maps.Values(legs)) {
		statements = append(statements, "UPDATE "+update)
	}
	for _, statement := range statements {
		if _, err := c.ExecContext(context.Background(), statement); err != nil {
			return false
		}
	}
	told := commit(c)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.answers[number], l.origins[number] = told, origin
	l.counts[told.outcome]++
	return told.err == nil
}

// ask now and then looks up a transfer that was left in doubt, at whichever site c is connected to.
func (l *load) ask(c *rig.Conn) {
	l.mu.Lock()
	number, id := 0, ""
	for n := l.begun; n > l.begun-50 && l.begun%5 == 0; n-- {
		if l.answers[n].outcome == inDoubt && l.lookedUp[n] == "" {
			number, id = n, l.answers[n].id
		}
	}
	l.mu.Unlock()
	if id == "" {
		return
	}
	if outcome := c.LookUp(id); outcome == committed || outcome == rolledBack {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.lookedUp[number] = outcome
	}
}
