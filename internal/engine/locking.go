package engine

import (
	"errors"
	"slices"
	"strings"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// runLocking routes a statement that takes locks, on tables with keys in doubt.
func (x *run) runLocking() (wire.End, error) {
	hot := x.hotNow()
	if err := x.usable(hot); err != nil {
		return wire.End{}, err
	}
	chosen := x.choose(hot)
	if x.untouched(hot, chosen) {
		if err := x.guardSnapshot(); err != nil {
			return wire.End{}, x.excuse(err)
		}
		return x.relay()
	}
	if x.lockedTables {
		return wire.End{}, obstaclef("it may meet keys in doubt, which cannot be handled under LOCK TABLES")
	}
	if at := slices.IndexFunc(hot, func(u *use) bool { return u.Unseen }); at >= 0 {
		return wire.End{}, obstaclef("%s has keys in doubt, and a foreign key may change them without a log", hot[at].Name)
	}
	if x.Kind.Writes() {
		if err := x.saveCalculation(); err != nil {
			return wire.End{}, err
		}
	}
	end, err := x.undoably(func() error { return x.lockAndAnswer(chosen) })
	switch code := wire.Code(err); {
	case code == codeUnsupported:
		return end, err
	// The order of our own locks may be the cause, and nothing else has been lost.
	case code == codeDeadlock && x.wrapped && !x.ran:
		return end, errAgain
	}
	return end, x.excuse(err)
}

func (x *run) lockAndAnswer(chosen selection) error {
	if err := x.pinClock(); err != nil {
		return err
	}
	rehearsed, err := x.rehearse(chosen)
	if err != nil {
		return err
	}
	if err := x.lock(chosen); err != nil {
		return err
	}
	if err := x.guardSnapshot(); err != nil {
		return err
	}
	if x.taggedWrite() {
		if err := x.writeTagged(rehearsed); !errors.Is(err, errNotTagged) {
			return err
		}
	}
	return x.byOutcome()
}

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
		return slices.ContainsFunc(u.AsParent, func(fk *catalog.ForeignKey) bool {
			return slices.ContainsFunc(hot, func(child *use) bool { return child.Table == fk.Child }) &&
				slices.ContainsFunc(fk.Referenced, func(name string) bool {
					return u.Layout == nil || !slices.Contains(u.Layout.Key(), u.Layout.Column(name))
				})
		})
	})
}

// untouched reports whether no key in doubt can matter.
func (x *run) untouched(hot []*use, chosen selection) bool {
	if !chosen.empty() || x.txn.assume != nil && x.writes() {
		return false
	}
	return !slices.ContainsFunc(hot, func(u *use) bool { return x.constrains(u) || u.Keyed && !x.insertByKeyAlone })
}

func setIsolation(level string) string {
	return "SET TRANSACTION ISOLATION LEVEL " + strings.Replace(level, "-", " ", 1)
}

// The connection's completion_type must not apply to a transaction of ours.
const (
	commitOurs   = "COMMIT AND NO CHAIN NO RELEASE"
	rollbackOurs = "ROLLBACK AND NO CHAIN NO RELEASE"
)

// undoably runs body, which leaves x.answer, and undoes it all unless that is a success.
func (x *run) undoably(body func() error) (wire.End, error) {
	begin, undo := []string{"SAVEPOINT _bst"}, "ROLLBACK TO SAVEPOINT _bst"
	if x.wrapped = x.alone(); x.wrapped {
		if begin, undo = []string{"START TRANSACTION"}, rollbackOurs; x.nextLevel != "" {
			begin = []string{setIsolation(x.nextLevel), begin[0]}
		}
	}
	if err := x.control(begin...); err != nil {
		return wire.End{}, err
	}
	err := body()
	if errors.Is(err, wire.ErrBackend) {
		return wire.End{}, err
	}
	switch {
	case err == nil && x.answer.end.Err == nil:
		if x.wrapped {
			err = x.control(commitOurs)
		}
	case wire.Code(err) == codeDeadlock && !x.wrapped: // all is undone, the savepoint too
	default:
		if failure := x.undo(undo); failure != nil {
			return wire.End{}, failure
		}
	}
	if err != nil || x.answer.end.Err != nil {
		if failure := x.restoreLastID(); failure != nil {
			return wire.End{}, failure
		}
	}
	if x.wrapped {
		x.txn.snapshotAt = 0
	}
	if err != nil {
		return wire.End{}, err
	}
	return x.deliver()
}

func (x *run) undo(rollback string) error {
	const noSavepoint = 1305
	err := x.control(rollback)
	// Some errors roll the whole transaction back.
	if code := wire.Code(err); err == nil || code == noSavepoint || code == codeXAState {
		return nil
	}
	return x.restore(rollback)
}

// rehearse finds out whether a statement on one table is uncertain before it locks
// a head, since an open transaction would keep that lock while it waits.
func (x *run) rehearse(chosen selection) (*rewrite, error) {
	reads := x.Kind == rewriter.Select && len(x.Refs) == 1 && x.Tagged() != nil
	// The backend frees all locks when it rolls back to a savepoint that came before any.
	if x.wrapped || !x.txn.used || x.reads == readPossible || x.txn.assume != nil || !reads && !x.taggedWrite() {
		return nil, nil
	}
	for _, heads := range chosen {
		for h := range heads {
			if _, wrote := x.txn.written[h]; wrote {
				return nil, nil
			}
		}
	}
	err := x.peek(chosen)
	var rehearsed *rewrite
	if err == nil && reads {
		if err = x.reduce(); err == nil && x.provable() && x.rowWise() {
			_, err = x.prove()
		}
	} else if err == nil {
		rehearsed, err = x.rewriteVersions()
	}
	if errors.Is(err, errVersionGone) || errors.Is(err, errNotTagged) {
		return nil, nil
	}
	return rehearsed, err
}

const maxActivations = 8

// activate makes heads live for keys that the statement will bring into doubt.
func (x *run) activate() error {
	if x.activations++; x.activations > maxActivations {
		return obstaclef("it writes other keys each time that it is run, as with generated ids in a routine")
	}
	e := x.e
	var tables []*table
	revisions := map[*head]int64{}
	e.headsMu.RLock()
	e.mu.Lock()
	for _, h := range x.pending {
		if h.table.stamp == "" || h.table.heads[h.id] != h {
			e.mu.Unlock()
			e.headsMu.RUnlock()
			return obstaclef("it would bring keys of %s into doubt, which takes no new ones now", h.table.name)
		}
	}
	for _, h := range x.pending {
		h.reviveLocked()
		h.table.generation++
		if revisions[h] = h.revision; !slices.Contains(tables, h.table) {
			tables = append(tables, h.table)
		}
	}
	e.mu.Unlock()
	e.headsMu.RUnlock()
	err := e.helpers.with(func(c *conn) error {
		reopen, err := e.shutGates(c, tables)
		reopen()
		return err
	})
	if x.activated == nil {
		x.activated = map[*head]int64{}
	}
	for h, revision := range revisions {
		if x.contact(h, byVersion); err != nil {
			revision = 0
		}
		x.activated[h] = revision
	}
	if err != nil {
		return obstaclef("it would bring more keys into doubt, and %s", err.Error())
	}
	return nil
}

// contact has the next try take a head at the given level.
func (x *run) contact(h *head, l level) {
	if x.contacts == nil {
		x.contacts = map[*head]level{}
	}
	x.contacts[h] = max(x.contacts[h], l)
}
