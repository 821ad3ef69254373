package engine

import (
	"maps"
	"regexp"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
)

// Versions have none of their table's indexes, so a condition holds for them as it does in a scan. The servers' index
// lookups do not always agree with their scans. So only the listed uses of an indexed column are taken to.

// lookupRisk is how the rows that an index gives may differ from a scan's.
type lookupRisk uint8

const (
	sameRows lookupRisk = iota
	// fewerRows still lets a scan rule versions out. Those that pass must be tried in the base table.
	fewerRows
	otherRows
)

func (x *run) lookupRisk() lookupRisk {
	if x.mayRound || x.mispredicted {
		return otherRows
	}
	risk := sameRows
	for _, u := range x.hot {
		if u.Layout == nil {
			continue
		}
		for _, c := range u.Layout.Columns {
			if !c.FeedsIndex && !u.Layout.Indexed(c) {
				continue
			}
			for _, name := range u.namesOf(c) {
				risk = max(risk, x.riskOf(u.Layout, c, x.UseInConditions(name)))
			}
		}
	}
	return risk
}

func (x *run) riskOf(l *catalog.Layout, c *catalog.Column, use rewriter.ColumnUse) lookupRisk {
	switch {
	// The optimizer may put a generated column, which has a type and a collation of its own, in place of the expression.
	case c.FeedsIndex && use.Computed:
		return otherRows
	case !l.Indexed(c):
		return sameRows
	// An index has an ENUM's extremes by number, and a scan by text.
	case c.Listed() && x.Uses(c.Name) && (x.Has("MIN") || x.Has("MAX")):
		return fewerRows
	case !use.Named, c.Integer(), c.DataType == "decimal", c.DataType == "double":
		return sameRows
	// MariaDB makes a range of DATE(at) = '2020-01-01 10:00:00', and MySQL applies an offset otherwise in a lookup.
	case c.Temporal() && (use.InCall || x.comparesWithOffset()):
		return otherRows
	case c.Temporal(), c.DataType == "time":
		return sameRows
	// A prefix can cut between 'ß' and 'ss', and the range for LIKE 'a%' can end before 'a😀'.
	case c.Rounds(), use.Computed, l.IndexedInPart(c), x.Has("LIKE"), x.Has("COLLATE"), x.Has("BINARY"):
		return fewerRows
	}
	return sameRows
}

var timeOffset = regexp.MustCompile(`:\d+(\.\d*)?[+-]\d`)

func (x *run) comparesWithOffset() bool {
	for i := range x.Size() {
		if text, isString := x.stringValue(rewriter.Span{Start: i, End: i + 1}); isString && timeOffset.MatchString(text) {
			return true
		}
	}
	return false
}

// namesOf returns a column's own name, and those that it has in the statement's views.
func (u *use) namesOf(c *catalog.Column) []string {
	names := []string{c.Name}
	for _, view := range u.Through {
		for shown, base := range view.Columns {
			if rewriter.SameColumn(base, c.Name) && !slices.Contains(names, shown) {
				names = append(names, shown)
			}
		}
	}
	return names
}

// checkPrediction has the statement run again by outcome unless it has done to each base row what it did to that row's version.
func (x *run) checkPrediction() error {
	if len(x.parts) == 0 || x.oneKey(x.parts[0].use, 0) {
		return nil
	}
	p := x.parts[0]
	placed := map[int64]int64{}
	for _, h := range p.inDoubt() {
		placed[h.id] = h.now.placed
	}
	// On the client's connection, these reads would lock gaps.
	err := x.e.dirtyRead(func(c *conn) (err error) {
		x.mispredicted, err = sideRows{c, p.Layout, x.e}.differFromBase(placed)
		return err
	})
	if err == nil && x.mispredicted {
		return errAgain
	}
	return err
}

// differFromBase takes, for each head, the version that its base row should equal.
func (r sideRows) differFromBase(placed map[int64]int64) (bool, error) {
	base, err := r.baseDigests(slices.Sorted(maps.Keys(placed)), noLock)
	if err != nil {
		return false, err
	}
	versions, err := r.digestsIn(r.Kept(), r.versionRows(), slices.Sorted(maps.Values(placed)), noLock)
	for id, version := range placed {
		if base[id] != versions[version] {
			return true, err
		}
	}
	return false, err
}
