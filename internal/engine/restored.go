package engine

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// seals are what the backend has of one table's seal. 0 is none.
type seals struct {
	inStore, inKeys int64
	hasKeys         bool
}

// readSeals covers each table that has side tables, or a row in _bst.seals.
func readSeals(c *conn, cat *catalog.Catalog) (map[rewriter.Name]seals, error) {
	rows, err := c.queryAt(readCommitted, "SELECT table_schema, table_name, seal FROM _bst.seals")
	if err != nil {
		return nil, err
	}
	all := map[rewriter.Name]seals{}
	for _, row := range rows {
		all[rewriter.Name{Schema: string(row[0]), Name: string(row[1])}] = seals{inStore: row.Int(2)}
	}
	for _, t := range cat.Tables {
		if base, isSide := t.SideOf(); isSide {
			all[base] = seals{inStore: all[base].inStore}
		}
	}
	for base, s := range all {
		keys := catalog.SideNames(base).Keys
		if s.hasKeys = cat.Find(keys) != nil; s.hasKeys {
			if s.inKeys, err = readSeal(c, keys); err != nil {
				return nil, err
			}
		}
		all[base] = s
	}
	return all, nil
}

func hasDoubts(c *conn, base rewriter.Name) (bool, error) {
	rows, err := c.queryAt(readUncommitted, "SELECT 1 FROM "+catalog.SideNames(base).Keys.SQL()+" WHERE _bst_state IS NOT NULL LIMIT 1")
	return len(rows) > 0, err
}

// checkRestore refuses a backend whose parts do not belong together, before recovery acts on any of them.
func (e *Engine) checkRestore(c *conn) error {
	cat, err := catalog.Load(c.queryDictionary, e.server.foldCase, nil)
	if err != nil {
		return err
	}
	e.watcher.read = cat
	all, err := readSeals(c, cat)
	if err != nil {
		return err
	}
	records, err := c.query("SELECT 1 FROM _bst.transactions LIMIT 1")
	if err != nil {
		return err
	}
	var faults []error
	var tidying []string
	for base, s := range all {
		if s.inStore != s.inKeys {
			faults, tidying = append(faults, s.fault(c, base, len(records) > 0)), append(tidying, unsealing(base, s.hasKeys)...)
		}
	}
	for _, t := range cat.Tables {
		// The proxy makes a table's triggers last, and drops them first.
		names := catalog.SideNames(t.Name)
		if own, _ := triggerNames(t); len(own) > 0 && cat.Find(names.Keys) == nil && cat.Find(names.Versions) == nil && all[t.Name].inStore == 0 {
			faults = append(faults, fmt.Errorf("%s has bstproxy's triggers but no side tables, as after a dump without them; restore those and the schema _bst,"+
				" or give up whatever was in doubt with: %s;", t.Name, strings.Join(dropTriggers(t.Schema, own), "; ")))
		}
	}
	if err := errors.Join(faults...); err != nil {
		return err
	}
	return execute(c, tidying...)
}

// fault says what may have been lost with seals that differ. It is nil if neither side has anything in doubt.
func (s seals) fault(c *conn, base rewriter.Name, records bool) (err error) {
	doubts := false
	if s.hasKeys {
		if doubts, err = hasDoubts(c, base); err != nil {
			return err
		}
	}
	forget := "or take the table as it is, for every outcome, with: DELETE FROM _bst.seals WHERE " + sealWhere(base) + ";"
	switch {
	case doubts && s.inStore == 0:
		return fmt.Errorf("%s has keys in doubt that _bst does not know of; restore the schema _bst from the same dump, or %s", base, giveUp(base))
	case doubts:
		return fmt.Errorf("the side tables of %s and the schema _bst are not from the same moment; restore both from one dump, or %s", base, giveUp(base))
	case !records || s.inStore == 0:
		return nil
	case !s.hasKeys:
		return fmt.Errorf("%s had keys in doubt, but its key table is missing; restore its side tables from the same dump as _bst, %s", base, forget)
	}
	return fmt.Errorf("the side tables of %s and the schema _bst are not from the same moment; restore both from one dump, %s", base, forget)
}

// passNumbers starts the numbers above those in a table's side tables, which may be newer than _bst.meta.
func (e *Engine) passNumbers(c *conn, l *catalog.Layout) error {
	rows, err := c.queryAt(readUncommitted, fmt.Sprintf("SELECT GREATEST((SELECT IFNULL(MAX(_bst_version), 0) >> %d FROM %s),"+
		" (SELECT IFNULL(MAX(_bst_tag %% %[3]d), 0) >> %[4]d FROM %[5]s WHERE _bst_tag %% %[3]d < %[3]d - 1))",
		numberBits, l.Versions.SQL(), int64(laneSize), numberBits-laneBits, l.Log.SQL()))
	if err != nil || rows[0].Int(0) < e.numbers.Load()>>numberBits {
		return err
	}
	e.numbers.Store((rows[0].Int(0) + 1) << numberBits)
	return c.exec(fmt.Sprint("UPDATE _bst.meta SET starts = ", rows[0].Int(0)+1))
}

var errRestored = errors.New("the backend no longer has what this proxy left there, as after a restore")

// noticeRestore stops the engine if the backend's BST state has been replaced under it. Recovery then judges what is there.
func (in *installer) noticeRestore() error {
	if in.starting() {
		return nil
	}
	same, err := in.unreplaced(false)
	if err == nil && !same { // or a seal was just changing
		in.headsMu.Lock()
		same, err = in.unreplaced(true)
		in.headsMu.Unlock()
	}
	switch {
	case wire.Code(err) != 0: // DDL is at work on a table
		in.unfinished = true
		return nil
	case err == nil && !same:
		in.stop(errRestored)
		return errRestored
	}
	return err
}

// unreplaced compares the backend with memory. With headsMu held it is exact, and drops the seals of dropped key tables.
func (in *installer) unreplaced(held bool) (bool, error) {
	if same, err := in.storeUnreplaced(); !same {
		return false, err
	}
	all, err := readSeals(in.conn, in.next.Catalog)
	if err != nil {
		return false, err
	}
	for base, s := range all {
		t, ours := in.lookup(base).entry, int64(0)
		if t != nil {
			ours = in.sealOf(t)
		}
		switch ct := in.next.Find(base); {
		case s.inStore == ours && s.inKeys == ours:
		case s.inStore == 0 && t == nil && (ct == nil || !in.wanted(in.next, ct)): // a copy that someone keeps beside the schemas with BST
		case !held || s.inKeys != 0 || s.hasKeys && ours != 0:
			return false, nil
		default: // its key table was dropped, perhaps during a look that came to nothing
			if err := in.changeSeal(in.conn, cmp.Or(t, &table{}), 0, unsealing(base, false)...); err != nil {
				return false, err
			}
		}
	}
	return true, nil
}

func (in *installer) storeUnreplaced() (bool, error) {
	undecided := map[condition.Txn]bool{}
	for _, b := range in.terminatedBranches() {
		undecided[b.id] = true
	}
	rows, err := in.conn.queryAt(readCommitted, "SELECT starts FROM _bst.meta")
	if err != nil || len(rows) == 0 || rows[0].Int(0) != in.numbers.Load()>>numberBits {
		return false, err
	}
	records, err := readRecords(in.conn, stateTerminated)
	for _, r := range records {
		if !undecided[r.id] {
			return false, nil
		}
	}
	return err == nil, err
}
