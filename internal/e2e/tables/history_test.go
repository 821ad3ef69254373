package tables_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"bstproxy/internal/e2e/rig"
)

// history is a branch and what follows it. In each outcome, the answers and the rows must be those of a plain schema.
type history struct {
	name  string
	needs rig.Feature
	setup []string
	// branch is terminated, or with held stays prepared for that reason.
	branch []string
	held   string
	// after is answered while the branch is in doubt. Then waits must wait, and is run once it is decided.
	after []string
	waits string
	// show tells the rows apart exactly, in UTC.
	show string
}

// The zone's clocks go forward at 07:00 UTC on 2021-03-14, and back from 02:00 to 01:00 at 06:00 UTC on 2021-11-07.
const (
	seasonal    = "SET time_zone = 'Test/Seasons'"
	firstOne30  = "'2021-11-07 05:30:00'"
	secondOne30 = "'2021-11-07 06:30:00'"
	atSecond    = "SET timestamp = 1636266600"
	inUTC       = "SET time_zone = '+00:00'"
)

var zonedSites sync.Map

func withSeasons(t *testing.T, site *rig.Site) *rig.Site {
	t.Helper()
	once, _ := zonedSites.LoadOrStore(site, new(sync.Once))
	once.(*sync.Once).Do(func() {
		site.Root(t).Do("INSERT INTO mysql.time_zone VALUES (7001, 'N')", "INSERT INTO mysql.time_zone_name VALUES ('Test/Seasons', 7001)",
			"INSERT INTO mysql.time_zone_transition_type VALUES (7001, 0, -18000, 0, 'STD'), (7001, 1, -14400, 1, 'DST')",
			"INSERT INTO mysql.time_zone_transition VALUES (7001, 1615705200, 1), (7001, 1636264800, 0)").Close()
	})
	return site
}

func playAll(t *testing.T, histories []history) {
	t.Parallel()
	for _, h := range histories {
		for _, commit := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s/commit=%t", h.name, commit), func(t *testing.T) {
				t.Parallel()
				h.play(t, rig.Shared(t), commit, func() {})
			})
		}
	}
}

// play calls interlude before the decision.
func (h history) play(t *testing.T, site *rig.Site, commit bool, interlude func()) {
	t.Helper()
	if h.needs != "" {
		rig.Need(t, site.Server, h.needs)
	}
	d := withSeasons(t, site).Schema(t, append([]string{inUTC}, h.setup...)...)
	twin := site.Existing(t, d.Name+"_plain")
	site.Root(t).Do("CREATE DATABASE "+twin.Name+" CHARACTER SET utf8mb4", "USE "+twin.Name, inUTC).Do(h.setup...).Close()
	defer func() { site.Root(t).Do("DROP DATABASE " + twin.Name).Close() }()
	if commit {
		twin.Direct().Do(h.branch...).Close()
	}
	if h.held == "" {
		d.Doubt("x", h.branch...)
	} else {
		d.Prepare("x", h.branch...).Close()
		d.AwaitState("x", "prepared", h.held)
	}
	plain, proxy := twin.Direct(), d.Proxy()
	defer plain.Close()
	for _, statement := range h.after {
		proxy.Want(plain.Result(statement), statement)
	}
	if h.waits != "" {
		proxy.Waits(h.waits)
	}
	interlude()
	d.Decide("x", commit)
	if h.waits != "" {
		proxy.Want(plain.Result(h.waits), h.waits)
	}
	want := plain.Do(inUTC, "SET sql_mode = ''").Result(h.show)
	if strings.HasPrefix(want, "error") {
		t.Fatalf("%s: %s", h.show, want)
	}
	d.Proxy().Do(inUTC, "SET sql_mode = ''").Want(want, h.show)
	d.AwaitClean()
	d.Direct().Do(inUTC, "SET sql_mode = ''").Want(want, h.show)
}
