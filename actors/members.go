package actors

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/urbcast/urbcast/actors/internal/peer"
	"github.com/urbcast/urbcast/internal/record"
)

const nameRule = "a name is 1 to 64 letters, digits, '.', '_' or '-'"

// Member is one entry of the member list.
type Member struct {
	// Name is the member's identity for as long as it exists: 1 to 64 ASCII
	// letters, digits, '.', '_' or '-'.
	Name string
	// Addr is the host:port at which the others reach it. The host is resolved
	// again at each connection.
	Addr string
}

// ParseMembers reads a list such as "a=10.0.0.1:7400,b=[::1]:7400,c=host:7400".
func ParseMembers(list string) ([]Member, error) {
	var members []Member
	for entry := range strings.SplitSeq(list, ",") {
		if entry = strings.TrimSpace(entry); entry == "" {
			continue
		}
		name, addr, ok := strings.Cut(entry, "=")
		if name = strings.TrimSpace(name); !ok || name == "" {
			return nil, fmt.Errorf("member %q has no name: write name=host:port", entry)
		}
		members = append(members, Member{name, strings.TrimSpace(addr)})
	}
	if _, err := checkMembers(members); err != nil {
		return nil, err
	}
	return members, nil
}

// checkMembers returns a copy of a valid list, sorted by name.
func checkMembers(members []Member) ([]Member, error) {
	if len(members) == 0 {
		return nil, errors.New("the member list is empty: list every member, this one too, as name=host:port")
	}
	if len(members) > MaxMembers {
		return nil, fmt.Errorf("%d members are listed, and the limit is %d", len(members), MaxMembers)
	}
	for i, m := range members {
		if !record.ValidName(m.Name) {
			return nil, fmt.Errorf("member name %q: %s", m.Name, nameRule)
		}
		host, port, err := net.SplitHostPort(m.Addr)
		if number, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil || number == 0 || host == "" || len(host) > 255 {
			return nil, fmt.Errorf("member %s has the address %q: write host:port, with a port from 1 to 65535", m.Name, m.Addr)
		}
		for _, earlier := range members[:i] {
			if earlier.Name == m.Name {
				return nil, fmt.Errorf("duplicate member name %q: list each member once", m.Name)
			}
			if earlier.Addr == m.Addr {
				return nil, fmt.Errorf("members %s and %s have the same address %q: give each its own", earlier.Name, m.Name, m.Addr)
			}
		}
	}
	return slices.SortedFunc(slices.Values(members), func(a, b Member) int { return cmp.Compare(a.Name, b.Name) }), nil
}

func memberNames(members []Member) []string {
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.Name
	}
	return names
}

func engineMembers(members []Member) []peer.Member {
	out := make([]peer.Member, len(members))
	for i, m := range members {
		out[i] = peer.Member(m)
	}
	return out
}

// SetMembers gives this member another list; call it on each. Addresses change at
// once. Members are added or removed one at a time, and Status.ChangeSafe says when
// the next may be. Any other change is refused with ErrUnsafeChange.
//
// Under Majority the list comes into force once a majority of the present members
// has been given it, and is then stored. Give it to the next Start too: a Start
// with another list asks for a change, as this call does.
func (p *Peer) SetMembers(ctx context.Context, members []Member) error {
	members, err := checkMembers(members)
	if err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return p.engine.SetMembers(ctx, engineMembers(members))
}

// SetKeys replaces the keys while the member runs. docs/security.md gives the
// three steps that rotate a key with no downtime.
func (p *Peer) SetKeys(keys []Key) error {
	return p.engine.SetKeys(secrets(keys))
}

func secrets(keys []Key) (all [][32]byte) {
	for _, k := range keys {
		all = append(all, k.secret)
	}
	return all
}
