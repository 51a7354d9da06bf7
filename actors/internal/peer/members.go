package peer

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/urbcast/urbcast/internal/transport"
	"github.com/urbcast/urbcast/membership"
)

// Member is one entry of the member list.
type Member struct{ Name, Addr string }

func memberNames(members []Member) []string {
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.Name
	}
	return names
}

func membersAs[T transport.Member | membership.Member](members []Member) []T {
	out := make([]T, len(members))
	for i, m := range members {
		out[i] = T(m)
	}
	return out
}

// SetMembers changes the member list, which must be valid and sorted.
func (p *Peer) SetMembers(ctx context.Context, members []Member) error {
	p.reconfiguring.Lock()
	defer p.reconfiguring.Unlock()
	refusal := errLoading // if the actor panics
	err := p.call(ctx, func(c *core) { refusal = c.setMembers(members) })
	if err = cmp.Or(err, refusal); err != nil {
		return err
	}
	p.transport.SetMembers(membersAs[transport.Member](members))
	p.detector.SetMembers(membersAs[membership.Member](members))
	return nil
}

func (c *core) setMembers(members []Member) error {
	if c.node == nil {
		return fmt.Errorf("%w: %w", ErrUnsafeChange, cmp.Or(c.storeErr, errLoading))
	}
	names := memberNames(members)
	if err := c.node.SetMembers(names); err != nil {
		return fmt.Errorf("%w: %w", ErrUnsafeChange, err)
	}
	if !slices.Equal(members, c.members) {
		c.log.Info("the member list has changed", "members", strings.Join(names, ","))
	}
	c.members, c.settings.Members = members, names
	return nil
}

// SetKeys replaces the keys.
func (p *Peer) SetKeys(keys [][32]byte) error {
	p.reconfiguring.Lock()
	defer p.reconfiguring.Unlock()
	if err := p.transport.SetKeys(keys); err != nil {
		return err
	}
	return p.detector.SetKeys(keys)
}
