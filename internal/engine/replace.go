package engine

import (
	"errors"
	"slices"

	"bstproxy/internal/wire"
)

// countingReplaced runs the client's text. Our triggers make REPLACE delete and insert a
// row that it would have left alone, so those rows are taken off its count again.
func (x *run) countingReplaced(send func() (wire.End, error)) (wire.End, error) {
	counts := func(u *use) bool { return u.ReplacesInPlace() && u.Written }
	// The triggers would count a routine's rows too.
	if !x.Replace || !slices.ContainsFunc(x.plan.uses, counts) ||
		x.plan.ProgramDeletes && slices.ContainsFunc(x.plan.uses, func(u *use) bool { return counts(u) && u.Unbounded }) {
		return send()
	}
	if err := x.saveCalculation(); err != nil {
		return wire.End{}, err
	}
	if err := x.control("SET @_bst_same = 0, @_bst_old = NULL"); err != nil {
		return wire.End{}, err
	}
	end, err := send()
	if err != nil && !errors.Is(err, errAgain) {
		return end, err
	}
	// The statement may have committed, so nothing from here on may make it start again.
	if err == nil {
		x.uninterrupted(func() {
			var same []wire.Row
			if x.replaced, err = x.readDiagnostics(x.Request, end, 0); err == nil && end.Affected > 1 {
				if same, err = x.query("SELECT " + raw("@_bst_same") + " LIMIT 1"); err == nil {
					end = end.Discount(uint64(same[0].Int(0)))
					x.replaced.rowCount = int64(end.Affected)
				}
			}
		})
		x.owed = x.replaced
	}
	if failure := x.restore("SET @_bst_same = -1, @_bst_old = NULL"); failure != nil {
		return end, failure
	}
	if wire.Code(err) != 0 {
		return end, nil // only the correction has failed
	}
	return end, err
}
