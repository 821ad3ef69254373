package model_test

import (
	"fmt"
	"testing"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// profile is a server's defaults, which the proxy's own sessions get too.
type profile struct {
	name              string
	level             string
	noAutocommit      bool
	rollbackOnTimeout bool
	globals           []setting // each is set if the server has it
}

var profiles = []profile{
	{name: "defaults", level: "REPEATABLE READ"},
	{name: "no autocommit", level: "REPEATABLE READ", noAutocommit: true, rollbackOnTimeout: true, globals: []setting{
		{"time_zone", seasonalZone}, {"innodb_snapshot_isolation", "ON"},
	}},
	{name: "lenient", level: "READ COMMITTED", globals: []setting{
		{"time_zone", "'+09:00'"}, {"sql_mode", "''"}, {"explicit_defaults_for_timestamp", "OFF"}, {"character_set_server", "latin1"},
		{"innodb_snapshot_isolation", "OFF"}, {"xa_detach_on_prepare", "OFF"},
	}},
	{name: "strict", level: "SERIALIZABLE", globals: []setting{
		{"time_zone", seasonalZone}, {"sql_mode", "'ANSI,TRADITIONAL,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH'"},
		{"div_precision_increment", "9"}, {"auto_increment_increment", "3"}, {"sql_quote_show_create", "OFF"},
	}},
}

func profileOf(seed uint64) int { return int(seed % uint64(len(profiles))) }

const seasonalZone = "'Test/Seasons'"

// The zone is two hours ahead of UTC from 01:00 UTC on 26 March 2023 until 01:00 UTC on 29 October, and otherwise one.
var loadZone = []string{
	"INSERT INTO mysql.time_zone VALUES (7000, 'N')",
	"INSERT INTO mysql.time_zone_name VALUES (" + seasonalZone + ", 7000)",
	"INSERT INTO mysql.time_zone_transition_type VALUES (7000, 0, 3600, 0, 'STD'), (7000, 1, 7200, 1, 'DST')",
	"INSERT INTO mysql.time_zone_transition VALUES (7000, 1679792400, 1), (7000, 1698541200, 0)",
}

// Both may only read and write rows, in the scenarios' schemas. The teller has that through a role, if there are roles.
var (
	clerk  = testbed.Account{User: "clerk", Password: "clerk-secret"}
	teller = testbed.Account{User: "teller", Password: "teller-secret"}
)

const roles rig.Feature = "DO CURRENT_ROLE()"

// stage is a running site with a profile.
type stage struct {
	*rig.Site
	profile
	grantees string
}

func newStage(t *testing.T, p profile) *stage {
	s := &stage{Site: rig.NewSite(t, fmt.Sprint("--innodb-rollback-on-timeout=", p.rollbackOnTimeout)), profile: p, grantees: "clerk, teller"}
	root := s.Root(t).Do(loadZone...)
	defer root.Close()
	for _, account := range []testbed.Account{clerk, teller} {
		root.Do("CREATE USER " + account.User + " IDENTIFIED BY " + quote(account.Password))
	}
	if rig.Has(t, s.Server, roles) {
		root.Do("CREATE ROLE staff", "GRANT staff TO teller", "SET DEFAULT ROLE staff /*!80000 TO */ /*M! FOR */ teller")
		s.grantees = "clerk, staff"
	}
	for _, v := range p.globals {
		if rig.Has(t, s.Server, rig.Feature("SET GLOBAL "+v.name+" = @@GLOBAL."+v.name)) {
			root.Do("SET GLOBAL " + v.name + " = " + v.value)
		}
	}
	root.Do("SET GLOBAL TRANSACTION ISOLATION LEVEL "+p.level, fmt.Sprint("SET GLOBAL autocommit = ", !p.noAutocommit))
	s.Start(t)
	return s
}
