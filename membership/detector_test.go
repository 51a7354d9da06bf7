package membership

import (
	"encoding/hex"
	"flag"
	"io"
	"log"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"
	"go.uber.org/goleak"

	"github.com/urbcast/urbcast/internal/freeport"
	"github.com/urbcast/urbcast/internal/transport"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the tests mostly wait, so the number of cores says little
	goleak.VerifyTestMain(m)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !ok(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func members(t *testing.T, names ...string) []Member {
	addrs, err := freeport.Addrs(len(names))
	check(t, err)
	list := make([]Member, len(names))
	for i, name := range names {
		list[i] = Member{name, addrs[i]}
	}
	return list
}

// node is a detector on urbcast's transport.
type node struct {
	*Detector
	net *transport.Transport
}

func start(t *testing.T, name string, list []Member, keys ...[32]byte) *node {
	t.Helper()
	tr, err := transport.Listen(transport.Config{
		Name: name, Members: peers(list), Keys: keys, Receive: func(string, []byte) error { return nil },
	})
	check(t, err)
	d, err := Start(Config{Name: name, Cluster: "test", Members: list, Keys: keys, Transport: tr.SWIM()})
	check(t, err)
	n := &node{d, tr}
	t.Cleanup(func() { n.stop(t) })
	return n
}

func peers(list []Member) (converted []transport.Member) {
	for _, m := range list {
		converted = append(converted, transport.Member(m))
	}
	return converted
}

func (n *node) stop(t *testing.T) {
	check(t, n.Close())
	check(t, n.net.Close())
}

func (n *node) setMembers(list []Member) {
	n.net.SetMembers(peers(list))
	n.SetMembers(list)
}

// startPlain runs a detector on memberlist's own transport, which admits anyone.
func startPlain(t *testing.T, cfg Config, addr string) *node {
	t.Helper()
	tcp, err := net.ResolveTCPAddr("tcp", addr)
	check(t, err)
	cfg.Transport, err = memberlist.NewNetTransport(&memberlist.NetTransportConfig{
		BindAddrs: []string{tcp.IP.String()}, BindPort: tcp.Port, Logger: log.New(io.Discard, "", 0),
	})
	check(t, err)
	d, err := Start(cfg)
	check(t, err)
	t.Cleanup(func() { check(t, d.Close()) })
	return &node{Detector: d}
}

func (n *node) trusted() (names string) {
	for _, r := range n.Sample() {
		if r.Trusted {
			names += r.Name
		}
	}
	return names
}

func awaitTrust(t *testing.T, want string, nodes ...*node) {
	t.Helper()
	for _, n := range nodes {
		eventually(t, n.roster.self+" trusts "+want, func() bool { return n.trusted() == want })
	}
}

func (n *node) awaitHeartbeat(t *testing.T, index int) {
	t.Helper()
	before := n.Sample()[index].Heartbeat
	eventually(t, "the heartbeat advances", func() bool { return n.Sample()[index].Heartbeat != before })
}

func TestCrashAndReturnOnANewAddress(t *testing.T) {
	t.Parallel()
	list := members(t, "a", "b", "c")
	a := start(t, "a", list)
	if got := a.trusted(); got != "a" {
		t.Fatalf("alone, it trusts %q", got)
	}
	b, c := start(t, "b", list), start(t, "c", list)
	awaitTrust(t, "abc", a, b, c)
	a.awaitHeartbeat(t, 2)

	c.stop(t)
	awaitTrust(t, "ab", a, b)
	stopped := a.Sample()[2].Heartbeat
	a.awaitHeartbeat(t, 1)

	list[2] = members(t, "c")[0]
	a.setMembers(list)
	b.setMembers(list)
	if got := a.Sample()[2].Heartbeat; got != stopped {
		t.Errorf("a dead member's heartbeat went from %d to %d", stopped, got)
	}
	awaitTrust(t, "abc", a, b, start(t, "c", list))
	a.awaitHeartbeat(t, 2)
}

func TestPartitionHeals(t *testing.T) {
	t.Parallel()
	list, key := members(t, "a", "b", "c"), [32]byte{1}
	a, b, c := start(t, "a", list, key), start(t, "b", list, key), start(t, "c", list, key)
	awaitTrust(t, "abc", a, b, c)
	c.net.Isolate(true)
	awaitTrust(t, "ab", a, b)
	awaitTrust(t, "c", c)
	c.net.Isolate(false)
	awaitTrust(t, "abc", a, b, c)
}

func TestRemovedMemberIsShutOut(t *testing.T) {
	t.Parallel()
	list := members(t, "a", "b")
	a, b := start(t, "a", list), start(t, "b", list)
	awaitTrust(t, "ab", a, b)
	a.setMembers(list[:1])
	if got := a.Sample(); len(got) != 1 {
		t.Errorf("still reports %v", got)
	}
	awaitTrust(t, "b", b)
	a.setMembers(list)
	awaitTrust(t, "ab", a, b)
}

type lines chan string

func (l lines) Write(p []byte) (int, error) {
	select {
	case l <- string(p):
	default:
	}
	return len(p), nil
}

func TestStrangersAreNotAdmitted(t *testing.T) {
	one, two := [][32]byte{{1}}, [][32]byte{{2}}
	for complaint, cfg := range map[string]Config{
		"not in the member list": {Name: "z", Cluster: "x", Keys: one},
		"unacceptable label":     {Name: "b", Cluster: "y", Keys: one},
		"could decrypt":          {Name: "b", Cluster: "x", Keys: two},
		"is not encrypted":       {Name: "b", Cluster: "x"},
	} {
		t.Run(complaint, func(t *testing.T) {
			list, logged := members(t, "a", "b"), make(lines, 1000)
			logger := slog.New(slog.NewTextHandler(logged, &slog.HandlerOptions{Level: slog.LevelDebug}))
			a := startPlain(t, Config{Name: "a", Cluster: "x", Members: list, Keys: one, Logger: logger}, list[0].Addr)
			cfg.Members = list
			startPlain(t, cfg, list[1].Addr)
			eventually(t, "a turns it away", func() bool { return len(logged) > 0 && strings.Contains(<-logged, complaint) })
			if n := a.list.NumMembers(); n != 1 {
				t.Errorf("memberlist holds %d members", n)
			}
		})
	}
}

func TestKeyRotation(t *testing.T) {
	t.Parallel()
	list, older, newer := members(t, "a", "b"), [32]byte{2}, [32]byte{1}
	a, b := start(t, "a", list, older), start(t, "b", list, older)
	for _, keys := range [][][32]byte{{older, newer}, {newer, older}, {newer, newer}} {
		check(t, a.SetKeys(keys))
		a.awaitHeartbeat(t, 1)
		check(t, b.SetKeys(keys))
	}
	const version1 = "334d58bf867a7124cc19e417a44fe1d15e7ad3d2e6c1c56477fcc72ca8517ca5" // derived from newer
	if got := a.keyring.GetKeys(); len(got) != 1 || hex.EncodeToString(got[0]) != version1 {
		t.Errorf("the keyring holds %x", got)
	}
	if a.SetKeys(nil) == nil || a.SetKeys([][32]byte{{}}) == nil {
		t.Error("it took no key, or an empty one")
	}
}

func TestOwnAddressNeedNotResolve(t *testing.T) {
	list := members(t, "a", "b")
	a := startPlain(t, Config{Name: "a", Members: []Member{{"a", "a.invalid:1"}, list[1]}}, list[0].Addr)
	awaitTrust(t, "ab", a, startPlain(t, Config{Name: "b", Members: list}, list[1].Addr))
}

func TestLogIsQuietAndPrintable(t *testing.T) {
	logged := make(lines, 10)
	l := &swimLog{log: slog.New(slog.NewTextHandler(logged, nil)), warned: map[string]time.Time{}}
	for range 3 {
		_, _ = io.WriteString(l, "[ERR] memberlist: Failed fallback TCP ping: EOF\n")
		_, _ = io.WriteString(l, "[WARN] memberlist: Was able to connect to \x1b over TCP but UDP probes failed\n")
	}
	l.stop()
	l.NotifyLeave(&memberlist.Node{Name: "b"})
	if n := len(logged); n != 1 || !strings.Contains(<-logged, `\\x1b`) {
		t.Errorf("%d lines, or an unescaped one", n)
	}
}
