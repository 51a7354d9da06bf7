//go:build linux

package e2e

import (
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/urbcast/urbcast/actors"
)

// mustRefuse runs a command that must fail, name the cause and leave dir as it was.
func (h host) mustRefuse(dir, cause string, args ...string) {
	h.t.Helper()
	before := fingerprint(h.t, dir)
	if r := h.run(args...); r.code != 1 || !strings.Contains(r.stderr, cause) {
		h.t.Errorf("urbnode %.300q: want exit 1 and %q, got %v", args, cause, r)
	}
	if after := fingerprint(h.t, dir); after != before {
		h.t.Errorf("urbnode %.300q changed the directory from\n%sto\n%s", args, before, after)
	}
}

func TestRefusedStartTouchesNothing(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startTrio(t)
	publish(50, a, b, c)
	cl.judge(a, b, c)
	// Both have commits in their journals, which opening the store would move.
	kill(b, c)
	as := func(m *member, flags ...string) []string { return append(m.arguments(), flags...) }

	cl.mustRefuse(c.dir, `belongs to member "c"`, as(b, "--data", c.dir)...)
	cl.mustRefuse(c.dir, "belongs to cluster", as(c, "--cluster", "another")...)
	cl.mustRefuse(c.dir, "in use", as(c, "--http", a.http)...)
	cl.mustRefuse(c.dir, "in use", as(c, "--listen", a.addr)...)
	cl.mustRefuse(c.dir, "duplicate", as(c, "--members", "c="+c.addr+",c="+b.addr)...)
	cl.mustRefuse(c.dir, `"c"`, as(c, "--members", "a="+a.addr+",b="+b.addr)...)

	start(b, c)
	awaitLinked(a, b, c)
	cl.judge(a, b, c)
	cl.workAfter(16)
	cl.mustRefuse(c.dir, "locked", as(c, "--listen", freeAddr(t), "--http", freeAddr(t))...)
	cl.mustRefuse(c.dir, "locked", "check", c.dir)
	publish(50, a, b, c)
	cl.judge(a, b, c)
}

func TestGarbageOnThePeerPort(t *testing.T) {
	t.Parallel()
	cl, a, b, c := newTrio(t)
	start(a, b)
	awaitLinked(a, b)
	flow := startLoad(steady, a, b)
	awaitFlow(a, b)

	noise := make([]byte, 64<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	// With no key, this is all it takes to pass for c, which is away.
	preamble := []byte("URBC\x02\x00")
	greeting := append(slices.Clone(preamble), "\x01instance"...)
	for _, name := range []string{actors.DefaultCluster, c.name, a.name} {
		greeting = append(append(greeting, byte(len(name))), name...)
	}
	for _, garbage := range []struct {
		bytes  []byte
		logged string
	}{
		{noise, "does not speak"},
		{[]byte("GET / HTTP/1.1\r\n\r\n"), "does not speak"},
		{slices.Concat(preamble, noise), "refused a connection"},
		{[]byte("URBC\xff\x00"), "newer wire version"},
		{slices.Concat(greeting, []byte("\xff\xff\xff\xff----"), noise), "over the limit"},
		{slices.Concat(greeting, []byte("\x00\x00\x01\x00----"), noise), "checksum"},
	} {
		conn, err := net.Dial("tcp", a.addr)
		must(t, err)
		must(t, conn.SetDeadline(time.Now().Add(patience)))
		_, _ = conn.Write(garbage.bytes) // the member may hang up before the end
		if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("a keeps a connection that began with %.32q", garbage.bytes)
		}
		must(t, conn.Close())
		a.awaitLog(garbage.logged)
	}
	packets, err := net.Dial("udp", a.addr)
	must(t, err)
	defer packets.Close()
	greeting[len(preamble)] = 3 // as a datagram of the failure detector
	for size := range 200 {
		for _, prefix := range [][]byte{nil, preamble, greeting} {
			_, err := packets.Write(slices.Concat(prefix, noise[size:size*12]))
			must(t, err)
		}
	}

	awaitFlow(a, b)
	if took := a.footprint().memory; took > 1024*mebibyte {
		t.Errorf("a takes %d MiB", took>>20)
	}
	start(c)
	awaitLinked(a, b, c)
	flow.stop()
	flow.mustBeUnbroken()
	cl.judge(a, b, c)
}
