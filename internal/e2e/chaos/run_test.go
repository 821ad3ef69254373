package chaos_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
	"bstproxy/internal/testbed/cluster"
)

// run is one cluster, its clients and their history.
type run struct {
	*rig.Cluster
	*record
	t            *testing.T
	seed, stream uint64
	protocol     string
	data         []string // the sites that have a server
	isolation    string
	disks        map[string]*testbed.Disk // of the ledgers, by site; none if mounting is not allowed

	pulse    pulse
	manager  *manager
	operator *operator

	stopping, over chan struct{} // closed to end the clients, and then all else
	stop           func()
	clients, aides sync.WaitGroup
	logStart       map[string]int
}

const (
	witness        = "cloud"
	clientsPerSite = 3
)

// stage leaves the proxies stopped, so that a test can plant a fault.
func stage(t *testing.T, protocol string, seed, stream uint64, data ...string) *run {
	t.Parallel()
	options := cluster.Options{Data: []string{"store", "hq"}, Witnesses: []string{witness}, TLS: true, Relays: true, AdjournAfter: adjournAfter}
	if rig.Setting(t, "TEST_BINLOG", 0) != 0 {
		options.ServerArgs = []string{"--log-bin=binlog", "--binlog-format=ROW", "--sync-binlog=1"}
	}
	r := &run{
		Cluster: rig.BorrowCluster(t, options),
		record:  newRecord(), t: t, seed: seed, stream: stream, protocol: protocol, data: data, isolation: "SERIALIZABLE",
		disks: map[string]*testbed.Disk{}, logStart: map[string]int{}, stopping: make(chan struct{}), over: make(chan struct{}),
	}
	r.stop = sync.OnceFunc(func() { close(r.stopping) })
	r.manager, r.operator = newManager(r), newOperator(r)
	sites := data
	if protocol == cluster.CLCP {
		sites = append(slices.Clone(data), witness)
	}
	r.must(r.Reform(t.Context(), protocol, 2*time.Second, 50*time.Millisecond, sites...))
	r.Site("hq").Settings.Cluster.Adjourn = "all"
	for _, site := range r.Sites {
		site.Settings.Cluster.TreeTimeout = "2s"
		r.logStart[site.Name] = len(site.Log())
		if d, err := testbed.NewDisk(96); err == nil {
			t.Cleanup(func() { r.must(d.Close()) })
			r.disks[site.Name], site.Settings.DataDir = d, filepath.Join(d.Dir(), "ledger")
		} else if site == r.Sites[0] {
			t.Logf("no disk will be filled, since none can be mounted: %v", err)
		}
		if site.Server != nil {
			r.createLists(site.Name)
			site.ToServer.Tap(r.operator.queries.follow)
		}
	}
	return r
}

func (r *run) start() {
	r.t.Cleanup(r.close)
	r.aides.Go(r.beat)
	r.must(r.Restart(r.t.Context()))
	for i, site := range slices.Repeat(r.data, clientsPerSite) {
		c := &client{run: r, site: site, random: r.newRandom(uint64(1 + i))}
		r.clients.Go(c.work)
	}
	for _, site := range r.data {
		r.aides.Go(func() { r.manager.recoverAt(site) })
	}
	r.awaitCommits()
}

func (r *run) newRandom(user uint64) *rand.Rand {
	return rand.New(rand.NewPCG(r.seed, r.stream<<32|user))
}

func (r *run) close() {
	if r.t.Failed() {
		r.keepEvidence()
	}
	r.stop()
	close(r.over)
	for _, site := range r.Sites {
		site.Kill()
		if site.Server != nil && r.t.Failed() {
			_ = site.Server.Kill() // it may be paused, and nobody will reuse it
		}
	}
	r.clients.Wait()
	r.aides.Wait()
}

// keepEvidence saves the history and the logs, with each proxy's stacks at the end.
func (r *run) keepEvidence() {
	dir, err := os.MkdirTemp("", "bstproxy-chaos")
	if err != nil {
		r.t.Log(err)
		return
	}
	files := map[string]string{"history": r.dump()}
	for _, site := range r.Sites {
		if p := site.Process(); p != nil && p.Signal(syscall.SIGCONT) == nil && p.Signal(syscall.SIGQUIT) == nil {
			<-site.Exited()
		}
		if files[site.Name+".log"] = r.log(site); site.Server != nil {
			log, _ := os.ReadFile(filepath.Join(site.Server.Dir(), "server.log")) // the rest is worth having without it
			files[site.Name+"-server.log"] = string(log)
		}
	}
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			r.t.Log(err)
		}
	}
	r.t.Logf("the history and the logs are in %s", dir)
}

func (r *run) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *run) log(site *cluster.Site) string { return site.Log()[r.logStart[site.Name]:] }

// logged counts a text in all proxies' logs.
func (r *run) logged(text string) (n int) {
	for _, site := range r.Sites {
		n += strings.Count(r.log(site), text)
	}
	return n
}

// dial connects to a proxy. A statement never times out here, which would pass a hang off as an outage.
func (r *run) dial(site string) (*rig.Conn, error) {
	c, err := rig.Connect(r.t, testbed.App.DSN(r.Site(site).Addr, site+"?innodb_lock_wait_timeout=1&readTimeout=24h"))
	if err != nil {
		return nil, err
	}
	if err := execute(c, "SET SESSION TRANSACTION ISOLATION LEVEL "+r.isolation); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// ask runs statements at a proxy on a new connection, and returns the rows of the last.
func (r *run) ask(site string, statements ...string) (rows [][]string, err error) {
	c, err := rig.Connect(r.t, testbed.App.DSN(r.Site(site).Addr, site))
	if err != nil {
		return nil, err
	}
	defer c.Close()
	for _, statement := range statements {
		if rows, err = c.Rows(statement); err != nil {
			return nil, fmt.Errorf("%s at %s: %w", statement, site, err)
		}
	}
	return rows, nil
}

// rest sleeps, and reports false at once if the channel is closed.
func rest(d time.Duration, end <-chan struct{}) bool {
	select {
	case <-end:
		return false
	case <-time.After(d):
		return true
	}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
