package engine

import (
	"bstproxy/internal/ledger/condition"
)

// tally is a sum of weights, each of which counts in the outcomes that have certain versions.
type tally struct {
	constant int64
	single   map[*held]map[int64]int64
	joint    []*condition.Diagram
	err      error
}

// origin is a version that went into a row of a tagged query.
type origin struct {
	head    *held
	version int64
}

func (t *tally) add(origins []origin, weight int64) {
	switch len(origins) {
	case 0:
		t.constant += weight
	case 1:
		// One pass over the head's diagram will serve all its versions.
		o := origins[0]
		if t.single == nil {
			t.single = map[*held]map[int64]int64{}
		}
		if t.single[o.head] == nil {
			t.single[o.head] = map[int64]int64{}
		}
		t.single[o.head][o.version] += weight
	default:
		term := condition.Constant(weight)
		for _, o := range origins {
			if t.err == nil {
				term, t.err = condition.Combine(term, o.head.view, func(w, version int64) int64 { return w * truth(version == o.version) })
			}
		}
		t.joint = append(t.joint, term)
	}
}

func (t *tally) terms() []*condition.Diagram {
	terms := append([]*condition.Diagram{condition.Constant(t.constant)}, t.joint...)
	for h, weights := range t.single {
		terms = append(terms, h.view.Map(func(version int64) int64 { return weights[version] }))
	}
	return terms
}

func (t *tally) total() (*condition.Diagram, error) {
	if t.err != nil {
		return nil, t.err
	}
	return condition.Sum(t.terms())
}

// any is 1 where a tally of positive weights is not 0.
func (t *tally) any() (*condition.Diagram, error) {
	found := condition.Constant(0)
	if t.err != nil {
		return nil, t.err
	}
	for _, term := range t.terms() {
		var err error
		if found, err = condition.Combine(found, term, func(f, w int64) int64 { return truth(f != 0 || w != 0) }); err != nil {
			return nil, err
		}
		if value, certain := found.Certain(); certain && value == 1 {
			break
		}
	}
	return found, nil
}
