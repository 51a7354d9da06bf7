// Package transport carries opaque frames between the members of a cluster, on
// a port that it shares with memberlist.
//
// Each member dials every other and sends on that connection only. A link is
// lossy: what does not fit the queue, or meets a broken connection, is dropped.
// docs/transport.md describes the bytes on the wire.
package transport

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/memberlist"
)

// Member is a name and the host:port at which others reach it.
type Member struct{ Name, Addr string }

// Config describes one member's end of the network.
type Config struct {
	Name, Cluster string
	Listen        string   // host:port; empty means the own entry in Members
	Members       []Member // the own name may be absent
	Keys          [][32]byte
	Insecure      bool         // allows listening beyond loopback with no key
	Logger        *slog.Logger // nil is silent

	// Receive gets each frame, one at a time per sender. It may block, which
	// slows that sender. The frame is valid only during the call. An error drops
	// the connection. Calls may begin before Listen returns.
	Receive func(from string, frame []byte) error
	// Link, if set, hears that Send to a member works from now on, or no longer.
	// Calls for one member alternate, starting with up. It may call Send.
	Link func(member string, up bool)

	// Nil asks the system.
	lookup  func(ctx context.Context, network, host string) ([]netip.Addr, error)
	connect func(ctx context.Context, route netip.AddrPort) (*net.TCPConn, error)
}

// Transport is safe for concurrent use.
type Transport struct {
	cfg      Config
	instance instance
	// hidden, if set, says why no other host can reach the port.
	hidden  string
	tcp     *net.TCPListener
	udp     *net.UDPConn
	packets chan *memberlist.Packet
	streams chan net.Conn
	// Two logs, so that strangers cannot crowd out news of members.
	memberLog, strangerLog *quietLog

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	closing sync.Once

	// Read without mu, written with it.
	peers    atomic.Pointer[map[string]*peer]
	keys     atomic.Pointer[keyring]
	isolated atomic.Bool

	mu      sync.Mutex
	conns   map[*conn]struct{}
	pending []*conn           // incoming and not yet admitted, oldest first
	turns   map[string]*turns // outlive a removal, to order it with a return
}

// Listen opens the port and starts dialling the members.
func Listen(cfg Config) (*Transport, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	keys, err := newKeyring(cfg.Keys)
	if err != nil {
		return nil, err
	}
	tcp, udp, err := bind(cfg.Listen, keys.secured() || cfg.Insecure)
	if err != nil {
		return nil, err
	}
	t := &Transport{
		cfg: cfg, tcp: tcp, udp: udp,
		packets:     make(chan *memberlist.Packet, queuedPackets),
		streams:     make(chan net.Conn),
		memberLog:   &quietLog{log: cfg.Logger},
		strangerLog: &quietLog{log: cfg.Logger},
		conns:       map[*conn]struct{}{},
		turns:       map[string]*turns{},
	}
	_, _ = rand.Read(t.instance[:])                                 // never fails
	if slices.Contains(cfg.Members, Member{cfg.Name, cfg.Listen}) { // or else it was chosen, as for a tunnel
		t.hidden = explainHidden(cfg.Listen, tcp.Addr().(*net.TCPAddr))
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.keys.Store(keys)
	t.peers.Store(&map[string]*peer{})
	t.SetMembers(cfg.Members)
	t.running.Go(t.acceptAll)
	t.running.Go(t.readPackets)
	return t, nil
}

func (cfg *Config) complete() error {
	if cfg.Name == "" || len(cfg.Name) > maxName || len(cfg.Cluster) > maxName {
		return fmt.Errorf("a member needs a name, and it and the cluster's may be %d bytes at most", maxName)
	}
	if cfg.Receive == nil {
		return errors.New("transport: Receive is not set")
	}
	for _, m := range cfg.Members {
		if cfg.Listen == "" && m.Name == cfg.Name {
			cfg.Listen = m.Addr
		}
	}
	if cfg.Listen == "" {
		return fmt.Errorf("%q is not in the member list and has no listen address", cfg.Name)
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if cfg.Link == nil {
		cfg.Link = func(string, bool) {}
	}
	if cfg.lookup == nil {
		cfg.lookup = net.DefaultResolver.LookupNetIP
	}
	if cfg.connect == nil {
		cfg.connect = connectTCP
	}
	return nil
}

// Send queues a frame of 1 to [MaxFrame] bytes and never blocks. It reports
// false if the frame was dropped: no connection, a full queue or a bad size.
// The slice must not change afterwards.
func (t *Transport) Send(to string, frame []byte) bool { return t.SendFrame(to, NewFrame(frame)) }

// SendFrame is Send for a frame that is in parts, or goes to several members.
func (t *Transport) SendFrame(to string, frame *Frame) bool {
	p := t.peer(to)
	return p != nil && frame.size > 0 && frame.size <= MaxFrame && p.queue.push(frame)
}

func (t *Transport) peer(name string) *peer { return (*t.peers.Load())[name] }

// SetMembers replaces the member list. A member that is gone, or has another
// address, loses its connections.
func (t *Transport) SetMembers(members []Member) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	before, after := *t.peers.Load(), map[string]*peer{}
	for _, m := range members {
		if m.Name == t.cfg.Name || after[m.Name] != nil {
			continue
		}
		p := before[m.Name]
		if p == nil || p.Member != m {
			p = t.startPeer(m)
		}
		after[m.Name] = p
	}
	t.peers.Store(&after)
	for name, p := range before {
		if after[name] != p {
			p.cancel()
		}
	}
	t.sweep()
}

// Receiving reports whether a member has sent in bulk since the last call. On a
// slow link that shows it to be there long before a large frame is whole.
func (t *Transport) Receiving(member string) bool {
	p := (*t.peers.Load())[member]
	return p != nil && p.bulk.Swap(false)
}

// SetKeys replaces the keys; the first is the primary. Connections made under a
// key that is gone, or under none, are closed and dialled again. A transport
// that has keys refuses to go without.
func (t *Transport) SetKeys(keys [][32]byte) error {
	ring, err := newKeyring(keys)
	if err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.keys.Load().secured() && !ring.secured() {
		return errors.New("cannot remove the last key from a running member: restart it to run without")
	}
	t.keys.Store(ring)
	t.sweep()
	t.redialAll()
	return nil
}

// Isolate cuts this member off in both directions, SWIM included, or ends that.
func (t *Transport) Isolate(on bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.isolated.Store(on)
	t.sweep()
	t.redialAll()
}

func (t *Transport) redialAll() {
	for _, p := range *t.peers.Load() {
		signal(p.redial)
	}
}

// Problems says, for each member that cannot be sent to, why the last attempt
// failed; and which cannot reach us, or run twice. The text is printable.
func (t *Transport) Problems() map[string]string {
	problems := map[string]string{}
	for name, p := range *t.peers.Load() {
		if problem := p.problem(); problem != "" {
			problems[name] = problem
		}
	}
	return problems
}

// Close frees the port and waits for every goroutine, so also for calls of
// Receive and Link, from which it must not be called. It is idempotent.
func (t *Transport) Close() error {
	var err error
	t.closing.Do(func() {
		t.mu.Lock()
		t.cancel()
		t.sweep()
		t.mu.Unlock()
		err = errors.Join(t.tcp.Close(), t.udp.Close())
		t.running.Wait()
	})
	return err
}

// signal wakes whoever waits on a channel with room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
