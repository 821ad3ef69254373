package engine

import (
	"fmt"
	"slices"
)

// What a termination must show before it rolls a branch back, besides that each copy of a base row equals it.

// loggedOnce fails unless each logged key has a head, and returns those that are logged just once.
// A trigger logs only a change, so the row of such a key must differ from the committed one.
func (w *staging) loggedOnce(log logRange) (map[int64]bool, error) {
	const headless = 0
	once, err := w.idSet(fmt.Sprintf("SELECT IFNULL(k._bst_key, %d) FROM %s l LEFT JOIN %s k ON %s WHERE %s GROUP BY k._bst_key HAVING COUNT(*) = 1 OR COUNT(k._bst_key) = 0",
		headless, w.Log.SQL(), w.Keys.SQL(), w.SameKey("k", "l"), log.keys()))
	if err == nil && once[headless] {
		return nil, errUnproved(fmt.Sprintf("a key that it wrote is not found again in %s", w.Keys))
	}
	return once, err
}

// proveHeld checks the copies of the versions that the branch has given to keys in doubt, and that its base rows are among them.
func (w *staging) proveHeld(states map[int64]stored, copies map[int64]int64) error {
	digests, err := w.checkCopies(copies)
	if err != nil {
		return err
	}
	ids := slices.DeleteFunc(headIDs(w.heads), func(id int64) bool { return !states[id].inDoubt() })
	base, err := w.baseDigests(ids, noLock)
	if err == nil && slices.ContainsFunc(ids, func(id int64) bool { return base[id] != digests[states[id].placed] }) {
		return errUnproved(fmt.Sprintf("a row that it left in %s differs from its version", w.Base))
	}
	return err
}
