package transport

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"
)

// keepDialling holds a connection to a member for as long as it is listed.
func (t *Transport) keepDialling(p *peer) {
	select {
	case p.turns.dial <- struct{}{}:
		defer func() { <-p.turns.dial }()
	case <-p.ctx.Done():
		return
	}
	for pause := minRedial; p.ctx.Err() == nil; pause = min(2*pause, maxRedial) {
		c, err := t.find(p)
		if err == nil {
			began := time.Now()
			err = t.sendOn(c, p)
			if time.Since(began) > maxRedial {
				pause = minRedial
			}
		}
		if p.ctx.Err() != nil {
			return
		}
		err = p.explainRefused(err)
		problem := describe(err)
		p.setDown(problem)
		t.memberLog.print(levelOf(err), "cannot reach a member", "peer", p.Name, "addr", p.Addr, "reason", problem)
		// The first part cannot be cut short, or two members that keep dropping
		// each other would spin.
		sleep(p.ctx, minRedial, nil)
		sleep(p.ctx, pause-minRedial-rand.N(pause/4), p.redial)
	}
}

func sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) {
	select {
	case <-time.After(d):
	case <-wake:
	case <-ctx.Done():
	}
}

// find resolves a member's address afresh, and tries each result.
func (t *Transport) find(p *peer) (*conn, error) {
	if t.isolated.Load() {
		return nil, errIsolated
	}
	routes, err := t.resolve(p)
	t.checkReachable(p, routes)
	for _, route := range routes {
		c, failure := t.dial(p.ctx, p, route, kindFrames)
		if failure == nil {
			return c, nil
		}
		if err == nil || isRefusal(failure) {
			err = failure
		}
	}
	return nil, err
}

// resolve returns at least one route, or an error.
func (t *Transport) resolve(p *peer) ([]netip.AddrPort, error) {
	if literal, err := netip.ParseAddrPort(p.Addr); err == nil {
		return []netip.AddrPort{literal}, nil
	}
	host, service, err := net.SplitHostPort(p.Addr)
	if err != nil {
		return nil, refusal{err}
	}
	ctx, cancel := context.WithTimeout(p.ctx, resolveTimeout)
	defer cancel()
	port, err := net.DefaultResolver.LookupPort(ctx, "tcp", service)
	if err != nil {
		return nil, refusal{err}
	}
	ips, err := t.cfg.lookup(ctx, "ip", host)
	if len(ips) == 0 {
		return nil, unresolved(host, err)
	}
	routes := make([]netip.AddrPort, len(ips))
	for i, ip := range ips {
		routes[i] = netip.AddrPortFrom(ip.Unmap(), uint16(port))
	}
	return routes, nil
}

// connectTCP leaves TCP_NODELAY to Go, which sets it.
func connectTCP(ctx context.Context, route netip.AddrPort) (*net.TCPConn, error) {
	dialer := net.Dialer{Timeout: connectTimeout, KeepAlive: -1}
	return dialer.DialTCP(ctx, "tcp", netip.AddrPort{}, route)
}

// dial connects and shakes hands.
func (t *Transport) dial(ctx context.Context, p *peer, route netip.AddrPort, k kind) (*conn, error) {
	tcp, err := t.cfg.connect(ctx, route)
	if err != nil {
		return nil, err
	}
	c := t.track(tcp, false)
	defer context.AfterFunc(ctx, func() { _ = c.close(ctx.Err()) })()
	if err := t.introduce(c, p, k); err != nil {
		return nil, t.release(c, err)
	}
	return c, nil
}

// sendOn feeds a connection from the queue until it breaks, and says why it did.
func (t *Transport) sendOn(c *conn, p *peer) error {
	c.socket.watch()
	w := newFrameWriter(c)
	var listening sync.WaitGroup
	listening.Go(func() { _ = c.close(hearPulses(c, p)) })

	p.queue.reset(true)
	p.setUp(c)
	t.memberLog.print(slog.LevelInfo, "connected to a member", "peer", p.Name, "addr", p.Addr)
	t.cfg.Link(p.Name, true)

	err := lost{t.release(c, drain(c, &p.queue, w))}
	p.queue.reset(false)
	p.setDown(describe(err))
	listening.Wait()
	t.cfg.Link(p.Name, false)
	return err
}

// hearPulses fails when the receiver falls silent. Writes alone cannot tell: they
// succeed into a black hole until the kernel's buffer is full, and they block on
// a healthy receiver that is only slow.
func hearPulses(c *conn, p *peer) error {
	for b := make([]byte, 16); ; p.notePulse() {
		c.socket.alive()
		if _, err := c.stream.Read(b); err != nil {
			return err
		}
	}
}

func drain(c *conn, q *queue, w *frameWriter) error {
	ticker := time.NewTicker(pulseInterval)
	defer ticker.Stop()
	var frames []*Frame
	for idle := true; ; {
		select {
		case <-c.closed:
			return c.cause
		case <-ticker.C:
			if idle {
				q.push(NewFrame()) // an empty frame tells the receiver that we are still here
			}
			idle = true
		case <-q.ready:
			frames = q.take(frames)
			for rest := frames; len(rest) > 0; {
				count, size, err := w.write(rest)
				if err != nil {
					return err
				}
				clear(rest[:count])
				q.written(count, size)
				rest, idle = rest[count:], idle && size == 0
			}
		}
	}
}
