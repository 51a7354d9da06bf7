package membership

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
)

var errNotListed = errors.New("not in the member list")

// roster is the configured member list. memberlist consults it with its own lock
// held, so it takes none.
type roster struct {
	self    string
	current atomic.Pointer[entries]
}

type entries struct {
	list  []entry
	index map[string]int
}

type entry struct {
	Member
	heartbeat *atomic.Uint64 // carried over from list to list
}

func (r *roster) set(members []Member) {
	next := &entries{index: map[string]int{}}
	for _, m := range members {
		if _, repeated := next.index[m.Name]; repeated {
			continue
		}
		e, known := r.find(m.Name)
		if !known {
			e.heartbeat = new(atomic.Uint64)
		}
		next.index[m.Name] = len(next.list)
		next.list = append(next.list, entry{m, e.heartbeat})
	}
	r.current.Store(next)
}

func (r *roster) find(name string) (entry, bool) {
	if members := r.current.Load(); members != nil {
		if i, ok := members.index[name]; ok {
			return members.list[i], true
		}
	}
	return entry{}, false
}

// NotifyAlive keeps out whoever is not configured.
func (r *roster) NotifyAlive(node *memberlist.Node) error {
	if _, ok := r.find(node.Name); !ok && node.Name != r.self {
		return errNotListed
	}
	return nil
}

// NotifyPingComplete advances HB.
func (r *roster) NotifyPingComplete(node *memberlist.Node, _ time.Duration, _ []byte) {
	if e, ok := r.find(node.Name); ok {
		e.heartbeat.Add(1)
	}
}

func (*roster) AckPayload() []byte { return nil }
