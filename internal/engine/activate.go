package engine

import (
	"slices"
)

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

// materialize gives the heads that the statement has activated a state, from their base rows.
func (x *run) materialize() error {
	for _, p := range x.parts {
		var ids []int64
		x.e.mu.Lock()
		for _, h := range p.heads {
			// If a fold has cleared it meanwhile, others may be writing its row unawares.
			if revision := x.activated[h.head]; !h.now.inDoubt() && p.table.live[h.head] && revision != 0 && revision == h.revision {
				h.revision++
				x.activated[h.head], ids = h.revision, append(ids, h.id)
			}
		}
		x.e.mu.Unlock()
		if len(ids) == 0 {
			continue
		}
		if _, err := p.rows.baseDigests(ids, updateLock); err != nil {
			return err
		}
		if err := x.addVersions(p, func(r sideRows, lock string) error {
			states, err := r.captureStates(ids, lock)
			for _, h := range p.heads {
				if s, made := states[h.id]; made {
					h.now, h.found, h.view, h.level = s, s.outcomes, s.outcomes, byVersion
				}
			}
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}
