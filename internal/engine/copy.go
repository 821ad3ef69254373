package engine

import (
	"fmt"
	"maps"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/wire"
)

// Rows go between the base table and the version table. All of this needs the settings of faithfulCopies.

// errUnfaithful marks a row that would not be the same after a copy. No second try will do better.
var errUnfaithful = fmt.Errorf("%w: a row does not survive a copy", errStored)

func (r sideRows) unfaithful() error {
	if r.Derives() {
		return fmt.Errorf("%w in %s, where a generated column may depend on a setting of its writer", errUnfaithful, r.Base)
	}
	return fmt.Errorf("%w in %s", errUnfaithful, r.Base)
}

// insertVersions makes a version of each of the rows, and returns the new number for each old.
func (r sideRows) insertVersions(rows rowSet, numbers []int64) (map[int64]int64, error) {
	made := map[int64]int64{}
	zones, err := r.zonesOf(rows, numbers)
	if err != nil {
		return nil, err
	}
	return made, r.inZones(zones, numbers, func(numbers []int64) error { return r.insertInto(made, "INSERT", rows, numbers) })
}

func (r sideRows) insertInto(made map[int64]int64, verb string, rows rowSet, numbers []int64) error {
	for batch := range slices.Chunk(numbers, batchRows) {
		first, list := r.e.reserve(len(batch)), numberList(batch)
		err := execute(r, fmt.Sprintf("%s INTO %s (_bst_version, _bst_key, %s) SELECT %d + FIELD(%s, %s), %s, %s FROM %s WHERE %s IN (%s)",
			verb, r.Versions.SQL(), catalog.List("", r.Stored()), first, rows.number, list, rows.head, catalog.List("r", r.Stored()), rows.from, rows.number, list))
		if err != nil {
			return err
		}
		for i, n := range batch {
			made[n] = first + int64(i) + 1
		}
	}
	return nil
}

// copyVersions duplicates versions. One that a state lists is never changed.
func (r sideRows) copyVersions(versions []int64) (map[int64]int64, error) {
	copies, err := r.insertVersions(r.versionRows(), versions)
	if err != nil || !r.Derives() {
		return copies, err
	}
	_, err = r.checkCopies(copies)
	return copies, err
}

// present is the lock clause with which to read rows as they are now.
func (r sideRows) present() string {
	if _, isClients := r.querier.(*Session); isClients {
		return shareLock
	}
	return noLock
}

// checkCopies fails unless each version equals its copy. It returns the digests of both.
func (r sideRows) checkCopies(copies map[int64]int64) (map[int64]string, error) {
	digests, err := r.digests(slices.Concat(slices.Sorted(maps.Keys(copies)), slices.Sorted(maps.Values(copies))), r.present())
	if err != nil {
		return nil, err
	}
	for version, made := range copies {
		if digests[version] != digests[made] {
			return nil, r.unfaithful()
		}
	}
	return digests, nil
}

// own writes to versions without changing their values, so that they show in the transaction's snapshot.
func (r sideRows) own(versions []int64) error {
	set := "_bst_own = 1"
	for _, c := range r.Stored() {
		if c.Follows {
			set += ", " + c.In("") + " = " + c.In("")
		}
	}
	zones, err := r.zonesOf(r.versionRows(), versions)
	if err != nil {
		return err
	}
	return r.inZones(zones, versions, func(versions []int64) error {
		return r.each("UPDATE "+r.Versions.SQL()+byPrimary+" SET "+set+" WHERE _bst_version", versions, "", nil)
	})
}

// capture makes a version of each head's base row, given their digests, and checks the copies.
func (r sideRows) capture(base map[int64]string, lock string) (map[int64]int64, error) {
	made, err := r.insertVersions(r.baseRows(), slices.Sorted(maps.Keys(base)))
	if err != nil {
		return nil, err
	}
	copies, err := r.digests(slices.Sorted(maps.Values(made)), lock)
	if err != nil {
		return nil, err
	}
	for id, digest := range base {
		if copies[made[id]] != digest {
			return nil, r.unfaithful()
		}
	}
	return made, nil
}

// captureStates gives each of the heads a state that says what its base row does.
func (r sideRows) captureStates(ids []int64, lock string) (map[int64]state, error) {
	base, err := r.baseDigests(ids, lock)
	if err != nil {
		return nil, err
	}
	made, err := r.capture(base, lock)
	states := map[int64]state{}
	for _, id := range ids {
		states[id] = certainly(made[id])
	}
	return states, err
}

// move puts one version of a key in the base table in place of another.
type move struct{ from, to int64 }

// sortMoves lists the versions whose rows go, those that replace a row, and those that are new.
func sortMoves(moves []move) (gone, changed, added []int64) {
	for _, m := range moves {
		switch {
		case m.from == m.to:
		case m.to == absent:
			gone = append(gone, m.from)
		case m.from == absent:
			added = append(added, m.to)
		default:
			changed = append(changed, m.to)
		}
	}
	return gone, changed, added
}

// place makes the moves.
func (r sideRows) place(moves []move) error {
	gone, changed, added := sortMoves(moves)
	zones, err := r.zonesOf(r.versionRows(), slices.Concat(changed, added))
	if err != nil {
		return err
	}
	base, all := r.Base.SQL(), r.Stored()
	joined := r.Versions.SQL() + " v" + byPrimary + " STRAIGHT_JOIN " + base + byPrimary + " ON " + r.SameKey(base, "v")
	run := func(sql string, versions []int64) error {
		return r.inZones(zones, versions, func(versions []int64) error { return r.each(sql+" WHERE v._bst_version", versions, "", nil) })
	}
	remove := "DELETE " + base + " FROM " + joined
	if err := run(remove, gone); err != nil {
		return err
	}
	// Two spellings of a key can be equal, so only integers need no copying.
	settable := r.Pick(func(c *catalog.Column) bool { return !c.Generated && (!c.Integer() || !slices.Contains(r.Key(), c)) })
	if len(settable) > 0 {
		set := catalog.Join(settable, ", ", func(c *catalog.Column) string { return c.In(base) + " = " + c.In("v") })
		err := run("UPDATE "+joined+" SET "+set, changed)
		var anew []int64
		switch {
		case wire.Code(err) == codeDuplicate: // rows may be swapping a unique value
			anew, err = changed, nil
		case err == nil && (r.Derives() || slices.ContainsFunc(all, (*catalog.Column).HasLookalikes)): // the server may have seen no change
			anew, err = r.unplaced(changed)
		}
		if err != nil {
			return err
		}
		if err := run(remove, anew); err != nil {
			return err
		}
		added = append(added, anew...)
	}
	return run("INSERT INTO "+base+" ("+catalog.List("", all)+") SELECT "+catalog.List("v", all)+" FROM "+r.Versions.SQL()+" v"+byPrimary, added)
}

// checkPlaced fails unless the base table now has the very rows that the moves brought.
func (r sideRows) checkPlaced(moves []move) error {
	_, changed, added := sortMoves(moves)
	wrong, err := r.unplaced(slices.Concat(changed, added))
	if len(wrong) > 0 {
		return r.unfaithful()
	}
	return err
}

// unplaced returns those of the versions that the base table does not hold exactly.
func (r sideRows) unplaced(versions []int64) ([]int64, error) {
	wanted, err := r.digests(versions, r.present())
	if err != nil {
		return nil, err
	}
	placed, err := r.digestsIn(r.Kept(), rowSet{from: r.joinBase(r.Versions.SQL()), number: "k._bst_version"}, versions, r.present())
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(versions), func(v int64) bool { return placed[v] == wanted[v] }), nil
}
