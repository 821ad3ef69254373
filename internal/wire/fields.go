package wire

import (
	"bytes"
	"encoding/binary"

	"github.com/go-mysql-org/go-mysql/mysql"
)

// reader takes fields off a packet. Reading past the end sets short and yields zeros.
type reader struct {
	data  []byte
	short bool
}

func (r *reader) bytes(n uint64) []byte {
	if n > uint64(len(r.data)) {
		r.data, r.short = nil, true
		return nil
	}
	field := r.data[:n:n]
	r.data = r.data[n:]
	return field
}

func (r *reader) uint(size uint64) uint64 {
	var buf [8]byte
	copy(buf[:], r.bytes(size))
	return binary.LittleEndian.Uint64(buf[:])
}

func (r *reader) lengthEncoded() uint64 {
	switch first := r.uint(1); first {
	case 0xfc:
		return r.uint(2)
	case 0xfd:
		return r.uint(3)
	case 0xfe:
		return r.uint(8)
	default:
		return first
	}
}

func (r *reader) text() []byte { return r.bytes(r.lengthEncoded()) }

func (r *reader) terminated() []byte {
	field, rest, found := bytes.Cut(r.data, []byte{0})
	r.data, r.short = rest, r.short || !found
	return field
}

func appendText(buf, text []byte) []byte {
	return append(mysql.AppendLengthEncodedInteger(buf, uint64(len(text))), text...)
}
