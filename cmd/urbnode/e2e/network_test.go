//go:build linux && netns

package e2e

import (
	"crypto/rand"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

// ip runs the command of that name.
func ip(t *testing.T, args string) string {
	t.Helper()
	out, err := exec.Command("ip", strings.Fields(args)...).CombinedOutput()
	if err != nil {
		t.Fatalf("ip %s: %v\n%s(these tests need root, iproute2 and nftables)", args, err, out)
	}
	return string(out)
}

func newNamespace(t *testing.T) string {
	t.Helper()
	name := "urbcast-e2e-" + rand.Text()[:12]
	ip(t, "netns add "+name)
	t.Cleanup(func() { ip(t, "netns delete "+name) })
	return name
}

// startHosts returns three members, each in a network namespace with its
// clients. The bridge between them has a namespace too, so nothing leads out.
func startHosts(t *testing.T, flags ...string) (_ *cluster, a, b, c *member) {
	t.Helper()
	hub := newNamespace(t)
	ip(t, "-n "+hub+" link add name hub up type bridge")
	cl, a, b, c := newTrio(t, append(flags, "--key-file", keyFile(t, newKey(t)))...)
	cl.hub = hub
	for i, m := range cl.members {
		m.namespace = newNamespace(t)
		m.addr = strings.Replace(m.addr, "127.0.0.1", fmt.Sprintf("192.0.2.%d", i+1), 1)
		ip(t, fmt.Sprintf("-n %s link add name port%d up master hub type veth peer name eth0 netns %s", hub, i, m.namespace))
		ip(t, fmt.Sprintf("-n %s address add %s/24 dev eth0", m.namespace, m.ip()))
		ip(t, "-n "+m.namespace+" link set eth0 up")
		ip(t, "-n "+m.namespace+" link set lo up")
	}
	cl.listAll()
	start(a, b, c)
	awaitLinked(a, b, c)
	return cl, a, b, c
}

func (m *member) ip() string {
	ip, _, _ := strings.Cut(m.addr, ":")
	return ip
}

func (m *member) nft(command string) string {
	m.t.Helper()
	return ip(m.t, "netns exec "+m.namespace+" nft "+command)
}

// drop loses a share of the packets that come from the senders. They are lost
// on arrival, so that the senders get no error.
func (m *member) drop(percent int, senders ...*member) {
	m.t.Helper()
	m.nft("add table ip faults")
	m.nft("add chain ip faults arrivals { type filter hook input priority 0 ; }")
	for _, from := range senders {
		m.nft(fmt.Sprintf("add rule ip faults arrivals ip saddr %s numgen random mod 100 <= %d counter drop", from.ip(), percent-1))
	}
}

var droppedNothing = regexp.MustCompile(`counter packets 0 `)

// heal removes the member's faults, each of which must have had an effect.
func (m *member) heal() {
	m.t.Helper()
	if rules := m.nft("list ruleset"); droppedNothing.MatchString(rules) {
		m.t.Errorf("a fault on %s has dropped no packet:\n%s", m.name, rules)
	}
	m.nft("flush ruleset")
}
