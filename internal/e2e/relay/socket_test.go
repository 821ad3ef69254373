package relay_test

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

const maxFrame = 1<<24 - 1

// socket frames packets. It shares no code with the proxy, and checks every frame number.
type socket struct {
	net.Conn
	t   *testing.T
	r   *bufio.Reader
	seq byte
}

func dial(t *testing.T, addr string) *socket {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	// This only turns a hang into a failure.
	if err := conn.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	return &socket{Conn: conn, t: t, r: bufio.NewReader(conn)}
}

func (s *socket) writeBytes(data ...[]byte) {
	s.t.Helper()
	if _, err := (*net.Buffers)(&data).WriteTo(s.Conn); err != nil {
		s.t.Fatal(err)
	}
}

func (s *socket) write(packet []byte) {
	s.t.Helper()
	for n := maxFrame; n == maxFrame; packet = packet[n:] {
		n = min(len(packet), maxFrame)
		s.writeBytes([]byte{byte(n), byte(n >> 8), byte(n >> 16), s.seq}, packet[:n])
		s.seq++
	}
}

// send starts a command.
func (s *socket) send(command byte, argument []byte) {
	s.t.Helper()
	s.seq = 0
	s.write(append([]byte{command}, argument...))
}

func (s *socket) readFrame() (frame []byte, seq byte, err error) {
	var header [4]byte
	if _, err := io.ReadFull(s.r, header[:]); err != nil {
		return nil, 0, err
	}
	frame = make([]byte, binary.LittleEndian.Uint32(header[:])&maxFrame)
	_, err = io.ReadFull(s.r, frame)
	return frame, header[3], err
}

func (s *socket) read() (packet []byte) {
	s.t.Helper()
	for {
		frame, seq, err := s.readFrame()
		if err != nil || seq != s.seq {
			s.t.Fatalf("reading frame %d: got frame %d, %.100q, %v", s.seq, seq, frame, err)
		}
		s.seq++
		if packet = append(packet, frame...); len(frame) < maxFrame {
			return packet
		}
	}
}

// lastWords waits until the peer hangs up, and returns the error that it sent before, if any.
func (s *socket) lastWords() (words string) {
	s.t.Helper()
	for {
		frame, _, err := s.readFrame()
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			s.t.Fatal("the connection stays open")
		case err != nil:
			return words
		case errorCode(frame) != 0:
			words = fmt.Sprintf("%d %s", errorCode(frame), frame[3:])
		}
	}
}

func errorCode(packet []byte) int {
	if len(packet) < 3 || packet[0] != 0xff {
		return 0
	}
	return int(binary.LittleEndian.Uint16(packet[1:]))
}

func cutLength(data []byte) (n int, rest []byte) {
	size := map[byte]int{0xfc: 2, 0xfd: 3, 0xfe: 8}[data[0]]
	if size == 0 {
		return int(data[0]), data[1:]
	}
	var buf [8]byte
	copy(buf[:], data[1:1+size])
	return int(binary.LittleEndian.Uint64(buf[:])), data[1+size:]
}

func withLength(text string) []byte {
	if len(text) < 0xfb {
		return append([]byte{byte(len(text))}, text...)
	}
	return append(binary.LittleEndian.AppendUint64([]byte{0xfe}, uint64(len(text))), text...)
}
