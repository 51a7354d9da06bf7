//go:build linux

package e2e

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/urbcast/urbcast/actors"
)

func TestRotateTheKeyUnderLoad(t *testing.T) {
	t.Parallel()
	old, next := newKey(t), newKey(t)
	cl, a, b, c := newTrio(t)
	files := map[*member]string{}
	for _, m := range cl.members {
		files[m] = keyFile(t, old)
		m.flags = append(m.flags, "--key-file", files[m])
	}
	setKeys := func(m *member, keys string) { must(t, os.WriteFile(files[m], []byte(keys), 0o600)) }
	start(a, b, c)
	awaitLinked(a, b, c)
	flow := startLoad(steady, a, b, c)

	for _, keys := range []string{old + next, next + old, next} {
		for _, m := range cl.members {
			setKeys(m, keys)
			m.mustReload()
			awaitFlow(a, b, c)
		}
	}
	awaitLinked(a, b, c)
	flow.mustBeUnbroken()
	for _, m := range cl.members {
		if log := m.log(); strings.Contains(log, "wrong key") {
			t.Errorf("%s was refused, or refused another, during the rotation", m.name)
		} else if strings.Contains(log, strings.TrimSpace(old)) || strings.Contains(log, strings.TrimSpace(next)) {
			t.Errorf("%s has logged a key", m.name)
		}
	}

	// The old key opens nothing now, and the new one is enough.
	c.stop()
	setKeys(c, old)
	start(c)
	c.awaitLog("wrong key")
	c.stop()
	setKeys(c, next)
	start(c)
	awaitFlow(a, b, c)
	flow.stop()
	cl.judge(a, b, c)
}

func TestOutsiderGetsAndGivesNothing(t *testing.T) {
	t.Parallel()
	ours, theirs := "--key-file="+keyFile(t, newKey(t)), "--key-file="+keyFile(t, newKey(t))
	for name, c := range map[string]struct {
		inside, outside []string
		reason          string
	}{
		"wrong key":             {[]string{ours}, []string{theirs}, "wrong key"},
		"no key":                {[]string{ours}, nil, "wrong key"},
		"wrong cluster":         {[]string{ours}, []string{ours, "--cluster=another"}, "other cluster"},
		"wrong cluster, no key": {nil, []string{"--cluster=another"}, "other cluster"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// Under this rule the outsider broadcasts alone, and so has something to
			// give. Each side has its own history, where the other's messages are invalid.
			const rule = "--quorum=trusted"
			inside, outside := newCluster(t, append(c.inside, rule)...), newCluster(t, append(c.outside, rule)...)
			a, b, outsider := inside.add("a"), inside.add("b"), outside.add("c")
			all := []*member{a, b, outsider}
			for _, m := range all {
				m.list(all...)
			}
			start(all...)
			awaitLinked(a, b)
			awaitLinked(outsider)
			publish(50, all...)
			for _, m := range all {
				m.awaitLog(c.reason)
			}
			for _, pair := range [][2]*member{{a, outsider}, {b, outsider}, {outsider, a}, {outsider, b}} {
				pair[0].await("names the problem", func(s actors.Status) bool {
					other := about(s, pair[1])
					return strings.Contains(other.Problem, c.reason) && !other.Linked && !other.Trusted
				})
			}
			publish(50, all...)
			inside.judge(a, b)
			outside.judge(outsider)
		})
	}
}

func TestCaptureOfThePeerPort(t *testing.T) {
	t.Parallel()
	for name, keyed := range map[string]bool{"with a key": true, "without a key": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cl, a, b, c := newTrio(t)
			key := keyFile(t, newKey(t))
			var wire capture
			for _, m := range cl.members {
				listen := freeAddr(t)
				wire.relay(t, m.addr, listen)
				if m.flags = append(m.flags, "--listen", listen); keyed {
					m.flags = append(m.flags, "--key-file", key)
				}
			}
			start(a, b, c)
			awaitLinked(a, b, c)
			var secrets []string
			for _, m := range cl.members {
				lines := cl.longText(20, 200)
				m.send(lines)
				secrets = append(secrets, lines...)
			}
			cl.judge(a, b, c)
			await(t, "a datagram is captured", wire.hasDatagrams)

			recorded := wire.recorded()
			if size := len(strings.Join(recorded, "")); size < 2*len(strings.Join(secrets, "")) {
				t.Fatalf("only %d bytes were captured, so the messages took another way", size)
			}
			for _, secret := range secrets {
				inClear := slices.ContainsFunc(recorded, func(bytes string) bool { return strings.Contains(bytes, secret[:32]) })
				if inClear == keyed {
					t.Fatalf("in clear: %t, for %q", inClear, secret)
				}
			}
		})
	}
}
