package engine

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"bstproxy/internal/catalog"
	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// pins make a statement compute the same values each time that it is run.
type pins struct {
	clock     bool // we have stopped the connection's clock
	seeds     [2]int64
	savedLast bool   // @_bst_last holds LAST_INSERT_ID() from before the statement
	insertID  uint64 // the first id that it generated
}

func (x *run) pinClock() error {
	reads := x.Clock || x.plan.Programs || slices.ContainsFunc(x.plan.uses, func(u *use) bool {
		return u.Written && u.Layout != nil && slices.ContainsFunc(u.Layout.Columns, func(c *catalog.Column) bool { return c.Clock })
	})
	if !reads || x.pins.clock {
		return nil
	}
	// If two readings agree, the client has stopped the clock itself.
	if err := x.control("SET @_bst_time = @@timestamp"); err != nil {
		return err
	}
	rows, err := x.query("SELECT " + raw("@_bst_time = @@timestamp") + " LIMIT 1")
	if err != nil || rows[0].Int(0) == 1 {
		return err
	}
	err = x.control("SET timestamp = @_bst_time")
	x.pins.clock = err == nil
	return err
}

func (x *run) unpin() error {
	if !x.pins.clock {
		return nil
	}
	return x.restore("SET timestamp = DEFAULT")
}

// pinRun comes right before each run of the client's text. It returns the part of the key log that the run will write.
func (x *run) pinRun() (logRange, error) {
	x.logMark++
	log := logRange{x.logTag, x.logMark << 32}
	if !x.writes() && !x.Random && !x.plan.Programs {
		return log, nil
	}
	set := fmt.Sprint("SET @_bst_seq = ", log.after)
	if x.Random || x.plan.Programs {
		if x.pins.seeds[0] == 0 {
			x.pins.seeds = [2]int64{1 + rand.Int64N(1<<29), 1 + rand.Int64N(1<<29)}
		}
		set += fmt.Sprintf(", rand_seed1 = %d, rand_seed2 = %d", x.pins.seeds[0], x.pins.seeds[1])
	}
	switch {
	case x.Kind != rewriter.Insert:
	case !x.pins.savedLast:
		set, x.pins.savedLast = set+", @_bst_last = LAST_INSERT_ID()", true
	case x.pins.insertID != 0:
		set += fmt.Sprint(", last_insert_id = @_bst_last, insert_id = ", x.pins.insertID)
	default:
		set += ", last_insert_id = @_bst_last"
	}
	return log, x.control(set)
}

// pinInsertID has later runs generate the ids that this one did.
func (x *run) pinInsertID(end wire.End) error {
	if x.Kind != rewriter.Insert || end.InsertID == 0 || x.pins.insertID != 0 {
		return nil
	}
	rows, err := x.query(fmt.Sprintf("SELECT %s LIMIT 1", raw(fmt.Sprint("LAST_INSERT_ID() = ", end.InsertID))))
	if err == nil && rows[0].Int(0) == 1 {
		x.pins.insertID = end.InsertID
	}
	return err
}
