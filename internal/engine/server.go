package engine

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"bstproxy/internal/rewriter"
)

// server is what the engine needs to know of the backend.
type server struct {
	rewriter.Dialect
	version           string
	foldCase          bool
	binaryLog         bool
	isolationVariable string
	unlistedVariables []unlistedVariable
	readOnlyVariable  string
}

var versionPattern = regexp.MustCompile(`^(\d+)\.(\d+)\.(\d+)`)

func readServer(c *conn) (server, error) {
	rows, err := c.query("SELECT @@version, @@lower_case_table_names, @@log_bin AND @@global.binlog_format = 'STATEMENT', @@log_bin")
	if err != nil {
		return server{}, err
	}
	version := string(rows[0][0])
	s := server{version: version, foldCase: rows[0].Int(1) != 0, binaryLog: rows[0].Int(3) != 0, isolationVariable: "transaction_isolation", readOnlyVariable: "transaction_read_only"}
	s.Charset, s.MariaDB = "utf8mb4", strings.Contains(version, "MariaDB")
	if parts := versionPattern.FindStringSubmatch(version); parts != nil {
		for _, part := range parts[1:] {
			n, _ := strconv.Atoi(part)
			s.Version = 100*s.Version + n
		}
	}
	switch {
	// Earlier servers roll a prepared branch back when its connection ends.
	case s.Version < 50720 || s.MariaDB && s.Version < 100502:
		return s, fmt.Errorf("the backend is version %s; bstproxy needs MySQL 5.7.20 or MariaDB 10.5.2, or later", version)
	case rows[0].Int(2) != 0:
		return s, errors.New("the backend has binlog_format = STATEMENT, under which rows in doubt cannot be copied; use ROW or MIXED")
	case s.MariaDB && s.Version < 110100:
		s.isolationVariable, s.readOnlyVariable = "tx_isolation", "tx_read_only"
	}
	s.unlistedVariables, err = readUnlistedVariables(c, s.Dialect)
	return s, err
}

// testedSeries are those that the test suite runs on.
var testedSeries = []string{"MariaDB 10.11", "MariaDB 11.8", "MySQL 5.7", "MySQL 8.0", "MySQL 8.4", "MySQL 9.7"}

// untested returns a warning, or "" for a server of a tested series.
func (s server) untested() string {
	series := fmt.Sprintf("%s %d.%d", s.product(), s.Version/10000, s.Version/100%100)
	if slices.Contains(testedSeries, series) {
		return ""
	}
	return fmt.Sprintf("%s is untested; this bstproxy is tested on %s", series, strings.Join(testedSeries, ", "))
}
