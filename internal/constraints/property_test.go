package constraints

import (
	"math/big"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"bstproxy/internal/ledger/condition"
	"bstproxy/internal/testbed/property"
)

var methods = map[string]Method{"auto": Auto, "exact": Exact, "bounded": Bounded, "optimized": Optimized}

func (v Verdict) name() string { return [...]string{"Holds", "Depends", "Broken"}[v] }

// choice has the version at the index whose bits are the decisions of txns, lowest first.
func choice(txns []condition.Txn, versions ...int64) *condition.Diagram {
	if len(txns) == 0 {
		return condition.Constant(versions[0])
	}
	last, half := len(txns)-1, len(versions)/2
	d, err := condition.Choose(condition.Commits(txns[last]), choice(txns[:last], versions[half:]...), choice(txns[:last], versions[:half]...))
	if err != nil {
		panic(err)
	}
	return d
}

// eachOutcome visits the rows of each outcome, with a certain cell as one row.
func eachOutcome(g Group, visit func([]Row)) {
	var txns []condition.Txn
	for _, doubt := range g.Doubts {
		txns = append(txns, doubt.Outcomes.Txns()...)
	}
	slices.Sort(txns)
	txns = slices.Compact(txns)
	var committed []condition.Txn
	var rows []Row
	for bits := range 1 << len(txns) {
		committed, rows = committed[:0], rows[:0]
		for i, txn := range txns {
			if bits>>i&1 == 1 {
				committed = append(committed, txn)
			}
		}
		for cell, tally := range g.Certain {
			if tally.Rows > 0 {
				rows = append(rows, Row{cell, tally.Sum})
			}
		}
		for _, doubt := range g.Doubts {
			if row, ok := doubt.Versions[doubt.Outcomes.Eval(committed)]; ok {
				rows = append(rows, row)
			}
		}
		visit(rows)
	}
}

func total(rows []Row) *big.Int {
	sum := new(big.Int)
	for _, row := range rows {
		if row.Amount != nil {
			sum.Add(sum, row.Amount)
		}
	}
	return sum
}

func satisfies(rule Rule, rows []Row) bool {
	has := func(cell string) bool { return slices.ContainsFunc(rows, func(r Row) bool { return r.Cell == cell }) }
	switch rule := rule.(type) {
	case Domain:
		return !has(Offender)
	case Reference:
		return has(Parent) || !has(Child)
	case Sum:
		sum := total(rows)
		return len(rows) == 0 || (rule.AtMost == nil || sum.Cmp(rule.AtMost) <= 0) && (rule.AtLeast == nil || sum.Cmp(rule.AtLeast) >= 0)
	default:
		return !slices.ContainsFunc(rows, func(r Row) bool { return r.Cell != rows[0].Cell })
	}
}

func bruteForce(rule Rule, g Group) Verdict {
	seen := map[bool]bool{}
	eachOutcome(g, func(rows []Row) { seen[satisfies(rule, rows)] = true })
	switch {
	case len(seen) == 2:
		return Depends
	case seen[true]:
		return Holds
	default:
		return Broken
	}
}

// drawGroup makes up to 14 keys over up to 7 transactions. A key may be the
// complement of the one before, which a check that ignores conditions gets wrong.
func drawGroup(t *rapid.T, row *rapid.Generator[Row]) Group {
	g := Group{Certain: map[string]Tally{}}
	for range rapid.SampledFrom([]int{0, 0, 0, 1, 2}).Draw(t, "certain") {
		r := row.Draw(t, "row")
		if rapid.IntRange(0, 4).Draw(t, "emptied") == 4 {
			g.Certain[r.Cell] = Tally{}
		} else {
			g.Certain[r.Cell] = Tally{Rows: 1, Sum: r.Amount}
		}
	}
	txn := rapid.Map(rapid.IntRange(1, rapid.IntRange(1, 7).Draw(t, "txns")), func(n int) condition.Txn { return condition.Txn(n) })
	for i := range rapid.IntRange(0, 14).Draw(t, "keys") {
		doubt := Doubt{Versions: map[int64]Row{}}
		if i > 0 && rapid.IntRange(0, 2).Draw(t, "complement") == 2 {
			before := g.Doubts[i-1]
			doubt.Outcomes = before.Outcomes.Map(func(v int64) int64 {
				if _, there := before.Versions[v]; there {
					return 0
				}
				return 1
			})
		} else {
			txns := rapid.SliceOfN(txn, 0, 3).Draw(t, "on")
			doubt.Outcomes = choice(txns, rapid.SliceOfN(rapid.Int64Range(0, 3), 1<<len(txns), 1<<len(txns)).Draw(t, "versions")...)
		}
		for version := range rapid.Int64Range(1, 3).Draw(t, "members") {
			doubt.Versions[version+1] = row.Draw(t, "row")
		}
		g.Doubts = append(g.Doubts, doubt)
	}
	return g
}

// entangled makes a group too large to enumerate without changing its verdict.
// Each key is split in two: the first on the parity of 13 new transactions, and
// any other on one of them.
func entangled(g Group) Group {
	out := Group{Certain: g.Certain}
	for i, doubt := range g.Doubts {
		parity := condition.Constant(0)
		for j := range maxEnumerated + 1 {
			if i == 0 || j == i%maxEnumerated {
				parity, _ = condition.Combine(parity, condition.Commits(condition.Txn(100+j)), func(x, y int64) int64 { return x ^ y })
			}
		}
		for side := range int64(2) {
			half, _ := condition.Choose(parity.Is(side), doubt.Outcomes, condition.Constant(0))
			out.Doubts = append(out.Doubts, Doubt{half, doubt.Versions})
		}
	}
	return out
}

// checkProperty repeats a property until it has had 1,000 cases, and wants every named kind among them.
func checkProperty(t *testing.T, kinds []string, holds func(t *rapid.T, saw func(kind string))) {
	t.Helper()
	seen, cases := map[string]int{}, 0
	for cases < 1000 && !t.Failed() {
		property.Check(t, func(t *rapid.T) {
			cases++
			holds(t, func(kind string) { seen[kind]++ })
		})
	}
	t.Log(cases, seen)
	for _, kind := range kinds {
		if seen[kind] == 0 {
			t.Errorf("no case was %s", kind)
		}
	}
}

func TestBooleanRulesMatchBruteForce(t *testing.T) {
	for name, tt := range map[string]struct {
		rule  Rule
		cells []string
	}{
		"domain":     {Domain{}, []string{"", "", Offender}},
		"reference":  {Reference{}, []string{Child, Child, Parent}},
		"dependency": {Dependency{}, []string{"a", "a", "", "b", "c", "d"}},
	} {
		t.Run(name, func(t *testing.T) {
			row := rapid.Map(rapid.SampledFrom(tt.cells), func(cell string) Row { return Row{Cell: cell} })
			checkProperty(t, []string{"Holds", "Depends", "Broken"}, func(t *rapid.T, saw func(string)) {
				g := drawGroup(t, row)
				want := bruteForce(tt.rule, g)
				saw(want.name())
				if got, tangled := tt.rule.Check(g), tt.rule.Check(entangled(g)); got != want || tangled != want {
					t.Fatalf("got %s, and %s when entangled; want %s", got.name(), tangled.name(), want.name())
				}
			})
		})
	}
}

// drawSum puts the bounds at or beside sums that occur, where mistakes show.
func drawSum(t *rapid.T) (Sum, Group) {
	scale := rapid.SampledFrom([]*big.Int{big.NewInt(1), big.NewInt(100), big.NewInt(1 << 60), new(big.Int).Lsh(big.NewInt(3), 200)}).Draw(t, "scale")
	g := drawGroup(t, rapid.Map(rapid.Int64Range(-9, 20), func(n int64) Row {
		if n == 0 {
			return Row{}
		}
		return Row{Amount: new(big.Int).Mul(big.NewInt(n), scale)}
	}))
	var sums []*big.Int
	eachOutcome(g, func(rows []Row) { sums = append(sums, total(rows)) })
	slices.SortFunc(sums, (*big.Int).Cmp)
	near := func(n *big.Int) *big.Int {
		offset := big.NewInt(rapid.Int64Range(-1, 1).Draw(t, "offset"))
		if rapid.Bool().Draw(t, "scaled") {
			offset.Mul(offset, scale)
		}
		return offset.Add(offset, n)
	}
	some := rapid.OneOf(rapid.Just(sums[0]), rapid.Just(sums[len(sums)-1]), rapid.SampledFrom(sums))
	x := near(some.Draw(t, "bound"))
	switch rapid.IntRange(0, 3).Draw(t, "shape") {
	case 0:
		return Sum{AtLeast: x, AtMost: x}, g
	case 1:
		return Sum{AtMost: x}, g
	case 2:
		return Sum{AtLeast: x}, g
	}
	y := near(some.Draw(t, "other bound"))
	if x.Cmp(y) > 0 {
		x, y = y, x
	}
	return Sum{AtLeast: x, AtMost: y}, g
}

func TestSumsMatchBruteForce(t *testing.T) {
	kinds := []string{"Holds", "Depends", "Broken", "bounded Holds", "bounded Broken", "better optimized", "broken on both sides"}
	checkProperty(t, kinds, func(t *rapid.T, saw func(string)) {
		rule, plain := drawSum(t)
		want := bruteForce(rule, plain)
		saw(want.name())
		if want == Broken && bruteForce(Sum{AtMost: rule.AtMost}, plain) == Depends {
			saw("broken on both sides")
		}
		for _, g := range []Group{plain, entangled(plain)} {
			got := map[Method]Verdict{}
			for name, method := range methods {
				rule.Method = method
				got[method] = rule.Check(g)
				mayGiveUp := method == Bounded || method == Optimized && len(g.Doubts) > optimizedKeys
				if got[method] != want && (got[method] != Depends || !mayGiveUp) {
					t.Fatalf("%s: got %s, want %s", name, got[method].name(), want.name())
				}
			}
			saw("bounded " + got[Bounded].name())
			if got[Optimized] != got[Bounded] {
				saw("better optimized")
				if got[Optimized] == Depends {
					t.Fatalf("optimized cannot tell, though bounded says %s", got[Bounded].name())
				}
			}
		}
	})
}
