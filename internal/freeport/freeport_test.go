package freeport

import (
	"net"
	"net/netip"
	"testing"
)

func TestAddrsAreFreeAndNeverRepeat(t *testing.T) {
	seen := map[string]bool{}
	for range 200 {
		addrs, err := Addrs(2)
		if err != nil || len(addrs) != 2 {
			t.Fatal(addrs, err)
		}
		for _, addr := range addrs {
			if err := probe(addr); err != nil || seen[addr] || int(netip.MustParseAddrPort(addr).Port()) >= ceiling() {
				t.Fatalf("%s: seen before %v, error %v", addr, seen[addr], err)
			}
			seen[addr] = true
		}
	}
}

func TestProbeSeesABusyUDPPort(t *testing.T) {
	addrs, err := Addrs(1)
	if err != nil {
		t.Fatal(err)
	}
	busy, err := net.ListenPacket("udp", addrs[0])
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = busy.Close() }()
	if probe(addrs[0]) == nil {
		t.Error("a port in use passed as free")
	}
}
