//go:build linux && netns

package e2e

import (
	"errors"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
)

// commandClient runs "urbnode kv" in the member's namespace, so it reaches a member that is cut off.
func commandClient(m *member) keyClient {
	return func(key string, op keyOp) (string, error) {
		args := []string{"kv", "get", key}
		if op.write && op.value == "" {
			args[1] = "del"
		} else if op.write {
			args = []string{"kv", "put", key, op.value}
		}
		switch r := m.run(append(args, "--node", m.url())...); {
		case r.code == 0 || strings.Contains(r.stderr, "no such key"):
			return r.stdout, nil
		case strings.HasPrefix(r.stderr, "urbnode: not accepted"):
			return "", actors.ErrNotAccepted
		default:
			return "", errors.New(r.stderr)
		}
	}
}

func TestNetnsMapIsLinearizableThroughPartitions(t *testing.T) {
	t.Parallel()
	_, a, b, c := startHosts(t)
	h := startKeyClients(t, commandClient, 1, a, b, c)
	h.awaitServed(10, a, b, c)
	for _, m := range [][3]*member{{a, b, c}, {b, c, a}} {
		m[0].drop(100, m[1], m[2])
		m[1].drop(100, m[0])
		m[2].drop(100, m[0])
		h.awaitServed(30, m[1], m[2])
		for _, each := range m {
			each.heal()
		}
		h.awaitServed(10, a, b, c)
	}
	h.mustBeLinearizable()
}
