package rewriter

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

// hinting is what the optimizer hints of a statement can change.
type hinting uint8

const (
	noHints   hinting = iota
	planHints         // how rows are found, and how long that may take
	otherHints
)

var (
	hintCall = regexp.MustCompile("^\\s*(\\w+)\\s*\\(([\\w\\s,@`$]*)\\)")
	planners = set(`BKA NO_BKA BNL NO_BNL HASH_JOIN NO_HASH_JOIN DERIVED_CONDITION_PUSHDOWN NO_DERIVED_CONDITION_PUSHDOWN MERGE NO_MERGE
		INDEX NO_INDEX GROUP_INDEX NO_GROUP_INDEX JOIN_INDEX NO_JOIN_INDEX ORDER_INDEX NO_ORDER_INDEX INDEX_MERGE NO_INDEX_MERGE
		JOIN_FIXED_ORDER JOIN_ORDER JOIN_PREFIX JOIN_SUFFIX MRR NO_MRR NO_ICP NO_RANGE_OPTIMIZATION SKIP_SCAN NO_SKIP_SCAN
		SEMIJOIN NO_SEMIJOIN SUBQUERY QB_NAME MAX_EXECUTION_TIME`)
)

func (st *Statement) hinting() hinting {
	if len(st.hints) == 0 {
		return noHints
	}
	for _, rest := range st.hints {
		for strings.TrimSpace(rest) != "" {
			call := hintCall.FindStringSubmatch(rest)
			if call == nil || !planners[strings.ToUpper(call[1])] {
				return otherHints
			}
			rest = rest[len(call[0]):]
		}
	}
	return planHints
}

var timeHint = regexp.MustCompile(`(?i)\bmax_execution_time\s*[(=]\s*(\d{1,10})\s*\)`)

// TimeLimit returns the limit on its own time that the statement sets, or else usual. 0 is none.
func (st *Statement) TimeLimit(usual time.Duration) time.Duration {
	if hint := timeHint.FindStringSubmatch(strings.Join(st.hints, " ")); hint != nil && !st.Dialect.MariaDB {
		if ms, _ := strconv.ParseInt(hint[1], 10, 64); ms > 0 {
			return time.Duration(ms) * time.Millisecond
		}
	}
	for i := range st.verb {
		if st.match(i, "MAX_STATEMENT_TIME", "=") {
			if limit, err := time.ParseDuration(st.Literal(Span{i + 2, i + 3}).Text + "s"); err == nil {
				return limit
			}
		}
	}
	return usual
}
