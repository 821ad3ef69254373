// Package bench_test measures the proxy against HAProxy, both in turns in one run.
package bench_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	rounds  = 7
	seconds = 3
)

// BenchmarkSysbench reports the median, least and greatest ratio of bstproxy's throughput to HAProxy's.
// Only the tables in bank have BST, so with them the ratio includes what the triggers cost the backend.
func BenchmarkSysbench(b *testing.B) {
	site := rig.NewSite(b, append(testbed.RedoLog(512), "--innodb-buffer-pool-size=512M")...)
	site.Args = []string{"--tables", "bank.*"}
	site.Start(b)
	haproxy := startHAProxy(b, site.Server.Addr())
	rig.Dial(b, site.Addr, "").Do("CREATE DATABASE bank", "CREATE DATABASE plain")
	sysbench(b, site.Addr, "bank", "oltp_read_write", "prepare")
	sysbench(b, haproxy, "plain", "oltp_read_write", "prepare")
	rig.Dial(b, site.Addr, "").Want("bank.sbtest1,on,0,0,; bank.sbtest2,on,0,0,", "SHOW BST TABLES")
	for _, c := range []struct{ name, schema, workload string }{
		{"point_select/off", "plain", "oltp_point_select"},
		{"point_select/on", "bank", "oltp_point_select"},
		{"read_write/off", "plain", "oltp_read_write"},
		{"read_write/on", "bank", "oltp_read_write"},
		{"xa/on", "bank", "testdata/xa.lua"},
	} {
		b.Run(c.name, func(b *testing.B) {
			var ratios []float64
			for range rig.Setting(b, "TEST_ROUNDS", rounds) {
				theirs, theirErrors := measure(b, haproxy, "plain", c.workload)
				ours, ourErrors := measure(b, site.Addr, c.schema, c.workload)
				b.Logf("per second: HAProxy %.0f (%.0f deadlocks), bstproxy %.0f (%.0f deadlocks)", theirs, theirErrors, ours, ourErrors)
				ratios = append(ratios, ours/theirs)
			}
			slices.Sort(ratios)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ratios[len(ratios)/2], "ratio")
			b.ReportMetric(ratios[0], "least")
			b.ReportMetric(ratios[len(ratios)-1], "greatest")
		})
	}
}

// sysbench fails on any error but a deadlock, which the workload has on a plain server too.
func sysbench(b *testing.B, addr, schema string, args ...string) []byte {
	host, port, _ := net.SplitHostPort(addr)
	out, err := exec.CommandContext(b.Context(), "sysbench", append([]string{
		"--mysql-host=" + host, "--mysql-port=" + port, "--mysql-user=root", "--mysql-db=" + schema, "--mysql-ignore-errors=1213",
		"--tables=2", "--table-size=100000", "--threads=8", fmt.Sprint("--time=", seconds),
	}, args...)...).CombinedOutput()
	if err != nil {
		b.Fatalf("sysbench: %v\n%s", err, out)
	}
	return out
}

var report = regexp.MustCompile(`(?s)transactions: +\d+ +\(([\d.]+) per sec.*ignored errors: +(\d+)`)

func measure(b *testing.B, addr, schema, workload string) (perSecond, deadlocks float64) {
	out := sysbench(b, addr, schema, workload, "run")
	figures := report.FindSubmatch(out)
	if figures == nil {
		b.Fatalf("sysbench gave no figures:\n%s", out)
	}
	perSecond, _ = strconv.ParseFloat(string(figures[1]), 64)
	deadlocks, _ = strconv.ParseFloat(string(figures[2]), 64)
	return perSecond, deadlocks
}

func startHAProxy(b *testing.B, backend string) string {
	addr, err := testbed.FreeAddr()
	if err != nil {
		b.Fatal(err)
	}
	path := filepath.Join(b.TempDir(), "haproxy.cfg")
	config := fmt.Sprintf("listen mysql\n mode tcp\n maxconn 100\n timeout connect 5s\n timeout client 5m\n timeout server 5m\n bind %s\n server one %s\n", addr, backend)
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		b.Fatal(err)
	}
	if err := testbed.StartTied(exec.CommandContext(b.Context(), "haproxy", "-db", "-f", path), func(error) {}); err != nil {
		b.Fatal(err)
	}
	rig.Eventually(b, "HAProxy listens", func() bool {
		_, err := rig.TryDial(b, "root@tcp("+addr+")/")
		return err == nil
	})
	return addr
}
