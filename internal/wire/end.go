package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/go-mysql-org/go-mysql/mysql"
)

const (
	headerOK        = 0x00
	headerLocalFile = 0xfb
	headerEOF       = 0xfe
	headerError     = 0xff
)

// Error is an error packet.
type Error struct {
	Code    uint16
	State   string
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("error %d (%s): %s", e.Code, e.State, e.Message) }

// Errorf makes an error of the proxy's own, with the usual SQLSTATE of its code.
func Errorf(code uint16, format string, args ...any) *Error {
	state, ok := mysql.MySQLState[code]
	if !ok {
		state = mysql.DEFAULT_MYSQL_STATE
	}
	return &Error{code, state, fmt.Sprintf(format, args...)}
}

// Code returns the number of the server error in err, or 0.
func Code(err error) uint16 {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	if e, ok := errors.AsType[*mysql.MyError](err); ok {
		return e.Code
	}
	return 0
}

// Packet encodes e.
func (e *Error) Packet() []byte {
	packet := binary.LittleEndian.AppendUint16([]byte{headerError}, e.Code)
	if e.State != "" {
		packet = append(append(packet, '#'), e.State...)
	}
	return append(packet, e.Message...)
}

// End is the packet that closes a result: OK, EOF or an error.
type End struct {
	Err      *Error // if set, the other fields are not
	Affected uint64
	InsertID uint64
	Status   uint16
	Warnings uint16

	packet               []byte
	statusAt, warningsAt int
}

// Failure is the end of a result that failed with err.
func Failure(err *Error) End { return End{Err: err} }

// Success is a plain OK packet.
func Success(status uint16) End {
	return End{Status: status, packet: []byte{headerOK, 0, 0, 0, 0, 0, 0}, statusAt: 3, warningsAt: 5}
}

// Packet returns the server's own bytes, with Status and Warnings as they now stand.
func (e End) Packet() []byte {
	if e.Err != nil {
		return e.Err.Packet()
	}
	binary.LittleEndian.PutUint16(e.packet[e.statusAt:], e.Status)
	binary.LittleEndian.PutUint16(e.packet[e.warningsAt:], e.Warnings)
	return e.packet
}

// HasInfo reports whether an OK packet has a text, such as "Rows matched: 1".
func (e End) HasInfo() bool {
	if e.Err != nil || e.warningsAt <= e.statusAt {
		return false
	}
	r := reader{data: e.packet[e.warningsAt+2:]}
	return len(r.text()) > 0
}

var duplicates = regexp.MustCompile(`Duplicates: (\d+)`)

// Discount takes rows off the count of a REPLACE, and off the duplicates that its text reports.
func (e End) Discount(rows uint64) End {
	if rows == 0 || rows > e.Affected || e.packet[0] != headerOK {
		return e
	}
	e.Affected -= rows
	packet := mysql.AppendLengthEncodedInteger(mysql.AppendLengthEncodedInteger([]byte{headerOK}, e.Affected), e.InsertID)
	r := reader{data: e.packet[e.statusAt:]}
	e.statusAt, e.warningsAt = len(packet), len(packet)+2
	if packet = append(packet, r.bytes(4)...); len(r.data) > 0 {
		packet = appendText(packet, duplicates.ReplaceAllFunc(r.text(), func(text []byte) []byte {
			n, _ := strconv.ParseUint(string(duplicates.FindSubmatch(text)[1]), 10, 64)
			return fmt.Append(nil, "Duplicates: ", n-min(n, rows))
		}))
	}
	e.packet = slices.Concat(packet, r.data)
	return e
}

// ParseEnd reads an OK or error packet, or with classicEOF an EOF packet.
func ParseEnd(packet []byte, classicEOF bool) (End, error) {
	r := reader{data: packet}
	var e End
	switch header := r.uint(1); {
	case header == headerError:
		e.Err = &Error{Code: uint16(r.uint(2))}
		if len(r.data) >= 6 && r.data[0] == '#' {
			e.Err.State = string(r.bytes(6)[1:])
		}
		e.Err.Message = string(r.data)
	case header == headerEOF && classicEOF:
		e.packet, e.warningsAt, e.statusAt = slices.Clone(packet), 1, 3
		e.Warnings, e.Status = uint16(r.uint(2)), uint16(r.uint(2))
	case header == headerOK || header == headerEOF:
		e.Affected, e.InsertID = r.lengthEncoded(), r.lengthEncoded()
		e.packet, e.statusAt = slices.Clone(packet), len(packet)-len(r.data)
		e.warningsAt = e.statusAt + 2
		e.Status, e.Warnings = uint16(r.uint(2)), uint16(r.uint(2))
	default:
		r.short = true
	}
	if r.short {
		return End{}, fmt.Errorf("%w: not an OK, EOF or error packet", ErrMalformed)
	}
	return e, nil
}
