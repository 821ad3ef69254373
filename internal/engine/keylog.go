package engine

import (
	"fmt"
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/wire"
)

// logRange is the rows of a key log that one transaction, or its last statement, has written.
//
// A row with a positive number has a key that a trigger logged. One with a
// negative number names a head that the transaction wrote. Number 0 is a mark.
type logRange struct {
	tag, after int64
	writer     uint32 // its connection
}

func (l logRange) keys() string {
	return fmt.Sprintf("l._bst_tag = %d AND l._bst_seq > %d", l.tag, l.after)
}

func (l logRange) heads() string { return fmt.Sprintf("l._bst_tag = %d AND l._bst_seq < 0", l.tag) }

// When MySQL rolls back part of a transaction, each row that it removes leaves a lock on its
// gap. So tags are spread over lanes, and there a key log has a fence row at the end of each.
const (
	laneBits = 10
	laneSize = 1 << (63 - laneBits)
)

func (e *Engine) newTag() int64 {
	n := e.number()
	return n%(1<<laneBits)*laneSize + n>>laneBits
}

func fences(l *catalog.Layout) string {
	rows := make([]string, 1<<laneBits)
	for lane := range rows {
		rows[lane] = fmt.Sprintf("(%d, 0)", int64(lane)*laneSize+(laneSize-1))
	}
	return "INSERT IGNORE INTO " + l.Log.SQL() + " (_bst_tag, _bst_seq) VALUES " + strings.Join(rows, ",")
}

// logged reports whether a key log has rows under the tag, at the given isolation level.
func logged(c *conn, level string, l *catalog.Layout, tag int64) (bool, error) {
	rows, err := c.queryAt(level, fmt.Sprintf("SELECT 1 FROM %s WHERE _bst_tag = %d LIMIT 1", l.Log.SQL(), tag))
	return len(rows) > 0, err
}

// countKeys counts the logged keys, up to one more than limit.
func (r sideRows) countKeys(log logRange, limit int) (int, error) {
	rows, err := r.query(fmt.Sprintf("SELECT COUNT(*) FROM (SELECT DISTINCT %s FROM %s l WHERE %s LIMIT %d) found",
		catalog.List("l", r.Key()), r.Log.SQL(), log.keys(), limit+1))
	if err != nil {
		return 0, err
	}
	return int(rows[0].Int(0)), nil
}

// addHeads gives each logged key a head. The caller shares headsMu until loggedHeads has returned.
func (r sideRows) addHeads(log logRange) error {
	if err := r.e.setQuiet(r.Layout, false); err != nil {
		return err
	}
	return execute(r, fmt.Sprintf("INSERT IGNORE INTO %s (%s) SELECT %s FROM %s l LEFT JOIN %s k ON %s WHERE %s AND k._bst_key IS NULL",
		r.Keys.SQL(), catalog.List("", r.Key()), catalog.List("l", r.Key()), r.Log.SQL(), r.Keys.SQL(), r.SameKey("k", "l"), log.keys()))
}

func (r sideRows) logAndHeads(log logRange) string {
	return " FROM " + r.Log.SQL() + " l STRAIGHT_JOIN " + r.Keys.SQL() + " k ON " + r.SameKey("k", "l") + " WHERE " + log.keys()
}

// loggedHeads returns the heads of those logged keys that have one.
func (r sideRows) loggedHeads(t *table, log logRange) ([]*head, error) {
	rows, err := r.query("SELECT DISTINCT k._bst_key, " + keyText(r.Layout, "k") + ", l._bst_writer" + r.logAndHeads(log))
	heads := r.register(t, rows)
	if slices.ContainsFunc(rows, func(row wire.Row) bool { return row.Int(2) != int64(log.writer) }) {
		return heads, errUnproved(fmt.Sprintf("another connection has logged keys of %s in its name", r.Base))
	}
	return heads, err
}

// register takes the ids and key texts of heads.
func (r sideRows) register(t *table, rows []wire.Row) []*head {
	heads, exact := make([]*head, len(rows)), integerKey(r.Layout)
	r.e.mu.Lock()
	defer r.e.mu.Unlock()
	for i, row := range rows {
		heads[i] = r.e.headLocked(t, row.Int(0), spell(string(row[1])), exact)
	}
	return heads
}

// idSet runs a query for the ids of heads.
func (r sideRows) idSet(sql string) (map[int64]bool, error) {
	ids := map[int64]bool{}
	err := r.joiningKeys(func() error {
		rows, err := r.query(sql + " LIMIT " + noLimit)
		for _, row := range rows {
			ids[row.Int(0)] = true
		}
		return err
	})
	return ids, err
}

// writtenHeads returns the ids of the heads that the transaction has written, and so holds locked.
func (r sideRows) writtenHeads(log logRange) (map[int64]bool, error) {
	return r.idSet("SELECT " + raw("l._bst_key") + " FROM " + r.Log.SQL() + " l WHERE " + log.heads())
}

func headIDs(heads []*head) []int64 {
	ids := make([]int64, len(heads))
	for i, h := range heads {
		ids[i] = h.id
	}
	return ids
}

// setQuiet takes or releases the lock that tells the table's triggers that no key is in doubt.
func (e *Engine) setQuiet(l *catalog.Layout, quiet bool) error {
	e.lease.mu.Lock()
	defer e.lease.mu.Unlock()
	if e.lease.quiet[l.QuietLock()] == quiet {
		return nil
	}
	sql := "DO RELEASE_LOCK('" + l.QuietLock() + "')"
	if quiet {
		sql = "DO GET_LOCK('" + l.QuietLock() + "', 0)"
	}
	if err := e.lease.conn.exec(sql); err != nil {
		e.stop(fmt.Errorf("%w: %w", errLeaseLost, err))
		return err
	}
	e.lease.quiet[l.QuietLock()] = quiet
	return nil
}
