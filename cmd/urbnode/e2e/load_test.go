//go:build linux

package e2e

import (
	"sync"
	"testing"
	"time"
)

// steady is the interval of a load that is light but leaves no pause.
const steady = 25 * time.Millisecond

// load publishes a line at each interval on each of some members. Like a
// supervised service, a publisher that fails is started again.
type load struct {
	t          *testing.T
	stop       func()
	complaints output
}

func startLoad(interval time.Duration, members ...*member) *load {
	var running sync.WaitGroup
	stopped := make(chan struct{})
	l := &load{t: members[0].t, stop: sync.OnceFunc(func() {
		close(stopped)
		running.Wait()
	})}
	for _, m := range members {
		running.Go(func() {
			for l.trickle(m, interval, stopped) {
				time.Sleep(250 * time.Millisecond)
			}
		})
	}
	l.t.Cleanup(func() {
		if l.stop(); l.t.Failed() {
			l.t.Logf("what the publishers said:\n%s", &l.complaints)
		}
	})
	return l
}

// trickle runs one publisher, and reports whether another should follow.
func (l *load) trickle(m *member, interval time.Duration, stopped <-chan struct{}) bool {
	p, err := m.tryPub(10 * time.Second)
	if err != nil {
		if l.t.Context().Err() == nil {
			l.t.Error(err)
		}
		return false
	}
	defer func() {
		if err := p.end(); err != nil {
			_, _ = l.complaints.Write([]byte(err.Error()))
		}
	}()
	for {
		select {
		case <-stopped:
			return false
		case <-time.After(interval):
			if !p.process.running() {
				return true
			}
			p.write(m.c.text(1))
		}
	}
}

// mustBeUnbroken demands that no publisher has failed so far.
func (l *load) mustBeUnbroken() {
	l.t.Helper()
	if complaints := l.complaints.String(); complaints != "" {
		l.t.Fatalf("publishing was interrupted: %s", complaints)
	}
}
