package model_test

import (
	"fmt"
	"strings"

	"bstproxy/internal/e2e/rig"
	"bstproxy/internal/testbed"
)

// session is how a transaction's connection is set up. What it leaves out is the server's default.
type session struct {
	account  testbed.Account
	names    string
	level    string
	settings []setting
}

type setting struct{ name, value string }

var (
	zones    = []string{"'+00:00'", "'+09:00'", "'-03:30'", seasonalZone, seasonalZone, seasonalZone}
	sqlModes = []string{
		"''", "'TRADITIONAL'", "'NO_ZERO_IN_DATE,NO_ZERO_DATE'", "'STRICT_ALL_TABLES,ALLOW_INVALID_DATES'", "'ANSI'", "'NO_BACKSLASH_ESCAPES,STRICT_TRANS_TABLES'",
		"'PAD_CHAR_TO_FULL_LENGTH'", "'NO_AUTO_VALUE_ON_ZERO,NO_UNSIGNED_SUBTRACTION,HIGH_NOT_PRECEDENCE'",
	}
	// The clock stands in either pass of the repeated hour, just before the skipped one, or on an ordinary day.
	clocks = []string{"1698539400", "1698543000", "1698543000.5", "1679792399", "1709323200"}
)

func (d *drawer) session() session {
	s := session{
		account:  oneOf(d, testbed.App, testbed.App, clerk, teller),
		names:    "utf8mb4",
		level:    oneOf(d, "", "", "", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"),
		settings: []setting{{"timestamp", oneOf(d, clocks...)}},
	}
	if d.oneIn(3) {
		s.names = d.among([]string{"latin1", "utf8", "binary", "utf8mb4 COLLATE utf8mb4_bin", "utf8mb4 COLLATE utf8mb4_unicode_ci"},
			d.ifHas(collations0900, "utf8mb4 COLLATE utf8mb4_0900_as_cs"), d.ifHas(noPadCollations, "utf8mb4 COLLATE utf8mb4_general_nopad_ci"))
	}
	if d.oneIn(2) {
		s.settings = append(s.settings, setting{"time_zone", oneOf(d, zones...)})
	}
	if d.oneIn(2) {
		mode := d.among(sqlModes, d.ifHas(simultaneousAssignment, "'SIMULTANEOUS_ASSIGNMENT'", "'EMPTY_STRING_IS_NULL,TIME_ROUND_FRACTIONAL'"),
			d.ifHas(truncatedFractions, "'TIME_TRUNCATE_FRACTIONAL'"))
		s.settings = append(s.settings, setting{"sql_mode", mode})
	}
	if d.oneIn(6) {
		s.settings = append(s.settings, oneOf(d, setting{"div_precision_increment", "0"}, setting{"auto_increment_increment", "7"},
			setting{"group_concat_max_len", "4"}, setting{"sql_quote_show_create", "0"}, setting{"sql_buffer_result", "1"}, setting{"character_set_results", "NULL"}))
	}
	return s
}

const (
	simultaneousAssignment rig.Feature = "SET sql_mode = 'SIMULTANEOUS_ASSIGNMENT,EMPTY_STRING_IS_NULL,TIME_ROUND_FRACTIONAL'"
	truncatedFractions     rig.Feature = "SET sql_mode = 'TIME_TRUNCATE_FRACTIONAL'"
)

// enter has the settings that can change a statement's meaning.
func (s session) enter() string {
	list := []string{"SET NAMES " + s.names}
	for _, v := range s.settings {
		list = append(list, fmt.Sprintf("%s = %s", v.name, v.value))
	}
	return strings.Join(list, ", ")
}

// leave undoes enter.
func (s session) leave() string {
	list := []string{"SET NAMES utf8mb4"}
	for _, v := range s.settings {
		list = append(list, v.name+" = DEFAULT")
	}
	return strings.Join(list, ", ")
}
