package engine

import (
	"fmt"
	"maps"
	"slices"

	"github.com/go-mysql-org/go-mysql/mysql"

	"bstproxy/internal/catalog"
	"bstproxy/internal/wire"
)

// The server computes a stored generated column anew for each copy of a row, and DATE(made) comes out by the
// session's time zone. The writer's zone is not kept, and need not be: any zone will do in which a trial copy
// equals the row. Zones are given here as SQL.

const defaultZone = "@@global.time_zone"

// zonesOf finds a time zone in which to copy each of the rows.
func (r sideRows) zonesOf(rows rowSet, numbers []int64) (zones map[int64]string, err error) {
	if !r.Zoned || r.ZoneIndexed || len(numbers) == 0 {
		return nil, nil
	}
	if _, isClients := r.querier.(*Session); !isClients {
		return r.searchZones(rows, numbers)
	}
	// The trials would take locks, and a privilege that the client may lack.
	err = r.e.dirtyRead(func(c *conn) error {
		return c.transaction(readUncommitted, func() error {
			zones, err = sideRows{c, r.Layout, r.e}.searchZones(rows, numbers)
			return err
		})
	})
	return zones, err
}

func (r sideRows) searchZones(rows rowSet, numbers []int64) (map[int64]string, error) {
	left, err := r.digestsIn(r.Kept(), rows, numbers, noLock)
	if err != nil {
		return nil, err
	}
	zones := map[int64]string{}
	for _, candidates := range []func() ([]string, error){r.likelyZones, r.namedZones} {
		list, err := candidates()
		if err != nil {
			return nil, err
		}
		for _, zone := range list {
			equal, err := r.tryZone(zone, rows, left)
			if err != nil {
				return nil, err
			}
			for _, n := range equal {
				zones[n] = zone
				delete(left, n)
			}
			if len(equal) > 0 {
				r.rememberZone(zone)
			}
			if len(left) == 0 {
				return zones, nil
			}
		}
	}
	return nil, r.unfaithful()
}

// tryZone returns those of the rows, given with their digests, that a copy in the zone leaves as they are.
func (r sideRows) tryZone(zone string, rows rowSet, digests map[int64]string) (equal []int64, err error) {
	made := map[int64]int64{}
	// IGNORE passes over a row that a check refuses in this zone.
	err = r.inZone(zone, func() error { return r.insertInto(made, "INSERT IGNORE", rows, slices.Sorted(maps.Keys(digests))) })
	if wire.Code(err) == mysql.ER_UNKNOWN_TIME_ZONE { // servers differ in their range of offsets
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	trials := slices.Sorted(maps.Values(made))
	copies, err := r.digestsIn(r.Kept(), r.versionRows(), trials, noLock)
	if err != nil {
		return nil, err
	}
	for n, digest := range digests {
		if copies[made[n]] == digest {
			equal = append(equal, n)
		}
	}
	return equal, r.each(deleteFrom(r.Versions.SQL(), "PRIMARY")+"_bst_version", trials, "", nil)
}

// offsets has every quarter of an hour, the whole hours first, and the lowest offset of each server.
var offsets = func() (zones []string) {
	for _, minutes := range []int{0, 30, 45, 15} {
		for hours := range 15 {
			zones = append(zones, fmt.Sprintf("_utf8mb4'+%02d:%02d'", hours, minutes), fmt.Sprintf("_utf8mb4'-%02d:%02d'", hours, minutes))
		}
	}
	return append(zones, "_utf8mb4'-12:59'", "_utf8mb4'-13:59'")
}()

func (r sideRows) likelyZones() ([]string, error) {
	r.e.mu.Lock()
	defer r.e.mu.Unlock()
	var recent []string
	if t := r.e.tables[r.Base]; t != nil {
		recent = t.zones
	}
	return slices.Concat(recent, []string{utc, defaultZone}, offsets), nil
}

// namedZones are for a row with times from both summer and winter, which no one offset gives back.
func (r sideRows) namedZones() ([]string, error) {
	rows, err := r.query("SELECT MIN(name) FROM mysql.time_zone_name WHERE name NOT LIKE 'posix/%' AND name NOT LIKE 'right/%' GROUP BY time_zone_id")
	zones := []string{"_utf8mb4'SYSTEM'"}
	for _, row := range rows {
		zones = append(zones, catalog.Text(string(row[0])))
	}
	return zones, err
}

const recentZones = 8

func (r sideRows) rememberZone(zone string) {
	r.e.mu.Lock()
	defer r.e.mu.Unlock()
	if t := r.e.tables[r.Base]; t != nil {
		others := slices.DeleteFunc(slices.Clone(t.zones), func(other string) bool { return other == zone })
		t.zones = append([]string{zone}, others[:min(len(others), recentZones-1)]...)
	}
}

// inZones runs work on the rows of each zone in turn.
func (r sideRows) inZones(zones map[int64]string, numbers []int64, work func(numbers []int64) error) error {
	byZone := map[string][]int64{}
	for _, n := range numbers {
		zone := zones[n]
		switch {
		case r.ZoneIndexed: // see checkZone
			zone = defaultZone
		case zone == "":
			zone = utc
		}
		byZone[zone] = append(byZone[zone], n)
	}
	for _, zone := range slices.Sorted(maps.Keys(byZone)) {
		if err := r.inZone(zone, func() error { return work(byZone[zone]) }); err != nil {
			return err
		}
	}
	return nil
}

func (r sideRows) inZone(zone string, work func() error) error {
	if zone == utc {
		return work()
	}
	err := execute(r, "SET time_zone = "+zone)
	if err == nil {
		err = work()
	}
	// A fold and a client's session set the zone again at their ends.
	failure := execute(r, "SET time_zone = "+utc)
	if c, isOurs := r.querier.(*conn); isOurs && failure != nil {
		c.broken = true
	}
	if err != nil {
		return err
	}
	return failure
}

// checkZone keeps a branch prepared if it writes, in a time zone of its own, a table with an index that depends
// on the zone. Nothing shows in which zone an entry was made, so rows are placed there in the server's default.
func (x *run) checkZone() error {
	b, at := x.branch, slices.IndexFunc(x.plan.uses, writesZoneIndex)
	if b == nil || b.unproved != "" || at < 0 {
		return nil
	}
	inDefault, err := x.inDefaultZone()
	if err == nil && !inDefault {
		b.unproved = fmt.Sprintf("it wrote %s, which has an index that depends on the time zone, in another zone than the server's", x.plan.uses[at].Name)
	}
	return err
}

func writesZoneIndex(u *use) bool { return u.Written && u.Layout != nil && u.Layout.ZoneIndexed }

func (x *run) inDefaultZone() (bool, error) {
	rows, err := x.query("SELECT " + raw("@@time_zone = "+defaultZone+" OR @@time_zone = "+utc+" AND "+defaultZone+" = 'SYSTEM' AND @@system_time_zone = 'UTC'") + " LIMIT 1")
	return err == nil && rows[0].Int(0) == 1 && !x.Tuned, err
}

// awaitDefaultZone is checkZone for a write to keys in doubt. Placed in another zone than their writer's, they could collide.
func (x *run) awaitDefaultZone() error {
	at := slices.IndexFunc(x.hot, func(u *use) bool { return writesZoneIndex(u) && u.Layout.Unlisted != "" })
	if at < 0 {
		return nil
	}
	inDefault, err := x.inDefaultZone()
	if err == nil && !inDefault {
		return obstaclef("%s has an index that depends on the time zone, and the session's is not the server's", x.hot[at].Name)
	}
	return err
}
