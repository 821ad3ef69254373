package wire

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"
	"testing/iotest"
)

// tape is a connection that reads given bytes and keeps what is written.
type tape struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (t *tape) Read(p []byte) (int, error)  { return t.in.Read(p) }
func (t *tape) Write(p []byte) (int, error) { return t.out.Write(p) }

func reading(data []byte) *Conn { return NewConn(&tape{in: bytes.NewReader(data)}) }

// framed numbers the packets' frames from seq.
func framed(seq byte, packets ...string) []byte {
	var t tape
	c := NewConn(&t)
	c.seq = seq
	for _, packet := range packets {
		_ = c.Send([]byte(packet)) // a tape does not fail
	}
	return t.out.Bytes()
}

func TestPacketsSurviveLaterReads(t *testing.T) {
	for _, size := range []int{0, 1, bufferSize, bufferSize + 1, MaxFrame - 1, MaxFrame, MaxFrame + 1, 2 * MaxFrame} {
		want := bytes.Repeat([]byte("abcdefg"), size/7+1)[:size]
		c := reading(framed(0, string(want), string(make([]byte, bufferSize))))
		got, err := c.ReadPacket(size)
		next, nextErr := c.ReadPacket(bufferSize)
		if err != nil || nextErr != nil || !bytes.Equal(got, want) || len(next) != bufferSize {
			t.Errorf("%d bytes came back changed, as %d and then %d: %v, %v", size, len(got), len(next), err, nextErr)
		}
	}
}

func TestBrokenPackets(t *testing.T) {
	long := framed(0, string(make([]byte, MaxFrame+2)))
	for name, test := range map[string]struct {
		data  []byte
		limit int
		want  error
	}{
		"nothing":            {nil, 9, io.EOF},
		"half a header":      {[]byte{1, 0}, 9, io.ErrUnexpectedEOF},
		"half a frame":       {long[:9], MaxFrame, io.ErrUnexpectedEOF},
		"no second frame":    {long[:4+MaxFrame], 2 * MaxFrame, io.ErrUnexpectedEOF},
		"wrong number":       {framed(1, "x"), 9, ErrMalformed},
		"over the limit":     {framed(0, "xx"), 1, ErrTooLarge},
		"over it when added": {long, MaxFrame + 1, ErrTooLarge},
	} {
		if _, err := reading(test.data).ReadPacket(test.limit); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func FuzzReadPacket(f *testing.F) {
	f.Add(framed(0, "\x03SELECT 1", "", "more"), uint16(100))
	f.Add(framed(7, "\xff\x15\x04#28000denied"), uint16(100))
	f.Add(framed(0, "too long"), uint16(3))
	f.Add([]byte("\xff\xff\xff\x00short"), uint16(65535))
	f.Fuzz(func(t *testing.T, data []byte, limit uint16) {
		c := NewConn(&tape{in: iotest.HalfReader(bytes.NewReader(data))})
		for rest := data; ; {
			packet, err := c.ReadPacket(int(limit))
			if err != nil {
				if errors.Is(err, io.EOF) != (len(rest) == 0) {
					t.Fatalf("%v with %d bytes left", err, len(rest))
				}
				return
			}
			want := framed(rest[3], string(packet))
			if len(packet) > int(limit) || !bytes.HasPrefix(rest, want) {
				t.Fatalf("read %q from %q", packet, rest)
			}
			rest = rest[len(want):]
		}
	})
}
