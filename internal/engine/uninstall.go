package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/wire"
)

// Uninstall removes every object of the proxy's from the backend, if approve accepts the statements that do so.
// It holds the lease meanwhile, so that no proxy runs. One that is cut short can be run again.
// Ended fails on the records of a long transaction that still needs this site.
func Uninstall(ctx context.Context, options Options, ended func(records map[string][]byte) error, approve func(ddl []string) error) error {
	return visit(ctx, options, func(e *Engine, c *conn) (err error) {
		if err := e.checkPrivileges(c); err != nil {
			return err
		}
		if err := errors.Join(c.exec(restrictedSettings), checkPrimary(c)); err != nil {
			return err
		}
		if e.lease, err = takeLease(c); err != nil {
			return fmt.Errorf("stop the proxy first: %w", err)
		}
		cat, err := catalog.Load(c.queryDictionary, e.server.foldCase, nil)
		if err != nil {
			return err
		}
		records, err := readLongRecords(c)
		if err := cmp.Or(err, e.refuseDoubts(c, cat), ended(records)); err != nil {
			return err
		}
		ddl, err := removalOfAll(c, cat)
		if err == nil {
			err = approve(ddl)
		}
		if err == nil {
			err = c.exec("SET lock_wait_timeout = 10, innodb_lock_wait_timeout = 10")
		}
		for i := 0; err == nil && i < len(ddl); i++ {
			if err = c.exec(ddl[i]); wire.Code(err) == codeLockWait {
				return fmt.Errorf("%s: an open or prepared transaction is using that table; end it, and run this again", ddl[i])
			} else if err != nil {
				return fmt.Errorf("%s: %w", ddl[i], err)
			}
		}
		return err
	})
}

// refuseDoubts fails if the objects hold anything that is nowhere else.
func (e *Engine) refuseDoubts(c *conn, cat *catalog.Catalog) error {
	for _, state := range []string{stateStaged, stateTerminated} {
		records, err := readRecords(c, state)
		if err != nil && !tableMissing(err) {
			return err
		}
		if len(records) > 0 {
			return fmt.Errorf("%d terminated transactions, such as %s, exist only in the proxy's tables; start the proxy, and decide them first", len(records), records[0].id)
		}
	}
	prepared, err := e.preparedInBackend(c)
	if err != nil {
		return err
	}
	for _, xid := range prepared {
		if xid.FormatID == ClusterFormat {
			return errors.New("a cluster transaction is in doubt here; start the proxy, and let it learn the decision first")
		}
	}
	for _, t := range cat.Tables {
		if t.Name == stepTable(t.Schema) {
			if rows, err := c.queryAt(readCommitted, "SELECT txn FROM "+t.SQL()+" LIMIT 1"); err != nil {
				return err
			} else if len(rows) > 0 {
				return fmt.Errorf("%s has a compensation for long transaction %q; start the proxy, and end that first", t.Name, rows[0][0])
			}
		}
		base, isSide := t.SideOf()
		if !isSide || catalog.SideNames(base).Keys != t.Name {
			continue
		}
		if doubts, err := hasDoubts(c, base); err != nil {
			return err
		} else if doubts {
			return fmt.Errorf("%s has keys whose decision is not yet folded; run the proxy until its status shows none", base)
		}
	}
	return nil
}

// removalOfAll drops the triggers first, since they use the tables.
func removalOfAll(c *conn, cat *catalog.Catalog) (ddl []string, err error) {
	for _, t := range cat.Tables {
		ddl = append(ddl, dropAllTriggers(t)...)
	}
	for _, t := range cat.Tables {
		if _, isSide := t.SideOf(); isSide || t.Name == slotTable(t.Schema) || t.Name == stepTable(t.Schema) {
			ddl = append(ddl, "DROP TABLE IF EXISTS "+t.SQL())
		}
	}
	rows, err := c.query("SHOW DATABASES")
	for _, row := range rows {
		if strings.EqualFold(string(row[0]), "_bst") {
			ddl = append(ddl, "DROP DATABASE IF EXISTS _bst")
		}
	}
	return ddl, err
}
