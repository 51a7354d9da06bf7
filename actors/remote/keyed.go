package remote

import (
	"context"
	"fmt"

	"github.com/urbcast/urbcast/actors"
)

// Keyed broadcasts through a client under an idempotency key.
type Keyed struct {
	sender *sender
	key    string
}

// WithKey is [actors.Peer.WithKey]. The client's own retries need no key: this is
// for a message that the application may send again, as after its own crash.
func (c *Client) WithKey(key string) Keyed { return Keyed{c.sender, key} }

// Broadcast is [Client.Broadcast] under the key.
func (k Keyed) Broadcast(ctx context.Context, topic string, payload []byte, order ...actors.Order) (actors.ID, error) {
	r, err := k.BroadcastAsync(ctx, topic, payload, order...)
	if err != nil {
		return actors.ID{}, err
	}
	return r.Wait(ctx)
}

// BroadcastAsync is [Client.BroadcastAsync] under the key.
func (k Keyed) BroadcastAsync(ctx context.Context, topic string, payload []byte, order ...actors.Order) (Receipt, error) {
	m, err := actors.KeyedMessage(k.key, topic, payload)
	if err != nil {
		return Receipt{}, fmt.Errorf("%w: %w", actors.ErrNotAccepted, err)
	}
	return k.sender.add(ctx, &m, order)
}
