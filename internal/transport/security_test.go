package transport

import (
	"crypto/tls"
	"io"
	"net"
	"slices"
	"strconv"
	"testing"
	"time"
)

func TestPayloadIsReadableOnTheWireOnlyWithoutKeys(t *testing.T) {
	clearAndKeyed(t, func(t *testing.T, keys [][32]byte) {
		const secret = "the quarterly figures"
		a, b, p := pairByProxy(t, keys)
		a.reach(t, b, secret)
		if readable := p.seen.count(secret) > 0; readable != (keys == nil) || p.seen.count(magic) == 0 {
			t.Errorf("readable: %v", readable)
		}
	})
}

func TestMismatchesAreNamedOnBothSides(t *testing.T) {
	for name, c := range map[string]struct {
		a, b         Config
		problem, log string
	}{
		"wrong key":     {Config{Keys: keys(1)}, Config{Keys: keys(2)}, "wrong key: its primary", "wrong key: our primary"},
		"early promote": {Config{Keys: keys(2, 1)}, Config{Keys: keys(1)}, "wrong key: our primary", "wrong key: its primary"},
		"we are clear":  {Config{}, Config{Keys: keys(1)}, "it has one", "it has none"},
		"it is clear":   {Config{Keys: keys(1)}, Config{}, "it has none", "it has one"},
		"other cluster": {Config{Cluster: "x\x1b[2J", Keys: keys(1)}, Config{Cluster: "y", Keys: keys(1)}, "other cluster", "other cluster"},
		"wrong name":    {Config{}, Config{Name: "c"}, `wrong name at that address: "c"`, "wrong name at this address"},
		"unlisted":      {Config{Name: "z"}, Config{}, "does not list us", "not in our member list"},
	} {
		t.Run(name, func(t *testing.T) {
			list := members("a", "b")
			begin := func(cfg Config, m Member, known []Member) *node {
				if cfg.Name == "" {
					cfg.Name = m.Name
				}
				cfg.Listen, cfg.Members = m.Addr, known
				return start(t, cfg)
			}
			b, a := begin(c.b, list[1], list[:1]), begin(c.a, list[0], list[1:])
			a.awaitProblem(t, "b", c.problem)
			a.awaitLog(t, "level=WARN msg=\"cannot reach a member\"")
			b.awaitLog(t, c.log)
			b.awaitLog(t, "refused a connection")
			if a.ups.Load()+b.ups.Load() > 0 || a.Send("b", []byte("x")) {
				t.Error("they connected")
			}
		})
	}
}

func TestNewerWireVersionIsNamed(t *testing.T) {
	list := members("a", "b")
	future := must(net.Listen("tcp", list[1].Addr))
	defer future.Close()
	a := start(t, Config{Name: "a", Members: list})
	c := must(future.Accept())
	defer c.Close()
	must(c.Write(preamble{version: wireVersion + 1}.append(nil)))
	a.awaitProblem(t, "b", "newer wire version 3")
}

// The certificate is no secret: any client is shown it.
func TestCertificateWithoutItsPrivateKeyIsRefused(t *testing.T) {
	list := members("a", "b")
	start(t, Config{Name: "b", Members: list, Keys: keys(1)})
	ring := must(newKeyring(keys(1)))
	copied := ring.certificate
	copied.PrivateKey = must(newKeyring(keys(2))).certificate.PrivateKey
	admitted := func(certificates ...tls.Certificate) bool {
		c := connect(t, list[1].Addr)
		must(c.Write(ring.preamble().append(nil)))
		must(readPreamble(c))
		config := ring.tlsConfig(&sessionKeys{})
		config.Certificates = certificates
		session := tls.Client(c, config)
		_, _ = session.Write(hello{kind: kindFrames, from: "a", to: "b"}.append(nil))
		answer, _ := readHello(session)
		return answer.kind == kindAccepted
	}
	if admitted(copied) || admitted() || !admitted(ring.certificate) {
		t.Error("admission does not follow the private key")
	}
}

func TestKeyRotation(t *testing.T) {
	a, b := pair(t, keys(1))
	for step, ring := range [][][32]byte{keys(1, 2), keys(2, 1), keys(2)} {
		for _, n := range []*node{a, b} {
			if step < 2 && a.downs.Load()+b.downs.Load() > 0 {
				t.Fatal("adding or promoting a key broke a link")
			}
			if err := n.SetKeys(ring); err != nil {
				t.Fatal(err)
			}
			exchange(t, a, b)
		}
	}
	if a.downs.Load() == 0 || b.downs.Load() == 0 {
		t.Error("a connection made under the removed key is still open")
	}
	_ = b.Close()
	start(t, b.cfg.again()).awaitProblem(t, "a", "wrong key")
	if a.SetKeys(nil) == nil {
		t.Error("a keyed member went clear")
	}
}

func TestFirstKeyEndsClearConnections(t *testing.T) {
	a, b := pair(t, nil)
	_ = a.SetKeys(keys(1))
	b.awaitProblem(t, "a", "wrong key")
	_ = b.SetKeys(keys(1))
	exchange(t, a, b)
}

func TestGarbageCostsOnlyItsConnection(t *testing.T) {
	list := members("a", "b", "c")
	a, b := start(t, Config{Name: "a", Members: list}), start(t, Config{Name: "b", Members: list})
	exchange(t, a, b)
	flipped := framed("damaged")
	flipped[headerSize] ^= 1
	for want, garbage := range map[string][]byte{
		"does not speak": []byte("GET / HTTP/1.1\r\n\r\n"),
		"over the limit": append(greeting(kindFrames, "c", "b"), "\xff\xff\xff\xff...."...),
		"checksum":       append(greeting(kindFrames, "c", "b"), flipped...),
		`\\x1b[2J\\n`:    greeting(kindFrames, "\x1b[2J\n", "b"),
	} {
		for range 3 {
			c := connect(t, list[1].Addr)
			must(c.Write(garbage))
			awaitEnd(t, c)
		}
		b.awaitLog(t, want)
		if n := b.log.count(want); n != 1 {
			t.Errorf("%q was logged %d times", want, n)
		}
	}
	exchange(t, a, b)
	if a.downs.Load() > 0 || slices.ContainsFunc(b.received(), func(frame string) bool { return frame[0] == 'c' }) {
		t.Error("garbage got through, or broke another link")
	}
}

func TestIdleSocketsAreLimitedAndLockNobodyOut(t *testing.T) {
	t.Parallel()
	list := members("a", "b")
	b := start(t, Config{Name: "b", Members: list})
	var last net.Conn
	for range maxPending + 1 {
		last = connect(t, list[1].Addr)
	}
	b.awaitLog(t, errCrowded.Error())
	exchange(t, start(t, Config{Name: "a", Members: list}), b)
	must(io.Copy(io.Discard, last)) // ends with the handshake's time limit
}

func TestLogIsLimitedPerWindow(t *testing.T) {
	var q quietLog
	now, printed := time.Now(), 0
	for i := range 10 * maxLinesPerWindow {
		if q.first(strconv.Itoa(i), now) {
			printed++
		}
	}
	if printed != maxLinesPerWindow || !q.first("0", now.Add(2*logWindow)) {
		t.Errorf("printed %d lines, or none in the next window", printed)
	}
}
