package engine

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/wire"
)

// Lock clauses. On a client's connection, only a locking read shows the present.
const (
	noLock     = ""
	shareLock  = " LOCK IN SHARE MODE"
	updateLock = " FOR UPDATE"
)

// byPrimary keeps the optimizer from scanning, which would lock gaps.
const byPrimary = " FORCE INDEX (PRIMARY)"

// versionIn picks versions by number. Were the primary key the only column that
// a query needs, MariaDB would scan it, and lock the gap where new versions go.
func versionIn(alias, numbers string) string {
	if alias != "" {
		alias += "."
	}
	return alias + "_bst_version IN (" + numbers + ") AND " + alias + "_bst_key > 0"
}

// batchRows stays under the size at which MariaDB turns an IN list into a join.
const (
	batchRows  = 500
	batchBytes = 256 << 10
)

func numberList(numbers []int64) string {
	var text []byte
	for _, n := range numbers {
		if n != absent {
			text = strconv.AppendInt(append(text, ','), n, 10)
		}
	}
	if len(text) == 0 {
		return "0"
	}
	return string(text[1:])
}

// batches yields the numbers as lists for IN.
func batches(numbers []int64) iter.Seq[string] {
	return func(yield func(string) bool) {
		for batch := range slices.Chunk(numbers, batchRows) {
			if !yield(numberList(batch)) {
				return
			}
		}
	}
}

// raw shields a value from the connection's result character set.
func raw(expression string) string { return "CAST(" + expression + " AS BINARY)" }

// sideRows reads and writes a table's side tables. The values stay in the backend.
type sideRows struct {
	querier
	*catalog.Layout
	e *Engine
}

// each runs before + a batch of numbers + after, and visits the rows.
func (r sideRows) each(before string, numbers []int64, after string, visit func(wire.Row)) error {
	for batch := range batches(numbers) {
		rows, err := r.query(before + " IN (" + batch + ")" + after)
		if err != nil {
			return err
		}
		for _, row := range rows {
			visit(row)
		}
	}
	return nil
}

// stored is a head's state as read from the key table.
type stored struct {
	state
	stamp int64 // changes with every write
}

func (r sideRows) states(ids []int64, lock string) (map[int64]stored, error) {
	states := map[int64]stored{}
	var damage error
	err := r.each("SELECT "+raw("_bst_key")+", "+raw("_bst_stamp")+", _bst_state FROM "+r.Keys.SQL()+byPrimary+" WHERE _bst_key",
		ids, " LIMIT "+noLimit+lock, func(row wire.Row) {
			s, err := decodeState(row[2])
			if states[row.Int(0)] = (stored{s, row.Int(1)}); err != nil {
				damage = fmt.Errorf("%w: row %s of %s: %w", errStored, row[0], r.Keys, err)
			}
		})
	return states, errors.Join(err, damage)
}

func (r sideRows) saveStates(states map[int64]state) error {
	var cases strings.Builder
	var batch []int64
	for i, id := range slices.Sorted(maps.Keys(states)) {
		if batch = append(batch, id); states[id].inDoubt() {
			fmt.Fprintf(&cases, " WHEN %d THEN X'%x'", id, states[id].encode())
		}
		if len(batch) < batchRows && cases.Len() < batchBytes && i+1 < len(states) {
			continue
		}
		if err := execute(r, fmt.Sprintf("UPDATE %s%s SET _bst_stamp = %d, _bst_state = CASE _bst_key WHEN 0 THEN NULL%s END WHERE _bst_key IN (%s)",
			r.Keys.SQL(), byPrimary, r.e.number(), cases.String(), numberList(batch))); err != nil {
			return err
		}
		batch = nil
		cases.Reset()
	}
	return nil
}

// rowSet is a table's versions, or the base rows of its heads, under the alias r.
type rowSet struct {
	from         string
	number, head string // what identifies a row, and its head
}

func (r sideRows) versionRows() rowSet {
	return rowSet{r.Versions.SQL() + " r" + byPrimary, "r._bst_version", "r._bst_key"}
}

func (r sideRows) baseRows() rowSet {
	return rowSet{r.joinBase(r.Keys.SQL()), "k._bst_key", "k._bst_key"}
}

// joinBase gives each row of a side table, k, the base row with its key.
func (r sideRows) joinBase(side string) string {
	return side + " k" + byPrimary + " STRAIGHT_JOIN " + r.Base.SQL() + " r" + byPrimary + " ON " + r.SameKey("r", "k")
}

func (r sideRows) digestsIn(columns []*catalog.Column, rows rowSet, numbers []int64, lock string) (map[int64]string, error) {
	return r.digestsOf(columns, numbers, rows.number, rows.from, lock)
}

func (r sideRows) digestsOf(columns []*catalog.Column, numbers []int64, number, from, lock string) (map[int64]string, error) {
	digests := map[int64]string{}
	err := r.each("SELECT "+raw(number)+", "+raw(catalog.Digest("r", columns))+" FROM "+from+" WHERE "+number,
		numbers, " LIMIT "+noLimit+lock, func(row wire.Row) { digests[row.Int(0)] = string(row[1]) })
	return digests, err
}

var (
	errVersionGone = errors.New("a version is missing from its table")
	errStored      = errors.New("the side tables are not as they should be")
)

// digests identifies the values of versions.
func (r sideRows) digests(versions []int64, lock string) (map[int64]string, error) {
	digests, err := r.digestsIn(r.Kept(), r.versionRows(), versions, lock)
	if err == nil && slices.ContainsFunc(versions, func(v int64) bool { return digests[v] == "" }) {
		err = errVersionGone
	}
	return digests, err
}

// baseDigests identifies the base row of each head that has one.
func (r sideRows) baseDigests(ids []int64, lock string) (digests map[int64]string, err error) {
	if len(ids) == 0 {
		return map[int64]string{}, nil
	}
	err = r.joiningKeys(func() error {
		digests, err = r.digestsIn(r.Kept(), r.baseRows(), ids, lock)
		return err
	})
	return digests, err
}
