package peer

import (
	"cmp"
	"context"
	"fmt"
	"maps"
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

func addressesOf(members []Member) map[string]string {
	addresses := make(map[string]string, len(members))
	for _, m := range members {
		addresses[m.Name] = m.Addr
	}
	return addresses
}

// SetMembers gives the member a list, which must be valid and sorted.
func (p *Peer) SetMembers(ctx context.Context, members []Member) error {
	refusal := errLoading // if the actor panics
	err := p.call(ctx, func(c *core) { refusal = c.setMembers(members) })
	return cmp.Or(err, refusal)
}

func (c *core) setMembers(members []Member) error {
	if c.node == nil {
		return fmt.Errorf("%w: %w", ErrUnsafeChange, cmp.Or(c.storeErr, errLoading))
	}
	names, addresses := memberNames(members), addressesOf(members)
	if err := c.node.SetMembers(names, addresses); err != nil {
		return fmt.Errorf("%w: %w", ErrUnsafeChange, err)
	}
	if !maps.Equal(addresses, c.settings.Addresses) {
		c.log.Info("the member has been given another list", "members", strings.Join(names, ","))
	}
	c.settings.Members, c.settings.Addresses = names, addresses
	c.updateContacts()
	return nil
}

// members returns those of the list in force and of the list that was given, by name.
func (c *core) members() (all []Member) {
	for _, name := range slices.Sorted(maps.Keys(c.node.Contacts())) {
		all = append(all, Member{name, c.node.Contacts()[name]})
	}
	return all
}

// updateContacts tells the transport and the detector whom the protocol talks to.
func (c *core) updateContacts() {
	if inForce := c.node.Members(); !inForce.Equal(c.tally.inForce) {
		if c.tally.inForce != nil || !inForce.Equal(c.settings.Members) {
			c.log.Info("another member list is in force", "members", strings.Join(inForce, ","))
		}
		c.tally.inForce = inForce
	}
	if !maps.Equal(c.node.Contacts(), c.contacts) {
		c.contacts = c.node.Contacts()
		c.sender.transport.SetMembers(membersAs[transport.Member](c.members()))
		c.detector.SetMembers(membersAs[membership.Member](c.members()))
	}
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
