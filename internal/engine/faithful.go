package engine

import (
	"slices"
	"strings"

	"bstproxy/internal/catalog"
)

// utc has no hour that comes twice. Settings name their character set, since a client's may be UTF-16.
const utc = "_utf8mb4'+00:00'"

// faithfulCopies are the settings under which a row is copied as it is.
const faithfulCopies = "sql_mode = _utf8mb4'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES', time_zone = " + utc + ", foreign_key_checks = 0, unique_checks = 1"

// faithfully runs work under the settings that copy rows as they are.
func (s *Session) faithfully(work func() error) error { return s.withCopySettings("@_bst_", work) }

// withCopySettings keeps the client's own settings in variables with the given prefix.
func (s *Session) withCopySettings(prefix string, work func() error) error {
	var save, restore []string
	for _, setting := range []string{"sql_mode", "time_zone", "foreign_key_checks", "unique_checks"} {
		save = append(save, prefix+setting+" = @@"+setting)
		restore = append(restore, setting+" = "+prefix+setting)
	}
	if err := s.control("SET " + strings.Join(save, ", ") + ", " + faithfulCopies); err != nil {
		return err
	}
	err := work()
	if failure := s.restore("SET " + strings.Join(restore, ", ")); failure != nil {
		return failure
	}
	return err
}

// resetCopySettings keeps a connection from being used again if that fails.
func (c *conn) resetCopySettings() {
	if c.exec("SET "+faithfulCopies) != nil {
		c.broken = true
	}
}

// joiningKeys runs reads that join tables on the key. Under a client's settings, the
// server may look up another key for a partial date, or a time in the hour that comes twice.
func (r sideRows) joiningKeys(reads func() error) error {
	s, isClients := r.querier.(*Session)
	if !isClients || r.Layout == nil || !slices.ContainsFunc(r.Key(), (*catalog.Column).Temporal) {
		return reads()
	}
	return s.withCopySettings("@_bst_join_", reads) // it may be within faithfully
}
