package tree

import (
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"testing"

	"bstproxy/internal/coordinator/protocol"
	"bstproxy/internal/e2e/rig"
)

func newTree() *tree { return &tree{children: map[int]*Child{}} }

func call(service string) Call { return Call{Service: []byte(service), Parameters: []byte("p")} }

// start invokes a child and joins as it, unless it is reused.
func (t *tree) start(test *testing.T, caller Key, service string) (key Key, reused bool) {
	test.Helper()
	key, reused, err := t.invoke(caller, call(service))
	if err == nil && !reused {
		err = t.join(key, "here")
	}
	if err != nil {
		test.Fatal(err)
	}
	return key, reused
}

func done(key Key, children ...Key) Result {
	r := Result{Key: key, Parts: []protocol.Site{"here"}}
	for _, c := range children {
		r.Children = append(r.Children, c.Child)
	}
	return r
}

// growth is a tree with all its children at work, the results that they will send, and the attempts that must then vote.
type growth struct {
	*tree
	test    *testing.T
	random  *rand.Rand
	results []Result
	voters  []Key
}

func (g *growth) grow(caller Key, depth int, counts bool) (children []Key) {
	for n := range g.random.IntN(4 - depth) {
		service := strconv.Itoa(n)
		key, _ := g.start(g.test, caller, service)
		// An earlier attempt has failed, and its result comes once more, with one that it never had.
		for g.random.IntN(4) == 0 {
			g.start(g.test, key, "only for this attempt")
			g.take(Result{Key: key, Failure: "no"})
			g.results = append(g.results, Result{Key: key, Failure: "no"}, done(key))
			key, _ = g.start(g.test, caller, service)
		}
		// The caller may not have heard of it.
		listed := caller == Key{} || g.random.IntN(6) > 0
		if listed {
			children = append(children, key)
		}
		if listed && counts {
			g.voters = append(g.voters, key)
		}
		own := g.grow(key, depth+1, listed && counts)
		g.results = append(g.results, slices.Repeat([]Result{done(key, own...)}, 1+g.random.IntN(2))...)
	}
	return children
}

func TestAnyOrderOfResultsGivesTheSameTree(t *testing.T) {
	seed := rig.Seed(t)
	deepest := 0
	for shape := range uint64(200) {
		var first []Child
		for order := range uint64(10) {
			g := &growth{tree: newTree(), test: t, random: rand.New(rand.NewPCG(seed, shape))}
			g.grow(Key{}, 0, true)
			missing := slices.Clone(g.voters)
			for _, i := range rand.New(rand.NewPCG(seed, 1000+order)).Perm(len(g.results)) {
				g.take(g.results[i])
				missing = slices.DeleteFunc(missing, func(key Key) bool { return key == g.results[i].Key })
				if complete := len(inState(g.counted(0), Invoked, Working, Failed)) == 0; complete != (len(missing) == 0) {
					t.Fatalf("shape %d, order %d: complete is %t without the results of %v", shape, order, complete, missing)
				}
			}
			if got := g.flatten(nil)["here"]; !slices.Equal(got, g.voters) || len(g.children) != len(g.voters) {
				t.Fatalf("shape %d, order %d: %v of %d children would vote, want %v", shape, order, got, len(g.children), g.voters)
			}
			if order == 0 {
				first, deepest = g.list(), max(deepest, len(g.voters))
			} else if !reflect.DeepEqual(g.list(), first) {
				t.Fatalf("shape %d, order %d:\n got %+v\nwant %+v", shape, order, g.list(), first)
			}
		}
	}
	if deepest < 6 {
		t.Errorf("the largest tree had only %d children", deepest)
	}
}

func TestARepeatReusesWhatItAsksForAgain(t *testing.T) {
	tr := newTree()
	trip, _ := tr.start(t, Key{}, "trip")
	var first []Key
	for _, service := range []string{"seat", "seat", "hotel"} {
		key, reused := tr.start(t, trip, service)
		if tr.take(done(key)); reused {
			t.Errorf("%s is reused within one attempt", service)
		}
		first = append(first, key)
	}
	never, _, _ := tr.invoke(trip, call("car"))
	tr.take(Result{Key: trip, Failure: "no"})

	again, reused := tr.start(t, Key{}, "trip")
	if want := (Key{trip.Child, 2}); again != want || reused {
		t.Fatalf("the repeat is %v, reused %t; want %v", again, reused, want)
	}
	var second []Key
	for i, want := range []struct {
		service string
		key     Key
		reused  bool
	}{{"seat", first[0], true}, {"seat", first[1], true}, {"seat", Key{6, 1}, false}, {"car", Key{never.Child, 2}, false}} {
		key, reused := tr.start(t, again, want.service)
		if second = append(second, key); key != want.key || reused != want.reused {
			t.Errorf("call %d gives %v, reused %t; want %+v", i, key, reused, want)
		}
	}
	tr.obsolete = nil
	if tr.take(done(again, second...)); !slices.Equal(tr.obsolete, first[2:]) {
		t.Errorf("it drops %v, want only the hotel", tr.obsolete)
	}
}

func TestRefusals(t *testing.T) {
	tr := newTree()
	a, _ := tr.start(t, Key{}, "a")
	b, _ := tr.start(t, a, "b")
	want := func(want, got error) {
		t.Helper()
		if !errors.Is(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	want(ErrJoined, tr.join(a, "there"))
	want(ErrNotOwn, tr.cancel(Key{}, b))
	want(nil, tr.cancel(a, b))
	want(ErrObsolete, tr.join(b, "there"))
	if tr.take(done(a, b)); tr.children[a.Child].State != Failed {
		t.Error("a child is done without one that it counts on")
	}
	_, _, err := tr.invoke(a, call("late"))
	want(ErrObsolete, err)
	for err = nil; err == nil; {
		_, _, err = tr.invoke(Key{}, call("more"))
	}
	if want(ErrTooMany, err); len(tr.children) != maxChildren {
		t.Errorf("it has %d children", len(tr.children))
	}
}
