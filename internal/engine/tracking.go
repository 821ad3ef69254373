package engine

import (
	"regexp"
	"strings"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/wire"
)

// Routers follow a session by what its OK packets report. The server reports each change
// once, and so may do that in its reply to a statement of the proxy's.

func (s *Session) tracksSession() bool { return s.backend.Capabilities&mysql.CLIENT_SESSION_TRACK != 0 }

// reportChanges gives a reply what the server has said of the transaction during the try.
func (x *run) reportChanges(end wire.End) wire.End {
	if !x.tracksSession() {
		return end
	}
	changes := end.Changes().With(x.backend.Changed.Without(func(c wire.Change) bool { return !c.OfTransaction() && !c.OfCommit() })...)
	if x.Kind.Writes() { // MariaDB takes the key log's unique_checks for it
		changes = changes.Without(wire.Change.OfAutocommit)
	}
	// That transaction was not the client's, which may still have to hear that its own has ended in an error.
	if x.wrapped {
		changes = changes.Without(func(c wire.Change) bool { return c.OfTransaction() && !x.reported.Contradicts(c) })
	}
	return end.Reporting(changes)
}

var lastNumber = regexp.MustCompile(`\d+$`)

// reportDecision names a GTID at or after a decision that the proxy has committed on a connection of its own.
func (s *Session) reportDecision(end wire.End) (wire.End, error) {
	if !s.tracksSession() || !s.e.server.binaryLog {
		return end, nil
	}
	values := []string{"@@session_track_gtids", "@@global.gtid_executed", "@@server_uuid"}
	if s.e.server.MariaDB {
		values = []string{"@@session_track_system_variables", "@@global.gtid_binlog_pos", "@@global.gtid_domain_id"}
	}
	rows, err := s.query("SELECT " + raw(values[0]) + ", " + raw(values[1]) + ", " + raw(values[2]) + " LIMIT 1")
	if wire.Code(err) != 0 {
		return end, nil // the decision stands
	} else if err != nil {
		return end, err
	}
	tracked, executed, source := string(rows[0][0]), string(rows[0][1]), string(rows[0][2])
	if tracked == "ALL_GTIDS" && executed != "" {
		return end.Reporting(wire.Changes{wire.GTIDChange(executed)}), nil
	}
	for gtids := range strings.SplitSeq(executed, ",") {
		switch gtids = strings.TrimSpace(gtids); {
		case tracked == "OWN_GTID" && strings.HasPrefix(gtids, source+":"):
			return end.Reporting(wire.Changes{wire.GTIDChange(source + ":" + lastNumber.FindString(untagged.FindString(gtids)))}), nil
		case (tracked == "*" || strings.Contains(tracked, "last_gtid")) && strings.HasPrefix(gtids, source+"-"):
			return end.Reporting(wire.Changes{wire.VariableChange("last_gtid", gtids)}), nil
		}
	}
	return end, nil
}

// untagged matches a server's intervals up to the first that has a tag.
var untagged = regexp.MustCompile(`^[^:]+(:[\d-]+)+`)
