package engine

import (
	"slices"

	"bstproxy/internal/catalog"
)

// choose picks the heads that the statement names, and those that earlier tries have run into.
func (x *run) choose(hot []*use) selection {
	chosen := selection{}
	for _, u := range x.plan.uses {
		chosen[u] = map[*head]level{}
	}
	for _, u := range hot {
		chosen[u] = x.candidates(u, 0)
	}
	x.widened = x.widened || x.blindToContacts(hot)
	for u, heads := range chosen {
		if x.widened && slices.Contains(hot, u) && x.constrains(u) {
			all := x.constraintHeads(u)
			x.e.mu.Lock()
			for _, h := range all {
				if u.table.live[h] {
					heads[h] = max(heads[h], byKeys)
				}
			}
			x.e.mu.Unlock()
		}
		for h, l := range x.contacts {
			if h.table == u.table {
				heads[h] = max(heads[h], l)
			}
		}
	}
	return chosen
}

// constrains reports whether a head of the table that the statement does not name could still decide a constraint.
func (x *run) constrains(u *use) bool {
	if u.Related || x.misplaced {
		return true
	}
	// An upsert's update can collide too.
	updatesKey := slices.ContainsFunc(u.Layout.Columns, func(c *catalog.Column) bool { return constrained(u.Table, c) && x.assigns(c) })
	return u.Keyed && (!x.insertKeysKnown || updatesKey || u.Cascaded)
}

// blindToContacts reports whether the key log could fail to show which heads the statement has met.
func (x *run) blindToContacts(hot []*use) bool {
	if x.Ignore && x.Kind.Writes() || x.writes() && slices.ContainsFunc(x.plan.Uses, func(u *catalog.Use) bool { return u.Unbounded && u.Written }) || x.plan.unlogged != "" && x.writes() {
		return true
	}
	return slices.ContainsFunc(x.plan.uses, func(u *use) bool {
		return x.checksDiscardedRow(u, hot) || slices.ContainsFunc(u.AsParent, func(fk *catalog.ForeignKey) bool {
			return slices.ContainsFunc(hot, func(child *use) bool { return child.Table == fk.Child }) &&
				slices.ContainsFunc(fk.Referenced, func(name string) bool {
					return u.Layout == nil || !slices.Contains(u.Layout.Key(), u.Layout.Column(name))
				})
		})
	})
}

// checksDiscardedRow reports whether an upsert may look up the parent of a row that it then finds to be a duplicate.
// MySQL 9 checks foreign keys first of all, and InnoDB does so index by index.
func (x *run) checksDiscardedRow(u *use, hot []*use) bool {
	if !x.Upsert || x.Replace || x.e.server.MariaDB && u.Layout != nil && len(u.Layout.Uniques) == 1 {
		return false
	}
	return slices.ContainsFunc(u.AsChild, func(fk *catalog.ForeignKey) bool {
		return slices.ContainsFunc(hot, func(parent *use) bool { return parent.Table == fk.Parent })
	})
}

// untouched reports whether no key in doubt can matter.
func (x *run) untouched(hot []*use, chosen selection) bool {
	if !chosen.empty() || x.txn.assume != nil && x.writes() {
		return false
	}
	return !slices.ContainsFunc(hot, func(u *use) bool { return x.constrains(u) || u.Keyed && !x.insertByKeyAlone })
}

// contact has the next try take a head at the given level.
func (x *run) contact(h *head, l level) {
	if x.contacts == nil {
		x.contacts = map[*head]level{}
	}
	x.contacts[h] = max(x.contacts[h], l)
}
