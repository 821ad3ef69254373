package engine

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/rewriter"
)

// part is a statement's work on one table.
type part struct {
	*use
	rows  sideRows // on the client's connection
	heads []*held
	// copies has the versions to save in place of the heads' own, if any.
	copies map[int64]int64
}

// held is a head that a try has read, and on a locking route locked.
type held struct {
	*head
	level level
	read  stored
	now   state              // with the known decisions applied
	found *condition.Diagram // now.outcomes before the statement
	// view is now.outcomes with one version standing for all that the statement cannot tell apart.
	view  *condition.Diagram
	alike map[int64]int64
	dirty bool // now must be saved
}

func (h *held) stand(version int64) int64 {
	if h.alike == nil {
		return version
	}
	return h.alike[version]
}

// keyed returns a version that has the head's key. Even where none is placed, a dirty read can meet the row that a fold is placing.
func (h *held) keyed() int64 {
	if h.now.placed != absent {
		return h.now.placed
	}
	return slices.Max(h.now.outcomes.Values())
}

// settled reports whether the base row serves the statement in every outcome.
func (h *held) settled() bool {
	if !h.now.inDoubt() {
		return true
	}
	version, certain := h.view.Certain()
	return certain && version == h.stand(h.now.placed)
}

func (p *part) inDoubt() []*held {
	return slices.DeleteFunc(slices.Clone(p.heads), func(h *held) bool { return !h.now.inDoubt() })
}

func (p *part) versions() (versions []int64) {
	for _, h := range p.heads {
		versions = append(versions, h.now.versions()...)
	}
	return versions
}

// versionLock is how the route reads versions. They never change, so a shared lock is only for seeing the newest.
func (x *run) versionLock() string {
	if x.plainRead() {
		return noLock
	}
	return shareLock
}

func (p *part) unsettled() []*held {
	return slices.DeleteFunc(slices.Clone(p.heads), (*held).settled)
}

func (x *run) settled() bool {
	return !slices.ContainsFunc(x.parts, func(p *part) bool { return len(p.unsettled()) > 0 })
}

// selection is the heads that a try takes, by table.
type selection map[*use]map[*head]level

func (s selection) empty() bool {
	for _, heads := range s {
		if len(heads) > 0 {
			return false
		}
	}
	return true
}

// hold reads the states of the selected heads, in an order that all sessions share.
func (x *run) hold(chosen selection, read func(*part, []int64) (map[int64]stored, error)) error {
	x.parts, x.held = nil, map[*head]*held{}
	for _, u := range x.plan.uses {
		if len(chosen[u]) == 0 {
			continue
		}
		p := &part{use: u, rows: sideRows{x.Session, u.Layout, x.e}}
		heads := sortHeads(slices.Collect(maps.Keys(chosen[u])))
		states, err := read(p, headIDs(heads))
		if err != nil {
			return err
		}
		for _, h := range heads {
			x.held[h] = &held{head: h, level: chosen[u][h], read: states[h.id]}
			p.heads = append(p.heads, x.held[h])
		}
		x.parts = append(x.parts, p)
	}
	return nil
}

func (x *run) settle(known decisions) {
	for _, h := range x.held {
		h.now = h.read.settle(known)
		h.found, h.view, h.alike = h.now.outcomes, h.now.outcomes, nil
	}
}

// lock takes the selected heads, and applies the decisions known once it has them.
func (x *run) lock(chosen selection) error {
	x.noteLocks(chosen, false)
	for u, heads := range chosen {
		if x.branch != nil && len(heads) > 0 {
			x.noteWritten(u.table) // its key log may have to take the branch's mark
		}
	}
	err := x.hold(chosen, func(p *part, ids []int64) (map[int64]stored, error) {
		lock := shareLock
		if p.Written || x.Lock == rewriter.UpdateLock {
			lock = updateLock
		}
		if x.NoWait && lock == shareLock && !x.e.server.MariaDB {
			lock = " FOR SHARE" // its other spelling takes no option
		}
		if x.NoWait {
			lock += " NOWAIT"
		}
		return p.rows.states(ids, lock)
	})
	if err != nil {
		return err
	}
	x.noteLocks(chosen, true)
	x.settle(x.e.decisionsNow())
	return nil
}

// noteLocks lets a termination tell a head that only its branch holds, and which it must not wait for.
func (x *run) noteLocks(chosen selection, granted bool) {
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	if x.locked == nil {
		if x.locked = map[*head]bool{}; x.branch != nil {
			x.branch.locked = x.locked
		}
	}
	for _, heads := range chosen {
		for h := range heads {
			x.locked[h] = x.locked[h] || granted
		}
	}
}

// peek reads the committed states of the selected heads without locking them.
func (x *run) peek(chosen selection) error {
	err := x.hold(chosen, func(p *part, ids []int64) (states map[int64]stored, err error) {
		err = x.e.dirtyRead(func(c *conn) error {
			if err = c.isolate(readCommitted); err == nil {
				states, err = sideRows{c, p.Layout, x.e}.states(ids, noLock)
			}
			return err
		})
		return states, err
	})
	x.settle(x.e.decisionsNow())
	return err
}

// dependsOn names the transactions that the statement's heads depend on.
func (x *run) dependsOn() []condition.Txn {
	var ids []condition.Txn
	for _, h := range x.held {
		if h.now.inDoubt() {
			ids = append(ids, h.view.Txns()...)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (x *run) uncertain(what string) *obstacle {
	o := obstaclef("%s on the outcome of %s", what, nameTxns(x.dependsOn()))
	if part := x.unlisted(); part != "" {
		o.reason += " (every key in doubt counts, because of " + part + ")"
	}
	return o
}

func nameTxns(ids []condition.Txn) string {
	ids = slices.Compact(slices.Sorted(slices.Values(ids)))
	names := strings.Trim(fmt.Sprint(ids[:min(len(ids), 8)]), "[]")
	if len(ids) > 8 {
		names += fmt.Sprintf(" and %d more", len(ids)-8)
	}
	return names
}
