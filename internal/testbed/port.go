package testbed

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"sync"
)

const (
	lowestPort  = 10000 // above the ports of most services
	highestPort = 65535
)

// A port looks free while its owner is stopped or has yet to start. So issued holds
// the UDP port of the same number, which other test processes can see too.
var issued = struct {
	sync.Mutex
	claims []net.PacketConn
}{}

// FreeAddr returns a free 127.0.0.1 address that no running process has got from it.
// The port is outside the ephemeral range where that leaves any, so no
// outgoing connection takes it while its owner restarts.
func FreeAddr() (string, error) {
	issued.Lock()
	defer issued.Unlock()

	ports := portsOutside(ephemeralRange())
	for _, i := range rand.Perm(len(ports)) {
		addr := net.JoinHostPort("127.0.0.1", strconv.Itoa(ports[i]))
		claim, err := net.ListenPacket("udp", addr)
		if err != nil {
			continue
		}
		if issued.claims = append(issued.claims, claim); canListen(addr) {
			return addr, nil
		}
	}
	return "", errors.New("cannot listen on any port of 127.0.0.1")
}

// portsOutside falls back to every port when the range covers them all.
func portsOutside(first, last int) []int {
	coversAll := first <= lowestPort && last >= highestPort
	var ports []int
	for port := lowestPort; port <= highestPort; port++ {
		if coversAll || port < first || port > last {
			ports = append(ports, port)
		}
	}
	return ports
}

func ephemeralRange() (first, last int) {
	if text, err := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range"); err == nil {
		if _, err := fmt.Sscan(string(text), &first, &last); err == nil {
			return first, last
		}
	}
	return 32768, highestPort // covers the defaults of Linux, macOS and Windows
}

func canListen(addr string) bool {
	listener, err := net.Listen("tcp", addr)
	return err == nil && listener.Close() == nil
}
