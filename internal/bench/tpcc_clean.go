package bench

import (
	"context"
	"fmt"
	"time"

	"bstproxy/internal/bench/tpcc"
)

// checkClean makes sure that BST was as the report says, and that the turn has left no branch and no side row.
func (s *tpccSite) checkClean(ctx context.Context, addr string, bst bool) error {
	for _, t := range tpcc.Tables {
		if err := (&accounts{server: s.server.Addr(), schema: tpcc.Schema, table: t.Name}).checkBST(ctx, bst); err != nil {
			return err
		}
	}
	if err := awaitNoRows(ctx, addr, "XA RECOVER"); err != nil {
		return err
	}
	queries := []string{"XA RECOVER"}
	if bst {
		queries = append(queries, s.sideRowQueries()...)
	}
	return awaitNoRows(ctx, s.server.Addr(), queries...)
}

func (s *tpccSite) sideRowQueries() []string {
	const logged = " WHERE ~_bst_tag & (1 << 53) - 1" // MySQL's fence rows stay
	queries := []string{"SELECT * FROM _bst.transactions", "SELECT * FROM _bst.staged"}
	for _, t := range tpcc.Tables {
		for _, side := range []string{"keys_" + t.Name, "versions_" + t.Name, "log_" + t.Name + logged} {
			queries = append(queries, "SELECT 1 FROM "+tpcc.Schema+"._bst_"+side)
		}
	}
	return queries
}

// awaitNoRows gives the proxy time to fold and sweep.
func awaitNoRows(ctx context.Context, addr string, queries ...string) error {
	c, err := dial(ctx, addr)
	if err != nil {
		return err
	}
	defer c.Close()
	for deadline := time.Now().Add(patience); len(queries) > 0; {
		left, err := c.records(queries[0])
		switch {
		case err != nil:
			return err
		case len(left) == 0:
			queries = queries[1:]
		case time.Now().After(deadline):
			return fmt.Errorf("%d rows are left in %s", len(left), queries[0])
		default:
			if err := pause(ctx, 20*time.Millisecond); err != nil {
				return err
			}
		}
	}
	return nil
}
