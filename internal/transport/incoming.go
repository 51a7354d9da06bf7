package transport

import (
	"bufio"
	"errors"
	"log/slog"
	"sync"
	"time"
)

func (t *Transport) acceptAll() {
	for t.ctx.Err() == nil {
		tcp, err := t.tcp.AcceptTCP()
		if err == nil {
			c := t.track(tcp, true)
			t.running.Go(func() { t.serve(c) })
		} else if t.ctx.Err() == nil { // out of file descriptors, most likely
			t.memberLog.print(slog.LevelWarn, "cannot accept a connection", "reason", describe(err))
			sleep(t.ctx, maxRedial, nil)
		}
	}
}

func (t *Transport) serve(c *conn) {
	k, err := t.answer(c)
	switch {
	case err != nil:
		err = t.release(c, err)
		level := slog.LevelWarn
		if !isRefusal(err) && !errors.Is(err, errCrowded) {
			level = slog.LevelDebug // a health check, or a dialler that gave up
		}
		t.strangerLog.print(level, "refused a connection", "from", c.remote().Addr().String(), "reason", describe(err))
	case k == kindSWIMStream:
		t.offerStream(c)
	default:
		signal(c.peer.redial) // it is back, so there is no point in waiting
		c.socket.watch()
		var pulsing sync.WaitGroup
		pulsing.Go(func() { sendPulses(c) })
		err = t.release(c, t.receiveOn(c))
		pulsing.Wait()
		c.peer.incoming.CompareAndSwap(c, nil)
		if isRefusal(err) {
			t.memberLog.print(slog.LevelWarn, "dropped a member's connection", "peer", c.peer.Name, "reason", describe(err))
		}
	}
}

// sendPulses has a goroutine of its own so that a blocked Receive does not look
// like a dead link.
func sendPulses(c *conn) {
	ticker := time.NewTicker(pulseInterval)
	defer ticker.Stop()
	for pulse := []byte{0}; ; {
		select {
		case <-c.closed:
			return
		case <-ticker.C:
			if _, err := c.stream.Write(pulse); err != nil {
				return // the reader still has frames to hand over before it sees this
			}
		}
	}
}

// receiveOn hands over frames, once the connection before has stopped doing so.
func (t *Transport) receiveOn(c *conn) error {
	select {
	case c.peer.turns.receive <- struct{}{}:
		defer func() { <-c.peer.turns.receive }()
	case <-c.closed:
		return c.cause
	}
	if c.secured() {
		c.socket.in = bufio.NewReaderSize(c.socket.Conn, cipherBuffer)
	}
	c.socket.onBulk = c.peer.excuseSilence
	for r := newFrameReader(c.stream); ; {
		frame, err := r.next()
		if err != nil {
			return err
		}
		select {
		case <-c.closed: // revoked with frames still in the buffer
			return c.cause
		default:
		}
		if len(frame) == 0 {
			continue
		}
		if err := t.cfg.Receive(c.peer.Name, frame); err != nil {
			return refusal{err}
		}
	}
}
