package condition

import (
	"encoding/binary"
	"errors"
)

// Append adds the canonical encoding of d to buf: the node count, then each node,
// children first, as varints. A leaf is 0 and its value; any other node is its
// transaction and the positions of its abort and commit children.
func (d *Diagram) Append(buf []byte) []byte {
	position := map[*Diagram]uint64{}
	var nodes []byte
	d.walk(func(n *Diagram, _ []Txn) {
		nodes = binary.AppendUvarint(nodes, uint64(n.txn))
		if n.txn == 0 {
			nodes = binary.AppendVarint(nodes, n.value)
		} else {
			nodes = binary.AppendUvarint(binary.AppendUvarint(nodes, position[n.abort]), position[n.commit])
		}
		position[n] = uint64(len(position))
	})
	return append(binary.AppendUvarint(buf, uint64(len(position))), nodes...)
}

// Equal reports whether two diagrams have the same value in every outcome.
func (d *Diagram) Equal(other *Diagram) bool {
	return string(d.Append(nil)) == string(other.Append(nil))
}

var errDamaged = errors.New("damaged condition")

// Decode reads what Append wrote.
func Decode(data []byte) (*Diagram, error) {
	damaged := false
	next := func() uint64 {
		v, n := binary.Uvarint(data)
		if n <= 0 {
			damaged = true
			return 0
		}
		data = data[n:]
		return v
	}
	count := next()
	if count == 0 || count > uint64(len(data)) {
		return nil, errDamaged
	}
	b, nodes := builder{}, make([]*Diagram, count)
	for i := range count {
		n := Diagram{txn: Txn(next())}
		if n.txn == 0 {
			zigzag := next()
			n.value = int64(zigzag>>1) ^ -int64(zigzag&1)
		} else {
			abort, commit := next(), next()
			if abort >= i || commit >= i || max(nodes[abort].txn, nodes[commit].txn) >= n.txn {
				return nil, errDamaged
			}
			n.abort, n.commit = nodes[abort], nodes[commit]
		}
		nodes[i] = b.node(n)
	}
	if damaged || len(data) != 0 {
		return nil, errDamaged
	}
	return nodes[count-1], nil
}
