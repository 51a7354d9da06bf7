package limits

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/internal/freeport"
	"github.com/urbcast/urbcast/tools/bench/internal/overhttp"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// keepAll is a retention that no measure reaches.
const keepAll = 1 << 40

// settings are what differs from urbnode's defaults.
type settings struct {
	retain int64
	keys   []actors.Key
}

type cluster struct {
	settings
	trial   *trial
	dir     string
	members []*member // the current list
	all     []*member // also those that have left it
}

// withCluster starts n members, and calls use once all are linked and ready.
func (t *trial) withCluster(ctx context.Context, n int, s settings, use func(*cluster) error) error {
	c := &cluster{settings: s, trial: t, dir: filepath.Join(t.Dir, "cluster")}
	defer func() {
		for _, m := range c.all {
			m.stop(syscall.SIGKILL)
		}
		os.RemoveAll(c.dir)
	}()
	for range n {
		if _, err := c.enlist(); err != nil {
			return err
		}
	}
	for _, m := range c.members {
		if err := errors.Join(c.configure(m), m.start(t)); err != nil {
			return err
		}
	}
	if err := c.await(ctx, c.linked); err != nil {
		return err
	}
	return use(c)
}

// enlist adds a member to the list, without starting it or telling the others.
func (c *cluster) enlist() (*member, error) {
	addrs, err := freeport.Addrs(2)
	if err != nil {
		return nil, err
	}
	name := fmt.Sprint("m", len(c.all))
	m := &member{name: name, addr: addrs[0], http: addrs[1], dir: filepath.Join(c.dir, name)}
	c.members, c.all = append(c.members, m), append(c.all, m)
	return m, os.MkdirAll(m.dir, 0o700)
}

// configure writes a member's config and key files.
func (c *cluster) configure(m *member) error {
	var list []string
	for _, other := range c.members {
		list = append(list, fmt.Sprintf("%q", other.name+"="+other.addr))
	}
	config := fmt.Appendf(nil, "name = %q\nmembers = [%s]\ndata = %q\nhttp = %q\n", m.name, strings.Join(list, ", "), m.path("data"), m.http)
	if c.retain != 0 {
		config = fmt.Appendf(config, "retain = \"%dKiB\"\n", c.retain>>10)
	}
	if c.keys != nil {
		var keys []byte
		for _, key := range c.keys {
			keys = fmt.Appendln(keys, key.Encode())
		}
		if err := os.WriteFile(m.path("keys"), keys, 0o600); err != nil {
			return err
		}
		config = fmt.Appendf(config, "key-file = %q\n", m.path("keys"))
	}
	return os.WriteFile(m.path("config.toml"), config, 0o600)
}

// reload gives every listed member the current list and keys, and starts any that is new.
func (c *cluster) reload() error {
	for _, m := range c.members {
		err := c.configure(m)
		switch {
		case err != nil:
		case m.process == nil:
			err = m.start(c.trial)
		default:
			err = m.process.Signal(syscall.SIGHUP)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// await waits until every member's status passes check.
func (c *cluster) await(ctx context.Context, check func(actors.Status) error) error {
	for _, m := range c.members {
		var complaint error
		err := until(ctx, 20*time.Millisecond, func() error {
			status, err := m.status(ctx)
			if err != nil {
				return err
			}
			complaint = check(status)
			return complaint
		})
		if err != nil {
			if complaint != nil {
				err = complaint // says more than the last request's timeout
			}
			return fmt.Errorf("%s: %w", m.name, err)
		}
	}
	return nil
}

func (c *cluster) linked(status actors.Status) error {
	if !status.Ready {
		return fmt.Errorf("not ready: %s", status.Reason)
	}
	if len(status.Members) != len(c.members) {
		return fmt.Errorf("lists %d members, not %d", len(status.Members), len(c.members))
	}
	for _, m := range status.Members {
		if !m.Self && !m.Linked {
			return fmt.Errorf("not linked to %s: %s", m.Name, m.Problem)
		}
	}
	return nil
}

// audit is an application on each member that checks its messages from the first.
type audit struct {
	apps    []*workload.Verifier
	members []*member
	stop    func()
}

func (c *cluster) startAudit(ctx context.Context, l *load) *audit {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	a := &audit{members: c.members, stop: func() { cancel(); running.Wait() }}
	for _, m := range c.members {
		app := l.messages.Verifier()
		a.apps = append(a.apps, app)
		running.Go(func() {
			if err := overhttp.Follow(ctx, m.url(), actors.FromStart, app.Deliver); err != nil {
				app.Fail(err)
			}
		})
	}
	return a
}

func (a *audit) wait(ctx context.Context, total uint64) error {
	for i, app := range a.apps {
		if err := app.Wait(ctx, total); err != nil {
			return fmt.Errorf("%s: %w", a.members[i].name, err)
		}
	}
	return nil
}

// verify reads all that l published back from every member.
func (c *cluster) verify(ctx context.Context, l *load) error {
	a := c.startAudit(ctx, l)
	defer a.stop()
	return a.wait(ctx, l.acknowledged.Load())
}

// awaitDelivery waits until every member has delivered what l, which must never
// have moved, has published.
func (c *cluster) awaitDelivery(ctx context.Context, l *load) error {
	for _, m := range c.members {
		if err := until(ctx, 5*time.Millisecond, func() error { return l.reached(ctx, m) }); err != nil {
			return err
		}
	}
	return nil
}
