// Package freeport finds loopback addresses for members that may stop and
// listen again.
//
// Listening on port 0 will not do: that port lies in the range from which the
// kernel serves outgoing connections, so it can be gone by the time it is used.
package freeport

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"time"
)

const (
	lowest  = 10000
	highest = 30000 // below the default ephemeral range of Linux, macOS and Windows
	// lease is how long an address stays reserved, unless its process ends first.
	lease = 30 * time.Minute
)

// Addrs returns n loopback addresses that are free for both TCP and UDP. No
// other call, in this process or another, returns them for half an hour or
// until this process ends.
func Addrs(n int) ([]string, error) {
	var addrs []string
	err := errors.New("too many asked for")
	pairs := (ceiling() - lowest) / 2
	start := rand.IntN(pairs)
	for i := 0; i < pairs && len(addrs) < n; i++ {
		port := lowest + 2*((start+i)%pairs)
		if failure := reserve(port); failure != nil {
			err = failure
			continue
		}
		addrs = append(addrs, loopback(port))
	}
	if len(addrs) < n {
		return nil, fmt.Errorf("found only %d of %d free loopback ports: %w", len(addrs), n, err)
	}
	return addrs, nil
}

// reserve takes an even port by holding the UDP port above it: a lock that all
// processes see and that cannot outlive its owner.
func reserve(port int) error {
	lock, err := net.ListenPacket("udp", loopback(port+1))
	if err != nil {
		return err
	}
	if err := probe(loopback(port)); err != nil {
		return errors.Join(err, lock.Close())
	}
	time.AfterFunc(lease, func() { _ = lock.Close() })
	return nil
}

func probe(addr string) error {
	tcp, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	udp, err := net.ListenPacket("udp", addr)
	if err != nil {
		return errors.Join(err, tcp.Close())
	}
	return errors.Join(tcp.Close(), udp.Close())
}

// ceiling is where the ephemeral range starts, if that leaves room below it.
func ceiling() int {
	var first int
	text, err := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range")
	if err == nil {
		_, err = fmt.Sscan(string(text), &first)
	}
	if err != nil || first < lowest+2000 {
		return highest
	}
	return min(first, highest)
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }
