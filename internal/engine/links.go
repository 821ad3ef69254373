package engine

import (
	"fmt"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
)

// When a statement has too many outcomes, the next try also asks of each version whether
// any row joins it, and whether it comes before the LIMIT. That reads other rows, so it is not done from the start.

// steady reports whether rows that we read stay as they are, with none added, until the client's text has run.
func (x *run) steady() bool {
	return x.txn.level == repeatableRead || x.txn.level == serializable || x.wrapped && x.plainRead()
}

// tryLinks reports whether such a try could help.
func (x *run) tryLinks() bool {
	if x.linked || !x.steady() || !x.spliceable() || x.lookupRisk() != sameRows || !x.Limited && !slices.ContainsFunc(x.Blocks, func(b *rewriter.Block) bool { return len(b.Links) > 0 }) {
		return false
	}
	x.linked = true
	return true
}

// tableOf returns nil for a reference that is not surely a base table.
func (x *run) tableOf(ref int) *catalog.Use {
	at := slices.IndexFunc(x.plan.Uses, func(u *catalog.Use) bool { return slices.Contains(u.Refs, ref) })
	if at < 0 || x.Refs[ref].Shadowed || x.Refs[ref].Odd {
		return nil
	}
	return x.plan.Uses[at]
}

// resolve returns the reference that a column surely is of, or -1.
func (x *run) resolve(c rewriter.ColumnRef) int {
	for b := c.Block; b != nil; b = b.Outer {
		found := slices.DeleteFunc(slices.Clone(b.Refs), func(i int) bool {
			if u := x.tableOf(i); c.Qualifier == "" {
				return u == nil || u.Layout == nil || u.Layout.Column(c.Name) == nil || !b.Bare(i, c.Name)
			}
			return !rewriter.SameColumn(x.Refs[i].Alias, c.Qualifier)
		})
		if len(found) == 1 && x.tableOf(found[0]) != nil && (c.Qualifier == "" || x.Refs[found[0]].Alias == c.Qualifier) {
			return found[0]
		}
		if len(found) > 0 || c.Qualifier == "" {
			break
		}
	}
	return -1
}

const maxLinkDepth = 3

// writeLinks adds the condition that the last reference of the path, under the alias, has a partner in each table that it is linked to.
func (x *run) writeLinks(q *rewriter.SQL, alias string, path []int) {
	near := path[len(path)-1]
	for _, link := range x.Refs[near].Block.Links {
		far := x.resolve(link.Far)
		if len(path) > maxLinkDepth || x.resolve(link.Near) != near || link.Only >= 0 && link.Only != near || far < 0 || slices.Contains(path, far) {
			continue
		}
		u, partner := x.tableOf(far), fmt.Sprint("_bst_", len(path))
		exists := func(from, where, lock string) {
			q.Add("EXISTS (SELECT 1 FROM ", from, " WHERE ", where, partner, ".", rewriter.Quote(link.Far.Name), " = ", alias, ".", rewriter.Quote(link.Near.Name), " AND ")
			writeFilters(q, partner, x.filters(u.Layout, far))
			x.writeLinks(q, partner, append(slices.Clip(path), far))
			q.Add(lock, ")")
		}
		q.Add(" AND (")
		exists(u.SQL()+" "+partner, "", x.lockOf(x.Refs[far]))
		for _, p := range x.parts {
			if versions := p.versions(); p.Use == u && len(versions) > 0 {
				q.Add(" OR ")
				exists(p.Layout.Versions.SQL()+" "+partner+byPrimary, versionIn(partner, numberList(versions))+" AND ", x.versionLock())
			}
		}
		q.Add(")")
	}
}

// lockOf returns the lock with which the statement itself reads a reference.
func (x *run) lockOf(ref rewriter.Ref) string {
	switch locks := !ref.Block.Lock.Empty(); {
	case x.plainRead():
	case ref.Target, locks && x.Lock == rewriter.UpdateLock:
		return updateLock
	case locks, x.Kind.Writes(), x.txn.level == serializable, x.Starts("SET"), x.Starts("DO"):
		return shareLock
	}
	x.noteSnapshot()
	return noLock
}
