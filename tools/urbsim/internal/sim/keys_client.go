package sim

import (
	"fmt"
	"time"

	"github.com/urbcast/urbcast/internal/protocol"
	"github.com/urbcast/urbcast/internal/record"
)

const keyedTopic = "k"

// keyedMessage is what the checks know of one message of a client.
type keyedMessage struct {
	client, number int
	copies         []replica
}

func (m *keyedMessage) String() string {
	return fmt.Sprintf("message %d of client %d", m.number, m.client)
}

// replica is one broadcast of a keyed message.
type replica struct {
	at record.Position
	// losses is that of the run by then.
	losses int
}

// client sends batches one after another, as package remote does. It retries each on
// any member until it hears that it was delivered.
type client struct {
	k    *keyed
	id   int
	sent []*keyedMessage

	// batch is what is being sent, and first its fingerprint.
	batch []*keyedMessage
	first record.Fingerprint
	// last is where the batch before was acknowledged.
	last record.Position

	attempt *attempt
}

// attempt is one request. A member goes on with it after the client has given up.
type attempt struct {
	on   *member
	boot int
	// taken counts the messages that the member has broadcast, and end is its last record.
	taken int
	end   *record.Record
}

func (k *keyed) addClient() {
	c := &client{k: k, id: len(k.clients)}
	k.clients = append(k.clients, c)
	k.after(k.between(tick, 3*tick), c.begin)
}

func (c *client) begin() {
	k := c.k
	if k.quiet {
		return
	}
	from := len(c.sent)
	for range pick(k.rng, 1, 1, 2, 5) {
		c.sent = append(c.sent, &keyedMessage{client: c.id, number: len(c.sent)})
	}
	// Some batches straddle the border at which the index cuts them.
	c.batch, c.first = c.sent[from:], record.Fingerprint{Sum: [16]byte{1, byte(c.id), byte(from), byte(from >> 8)}, Index: pick[uint32](k.rng, 0, 1022)}
	c.try()
}

func (c *client) try() {
	k := c.k
	m := pick(k.rng, k.members...)
	a := &attempt{on: m, boot: m.boot}
	c.attempt = a
	m.later(0, func() {})
	patience := k.millis(40, 300, 600)
	if k.quiet {
		patience = time.Second
	}
	if m.node == nil {
		patience = 100 * time.Millisecond
	}
	k.after(patience, func() {
		if c.attempt == a {
			c.first.Again = c.id == 0 // the other client does not say that it retries
			c.try()
		}
	})
}

// advance takes the client's request on, after a step of a member.
func (c *client) advance(m *member) {
	k, a := c.k, c.attempt
	switch {
	case a == nil || a.on != m || a.boot != m.boot:
	case a.taken < len(c.batch):
		if m.writing == nil && (c.last.Seq == 0 || m.view.Shows(c.last)) && m.node.Room() != (protocol.Load{}) {
			c.broadcast(m, a)
		}
	case m.node.Fate(a.end) != protocol.Delivered:
	case !k.quiet && k.chance(0.2):
		k.logf("the reply to client %d is lost", c.id)
		a.on = nil
	default:
		c.last, c.batch, c.attempt = record.Position{Stream: a.end.Stream, Seq: a.end.Last}, nil, nil
		k.after(k.between(0, 2*tick), c.begin)
	}
}

// broadcast has a member take all that is left of the batch, or a part.
func (c *client) broadcast(m *member, a *attempt) {
	k, rest := c.k, c.batch[a.taken:]
	part := rest[:pick(k.rng, len(rest), 1+k.rng.IntN(len(rest)))]
	var pack record.Pack
	for i, msg := range part {
		f := c.first
		f.Index += uint32(a.taken + i)
		pack.Add(keyedTopic, []byte{byte(c.id), byte(msg.number), byte(msg.number >> 8)})
		pack.Key(f)
	}
	r := m.node.Broadcast(&pack, c.last.Stream.Origin != m.name, k.clock().Add(m.clockOff))
	if r == nil {
		return
	}
	k.logf("%s broadcasts %v and %d more as %v %d", m.name, part[0], len(part)-1, r.Stream, r.First)
	for i, msg := range part {
		msg.copies = append(msg.copies, replica{record.Position{Stream: r.Stream, Seq: r.First + uint64(i)}, k.losses})
	}
	a.taken, a.end, k.hostOf(m).inUse = a.taken+len(part), r, true
	m.later(0, func() {})
}
