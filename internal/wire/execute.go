package wire

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"

	"github.com/go-mysql-org/go-mysql/mysql"
)

// Param is a parameter of a prepared statement, kept as the client encoded it.
type Param struct {
	typ, flags byte
	null, long bool
	value      []byte // with its length prefix, unless it came as long data
}

// Integer returns the value of an integer parameter.
func (p Param) Integer() (int64, bool) {
	size := len(p.value)
	switch {
	case p.null || p.long:
		return 0, false
	case p.typ != mysql.MYSQL_TYPE_TINY && p.typ != mysql.MYSQL_TYPE_SHORT &&
		p.typ != mysql.MYSQL_TYPE_LONG && p.typ != mysql.MYSQL_TYPE_LONGLONG:
		return 0, false
	}
	r := reader{data: p.value}
	v := r.uint(uint64(size))
	if p.flags&mysql.PARAM_UNSIGNED != 0 {
		return int64(v), v <= math.MaxInt64
	}
	return int64(v<<(64-8*size)) >> (64 - 8*size), true
}

// Text returns the bytes of a string parameter, which are in the connection's character set.
func (p Param) Text() ([]byte, bool) {
	if p.null || p.long || p.typ != mysql.MYSQL_TYPE_STRING && p.typ != mysql.MYSQL_TYPE_VAR_STRING && p.typ != mysql.MYSQL_TYPE_VARCHAR {
		return nil, false
	}
	r := reader{data: p.value}
	return r.text(), true
}

// Listed reports whether the parameter has one of the types that drivers send, and so means the same in SQL made from its statement.
func (p Param) Listed() bool {
	switch p.typ {
	case mysql.MYSQL_TYPE_NULL, mysql.MYSQL_TYPE_DECIMAL, mysql.MYSQL_TYPE_NEWDECIMAL,
		mysql.MYSQL_TYPE_DATE, mysql.MYSQL_TYPE_TIME, mysql.MYSQL_TYPE_DATETIME, mysql.MYSQL_TYPE_TIMESTAMP,
		mysql.MYSQL_TYPE_STRING, mysql.MYSQL_TYPE_VAR_STRING, mysql.MYSQL_TYPE_VARCHAR, mysql.MYSQL_TYPE_JSON,
		mysql.MYSQL_TYPE_TINY_BLOB, mysql.MYSQL_TYPE_BLOB, mysql.MYSQL_TYPE_MEDIUM_BLOB, mysql.MYSQL_TYPE_LONG_BLOB:
		return true
	}
	return p.null || fixedSize(p.typ) > 0
}

// Size is that of the value.
func (p Param) Size() int { return len(p.value) }

// storedParam is a Param in the ledger.
type storedParam struct {
	Type  byte   `json:"type"`
	Flags byte   `json:"flags,omitempty"`
	Null  bool   `json:"null,omitempty"`
	Long  bool   `json:"long,omitempty"`
	Value []byte `json:"value,omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (p Param) MarshalJSON() ([]byte, error) {
	return json.Marshal(storedParam{p.typ, p.flags, p.null, p.long, p.value})
}

// UnmarshalJSON implements json.Unmarshaler.
func (p *Param) UnmarshalJSON(text []byte) error {
	var s storedParam
	err := json.Unmarshal(text, &s)
	*p = Param{s.Type, s.Flags, s.Null, s.Long, s.Value}
	return err
}

// Binding is what the protocol remembers of a prepared statement between packets.
// Long data stays here until the execution, so that the proxy can repeat that.
type Binding struct {
	Prepared
	types []byte
	long  map[int][]byte
	held  int // the bytes in long
	err   error
}

// AddLongData keeps the chunk in a COM_STMT_SEND_LONG_DATA packet. That command
// has no reply, so a fault shows at the next execution. The limit is for each parameter,
// and room is what the connection may still hold.
func (b *Binding) AddLongData(packet []byte, limit, room int) {
	r := reader{data: packet}
	r.bytes(5)
	index := int(r.uint(2))
	switch {
	case b.err != nil:
	case r.short || index >= b.Params:
		b.err = fmt.Errorf("%w: long data for no parameter", ErrMalformed)
	case len(b.long[index])+len(r.data) > limit:
		b.long, b.held, b.err = nil, 0, ErrTooLarge
	case len(r.data) > room:
		b.long, b.held, b.err = nil, 0, errNoRoom
	default:
		if b.held += len(r.data); b.long == nil {
			b.long = map[int][]byte{}
		}
		b.long[index] = append(b.long[index], r.data...)
	}
}

var errNoRoom = errors.New("the connection has sent more long data than bstproxy holds for one; execute or reset its statements sooner")

// Held is the size of the long data.
func (b *Binding) Held() int { return b.held }

// Reset drops the long data.
func (b *Binding) Reset() { b.long, b.held, b.err = nil, 0, nil }

// Bind reads a COM_STMT_EXECUTE packet. The parameters point into it.
func (b *Binding) Bind(packet []byte) (cursor byte, params []Param, err error) {
	defer b.Reset()
	if b.err != nil {
		return 0, nil, b.err
	}
	r := reader{data: packet}
	r.bytes(5)
	cursor = byte(r.uint(1))
	r.bytes(4)
	var nulls []byte
	if b.Params > 0 {
		nulls = r.bytes(uint64(b.Params+7) / 8)
		if r.uint(1) != 0 {
			b.types = append(b.types[:0], r.bytes(2*uint64(b.Params))...)
		}
	}
	if r.short || len(b.types) != 2*b.Params {
		return 0, nil, fmt.Errorf("%w: parameter types are missing", ErrMalformed)
	}
	params = make([]Param, b.Params)
	for i := range params {
		p := &params[i]
		p.typ, p.flags, p.null = b.types[2*i], b.types[2*i+1], nulls[i/8]>>(i%8)&1 == 1
		if p.value, p.long = b.long[i]; !p.long && !p.null && p.typ != mysql.MYSQL_TYPE_NULL {
			rest := r.data
			if size := fixedSize(p.typ); size > 0 {
				r.bytes(size)
			} else {
				r.text()
			}
			p.value = rest[:len(rest)-len(r.data)]
		}
	}
	if r.short {
		return 0, nil, fmt.Errorf("%w: a parameter is cut short", ErrMalformed)
	}
	return cursor, params, nil
}

// fixedSize is the size of a value in the binary protocol, or 0 if it has a length prefix.
func fixedSize(typ byte) uint64 {
	switch typ {
	case mysql.MYSQL_TYPE_TINY:
		return 1
	case mysql.MYSQL_TYPE_SHORT, mysql.MYSQL_TYPE_YEAR:
		return 2
	case mysql.MYSQL_TYPE_LONG, mysql.MYSQL_TYPE_INT24, mysql.MYSQL_TYPE_FLOAT:
		return 4
	case mysql.MYSQL_TYPE_LONGLONG, mysql.MYSQL_TYPE_DOUBLE:
		return 8
	}
	return 0
}

// StatementID reads the id in a COM_STMT_* packet.
func StatementID(packet []byte) (uint32, bool) {
	r := reader{data: packet}
	r.bytes(1)
	return uint32(r.uint(4)), !r.short
}

// StatementCommand starts a COM_STMT_* packet.
func StatementCommand(command byte, id uint32) []byte {
	return binary.LittleEndian.AppendUint32(append(make([]byte, 0, 64), command), id)
}

const longChunk = 512 << 10

// Execute runs a prepared statement and streams its results to sink.
func (b *Backend) Execute(id uint32, cursor byte, params []Param, sink Sink) (End, error) {
	packet := append(StatementCommand(mysql.COM_STMT_EXECUTE, id), cursor, 1, 0, 0, 0)
	nulls := len(packet)
	if len(params) > 0 {
		packet = append(append(packet, make([]byte, (len(params)+7)/8)...), 1)
	}
	for i, p := range params {
		packet = append(packet, p.typ, p.flags)
		if p.null {
			packet[nulls+i/8] |= 1 << (i % 8)
		}
	}
	for i, p := range params {
		if !p.long {
			packet = append(packet, p.value...)
			continue
		}
		for at := 0; at == 0 || at < len(p.value); at += longChunk {
			chunk := binary.LittleEndian.AppendUint16(StatementCommand(mysql.COM_STMT_SEND_LONG_DATA, id), uint16(i))
			if err := b.Post(append(chunk, p.value[at:min(at+longChunk, len(p.value))]...)); err != nil {
				return End{}, err
			}
		}
	}
	return b.Exchange(packet, sink)
}
