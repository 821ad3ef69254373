package engine

import (
	"slices"
	"strings"
)

// The sites of a cluster may run different servers. A setting is translated where the
// other server can give it the same meaning. No collation stands in for another.

// commonCollation is the newest Unicode collation that all supported servers have.
const commonCollation = "utf8mb4_unicode_520_ci"

func (s server) product() string {
	if s.MariaDB {
		return "MariaDB"
	}
	return "MySQL"
}

func (s server) hasSnapshotIsolation() bool {
	v := s.Version
	return s.MariaDB && (v >= 110402 || v >= 101108 && v < 110000 || v >= 100618 && v < 100700)
}

// translateModes spells for this server an sql_mode of the given product's. The server refuses what is left that it lacks.
func (s server) translateModes(sqlMode, product string) string {
	modes := strings.FieldsFunc(sqlMode, func(r rune) bool { return r == ',' })
	drop := func(mode string) (had bool) {
		had = slices.Contains(modes, mode)
		modes = slices.DeleteFunc(modes, func(other string) bool { return other == mode })
		return had
	}
	mySQL8 := !s.MariaDB && s.Version >= 80011
	if mySQL8 {
		drop("NO_AUTO_CREATE_USER") // it always holds there
	}
	// Unless told otherwise, MariaDB cuts off the digits of a time that do not fit, and MySQL rounds them.
	const rounds, truncates = "TIME_ROUND_FRACTIONAL", "TIME_TRUNCATE_FRACTIONAL"
	switch {
	case product == "MySQL" && s.MariaDB:
		if !drop(truncates) {
			modes = append(modes, rounds)
		}
	case product == "MariaDB" && !s.MariaDB:
		if !drop(rounds) && mySQL8 {
			modes = append(modes, truncates)
		}
	}
	return strings.Join(modes, ",")
}
