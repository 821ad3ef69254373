package testbed

import (
	"net"
	"net/netip"
	"testing"
)

func TestFreeAddrNeverRepeats(t *testing.T) {
	seen := map[string]bool{}
	for range 50 {
		addr, err := FreeAddr()
		if err != nil {
			t.Fatal(err)
		}
		if seen[addr] || !netip.MustParseAddrPort(addr).Addr().IsLoopback() {
			t.Fatalf("%s is repeated or not loopback", addr)
		}
		seen[addr] = true
		if claim, err := net.ListenPacket("udp", addr); err == nil {
			t.Fatalf("another process could claim %s too", claim.LocalAddr())
		}
	}
}

func TestPortsOutside(t *testing.T) {
	tests := []struct {
		name                   string
		first, last            int
		count, lowest, highest int
	}{
		{"range in the middle", 32768, 60999, 22768 + 4536, 10000, 65535},
		{"range at the top", 49152, 65535, 39152, 10000, 49151},
		{"range at the bottom", 1024, 65000, 535, 65001, 65535},
		{"range covers everything", 1024, 65535, 55536, 10000, 65535},
	}
	for _, tt := range tests {
		ports := portsOutside(tt.first, tt.last)
		if len(ports) != tt.count || ports[0] != tt.lowest || ports[len(ports)-1] != tt.highest {
			t.Errorf("%s: %d ports from %d to %d, want %d from %d to %d",
				tt.name, len(ports), ports[0], ports[len(ports)-1], tt.count, tt.lowest, tt.highest)
		}
	}
}
