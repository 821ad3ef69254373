package engine

import (
	"encoding/binary"
	"errors"
	"slices"

	"bstproxy/internal/ledger/condition"
)

// absent stands in a diagram for "the key has no row".
const absent = 0

// state is what a head says of its key. The zero value, NULL in the key table,
// says that the key is not in doubt and the base row is the truth.
type state struct {
	// outcomes gives the number of the key's version in each outcome.
	outcomes *condition.Diagram
	// placed is the version that the base table holds.
	placed int64
	// covered is the last transaction that a committed one has written on top of.
	// While one up to it is in doubt, the base row may never have existed.
	covered condition.Txn
}

func (s state) inDoubt() bool { return s.outcomes != nil }

func certainly(version int64) state {
	return state{outcomes: condition.Constant(version), placed: version}
}

func (s state) encode() []byte {
	return s.outcomes.Append(binary.AppendUvarint(binary.AppendUvarint(nil, uint64(s.placed)), uint64(s.covered)))
}

func decodeState(data []byte) (s state, err error) {
	if data == nil {
		return s, nil
	}
	placed, n := binary.Uvarint(data)
	covered, m := binary.Uvarint(data[max(n, 0):])
	if n <= 0 || m <= 0 {
		return s, errors.New("damaged state")
	}
	s.placed, s.covered = int64(placed), condition.Txn(covered)
	s.outcomes, err = condition.Decode(data[n+m:])
	return s, err
}

// decisions tells what is known of each transaction.
type decisions func(condition.Txn) condition.Decision

// settle applies decisions to the versions. It leaves the base row to the caller.
func (s state) settle(known decisions) state {
	if !s.inDoubt() {
		return s
	}
	for _, id := range s.outcomes.Txns() {
		if known(id) == condition.Commit {
			s.covered = max(s.covered, id)
		}
	}
	s.outcomes = s.outcomes.Restrict(known)
	return s
}

// overwrite is the state after a write by a transaction that is not in doubt.
func (s state) overwrite(outcomes *condition.Diagram) state {
	if !outcomes.Equal(s.outcomes) {
		s.outcomes, s.covered = outcomes, slices.Max(append(outcomes.Txns(), s.covered))
	}
	return s
}

// usual is the version that belongs in the base table: the one where all in doubt abort.
func (s state) usual() int64 { return s.outcomes.Eval(nil) }

// simplest drops a state that says nothing more than the base row.
func (s state) simplest() state {
	if !s.inDoubt() {
		return s
	}
	if version, certain := s.outcomes.Certain(); certain && version == s.placed {
		return state{}
	}
	return s
}

// versions lists the rows of the version table that the state needs.
func (s state) versions() []int64 {
	if !s.inDoubt() {
		return nil
	}
	all := append(s.outcomes.Values(), s.placed)
	slices.Sort(all)
	return slices.DeleteFunc(slices.Compact(all), func(v int64) bool { return v == absent })
}

// mergeEqual makes one of the versions that have the same digest, the earliest of prefer if there is one.
func mergeEqual(d *condition.Diagram, digests map[int64]string, prefer []int64) *condition.Diagram {
	first := map[string]int64{}
	for _, version := range slices.Concat(prefer, d.Values()) {
		if _, seen := first[digests[version]]; !seen && version != absent {
			first[digests[version]] = version
		}
	}
	return d.Map(func(version int64) int64 {
		if version == absent {
			return absent
		}
		return first[digests[version]]
	})
}
