package condition

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"bstproxy/internal/testbed/property"
)

const txns = 5

// table is a function written out in full: bit i of the index says that T(i+1) commits.
type table [1 << txns]int64

func committed(outcome int) (out []Txn) {
	for i := range txns {
		if outcome>>i&1 == 1 {
			out = append(out, Txn(i+1))
		}
	}
	return out
}

// build splits on the transactions in the given order, which must not show in the result.
func (f table) build(t *rapid.T, order []int, outcome int) *Diagram {
	if len(order) == 0 {
		return Constant(f[outcome])
	}
	d, err := Choose(Commits(Txn(order[0]+1)), f.build(t, order[1:], outcome|1<<order[0]), f.build(t, order[1:], outcome))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func draw(t *rapid.T, low, high int64) (table, *Diagram) {
	f := table(rapid.SliceOfN(rapid.Int64Range(low, high), 1<<txns, 1<<txns).Draw(t, "values"))
	return f, f.build(t, rapid.Permutation([]int{0, 1, 2, 3, 4}).Draw(t, "order"), 0)
}

func TestOperationsMatchTruthTables(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		f, x := draw(t, -2, 2)
		g, y := draw(t, -2, 2)
		sum, err := Sum([]*Diagram{x, y, x})
		if err != nil {
			t.Fatal(err)
		}
		decided := x.Restrict(func(txn Txn) Decision { return map[Txn]Decision{2: Commit, 4: Abort}[txn] })
		for o := range f {
			c := committed(o)
			got := [...]int64{x.Eval(c), sum.Eval(c), decided.Eval(c), x.Is(1).Eval(c)}
			if want := [...]int64{f[o], 2*f[o] + g[o], f[o&^8|2], truth(f[o] == 1)}; got != want {
				t.Fatalf("outcome %v: got %v, want %v", c, got, want)
			}
		}
		for _, w := range x.Witnesses() {
			if x.Eval(w.Committed) != w.Value {
				t.Fatalf("false witness %v", w)
			}
		}
		if got, want := slices.Sorted(slices.Values(x.Values())), slices.Compact(slices.Sorted(slices.Values(f[:]))); !slices.Equal(got, want) {
			t.Fatalf("values %v, want %v", got, want)
		}
	})
}

func TestFormIsCanonicalAndSurvivesStorageAndText(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		f, d := draw(t, 0, 1)
		if !d.Equal(f.build(t, []int{0, 1, 2, 3, 4}, 0)) {
			t.Fatal("one function has two encodings")
		}
		if stored, err := Decode(d.Append(nil)); err != nil || !stored.Equal(d) {
			t.Fatalf("decoding changed it: %v", err)
		}
		text, err := d.Formula()
		if err != nil {
			t.Fatal(err)
		}
		if parsed, _, err := Parse(text); err != nil || !parsed.Equal(d) {
			t.Fatalf("%q reads back differently: %v", text, err)
		}
	})
}

func TestFormula(t *testing.T) {
	for text, want := range map[string]string{
		"not t3 and T1":                  "T1 AND NOT T3",
		"T1 OR (NOT T1 AND T2)":          "T1 OR T2",
		"T1 AND NOT T1":                  "FALSE",
		"T10 OR NOT T10":                 "TRUE",
		"T1 AND T10 OR NOT T1 AND (T10)": "T10",
	} {
		d, _, err := Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := d.Formula(); got != want {
			t.Errorf("%s: got %q (%v), want %q", text, got, err, want)
		}
	}
	for text, cause := range map[string]string{"": "missing", "T0": `"T0"`, "(T1": "parenthesis", "T1 T2": `"T2"`, "x": `"X"`} {
		if _, _, err := Parse(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want an error with %s", text, err, cause)
		}
	}
}

func TestIncrementsMerge(t *testing.T) {
	var ones, powers []*Diagram
	for i := range 64 {
		ones = append(ones, Commits(Txn(i+1)))
		powers = append(powers, Commits(Txn(i+1)).Map(func(v int64) int64 { return v << (i % 60) }))
	}
	if sum, err := Sum(ones); err != nil || len(sum.Values()) != 65 {
		t.Errorf("64 increments: want 65 values (%v)", err)
	}
	if _, err := Sum(powers); !errors.Is(err, ErrTooLarge) {
		t.Errorf("2^60 values: got %v, want ErrTooLarge", err)
	}
}

func TestDecodeRefusesDamage(t *testing.T) {
	whole := Commits(300).Append(nil)
	cases := [][]byte{append(slices.Clone(whole), 0), {1, 5, 0, 0}, {4, 0, 0, 0, 2, 7, 0, 1, 3, 0, 2}}
	for n := range whole {
		cases = append(cases, whole[:n])
	}
	for _, data := range cases {
		if _, err := Decode(data); err == nil {
			t.Errorf("%v was accepted", data)
		}
	}
}
