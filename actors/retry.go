package actors

import (
	"context"
	"fmt"
	"iter"

	"github.com/urbcast/urbcast/internal/dedupe"
	"github.com/urbcast/urbcast/internal/record"
)

const (
	// MaxKey is the length of the longest idempotency key, in bytes.
	MaxKey = 255
	// RememberedKeys is how many of the latest idempotency keys a member remembers.
	RememberedKeys = dedupe.Remembered
)

// Fingerprint is what the copies of a message that was sent more than once have in
// common. A subscriber gets only the first that it comes to. The zero value is none.
type Fingerprint struct {
	// Sum stands for a batch: it comes from [FingerprintOf], or is random.
	Sum [16]byte
	// Index is the message's place in the batch.
	Index uint32
	// Again may be set on a retry. The members then remember it for longer, in case
	// the first attempt turns up late.
	Again bool
}

// CheckKey returns an error that wraps ErrBadKey unless an idempotency key has 1 to MaxKey bytes.
func CheckKey(key string) error {
	if key == "" || len(key) > MaxKey {
		return fmt.Errorf("%w: it has %d bytes, and must have 1 to %d", ErrBadKey, len(key), MaxKey)
	}
	return nil
}

// FingerprintOf returns the fingerprint of the first of some topics and payloads
// that are sent under an idempotency key. Its error is that of CheckKey.
func FingerprintOf(key string, messages iter.Seq2[string, []byte]) (Fingerprint, error) {
	if err := CheckKey(key); err != nil {
		return Fingerprint{}, err
	}
	return Fingerprint{Sum: dedupe.Sum(key, messages)}, nil
}

// Message is one message of [Peer.BroadcastBatch].
type Message struct {
	Topic       string
	Payload     []byte
	Fingerprint Fingerprint
}

// KeyedMessage returns a message with the fingerprint of an idempotency key. Its error wraps ErrBadKey.
func KeyedMessage(key, topic string, payload []byte) (Message, error) {
	if err := CheckKey(key); err != nil {
		return Message{Topic: topic, Payload: payload}, err
	}
	return Message{topic, payload, Fingerprint{Sum: dedupe.SumOne(key, topic, payload)}}, nil
}

// BroadcastBatch is [Peer.BroadcastAsync] for each of some messages, which may have
// fingerprints. It returns a receipt for each that was accepted: for all, unless
// there is an error too.
func (p *Peer) BroadcastBatch(ctx context.Context, messages []Message, order ...Order) ([]Receipt, error) {
	var err error
	for i := 0; i < len(messages) && err == nil; i++ {
		if i == 0 || messages[i].Topic != messages[i-1].Topic || len(messages[i].Payload) > MaxPayload {
			err = checkMessage(ctx, messages[i].Topic, messages[i].Payload)
		}
	}
	receipts := make([]Receipt, 0, len(messages))
	if err == nil {
		admission := p.engine.Admit(p.isCausal(order))
		defer admission.End()
		for _, m := range messages {
			pack, index, refusal := admission.Add(ctx, m.Topic, m.Payload, (*record.Fingerprint)(&m.Fingerprint))
			if err = refusal; err != nil {
				break
			}
			receipts = append(receipts, Receipt{packFate{pack}, index})
		}
	}
	if err != nil {
		err = fmt.Errorf("%w: %w", ErrNotAccepted, err)
	}
	return receipts, err
}

// Keyed broadcasts through a peer under an idempotency key.
type Keyed struct {
	peer *Peer
	key  string
}

// WithKey makes a broadcast safe to repeat, whatever became of it: a message that is
// sent again with the same key, topic and payload, through any member, reaches each
// subscriber once. Each attempt has an ID of its own. The key has 1 to MaxKey bytes.
//
// The same key with another topic or payload is another message.
func (p *Peer) WithKey(key string) Keyed { return Keyed{p, key} }

// Broadcast is [Peer.Broadcast] under the key.
func (k Keyed) Broadcast(ctx context.Context, topic string, payload []byte, order ...Order) (ID, error) {
	r, err := k.BroadcastAsync(ctx, topic, payload, order...)
	if err != nil {
		return ID{}, err
	}
	return r.Wait(ctx)
}

// BroadcastAsync is [Peer.BroadcastAsync] under the key.
func (k Keyed) BroadcastAsync(ctx context.Context, topic string, payload []byte, order ...Order) (Receipt, error) {
	m, err := KeyedMessage(k.key, topic, payload)
	if err != nil {
		return Receipt{}, fmt.Errorf("%w: %w", ErrNotAccepted, err)
	}
	return k.peer.accept(ctx, topic, payload, (*record.Fingerprint)(&m.Fingerprint), order)
}
