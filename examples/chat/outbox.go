package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/examples/chat/chatpb"
)

// maxPending bounds the lines that are written and not yet delivered.
const maxPending = 256

type pendingLine struct {
	*chatpb.Line
	written  time.Time
	accepted bool // by the peer, which may deliver it even after a restart
	receipt  actors.Receipt
}

// outbox holds the user's lines until they are delivered, and sends them in order.
type outbox struct {
	chat    *chatpb.ChatBroadcaster
	display display

	slots    chan struct{} // one for each line held
	unsent   chan *pendingLine
	inFlight chan *pendingLine

	mu    sync.Mutex
	lines []*pendingLine
	lost  int // lines whose outcome is unknown
}

func newOutbox(chat *chatpb.ChatBroadcaster, display display) *outbox {
	return &outbox{
		chat: chat, display: display, slots: make(chan struct{}, maxPending),
		unsent: make(chan *pendingLine, maxPending), inFlight: make(chan *pendingLine, maxPending),
	}
}

// add queues a line. It waits while the outbox is full.
func (o *outbox) add(ctx context.Context, said *chatpb.Line) error {
	select {
	case o.slots <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	said.Token = rand.Uint64()
	p := &pendingLine{Line: said, written: time.Now()}
	o.mu.Lock()
	o.lines = append(o.lines, p)
	o.mu.Unlock()
	o.unsent <- p
	return nil
}

func (o *outbox) size() int { return len(o.slots) }

// send broadcasts each line. A line that was not accepted will never be
// delivered, so trying it again cannot say it twice.
func (o *outbox) send(ctx context.Context) {
	for p := range until(ctx, o.unsent) {
		receipt, err := o.chat.SayAsync(ctx, p.Line)
		for ; err != nil; receipt, err = o.chat.SayAsync(ctx, p.Line) {
			select {
			case <-ctx.Done():
				return
			case <-time.After(100 * time.Millisecond):
			}
		}
		o.mu.Lock()
		p.accepted, p.receipt = true, receipt
		o.mu.Unlock()
		select {
		case o.inFlight <- p:
		case <-ctx.Done():
		}
	}
}

// confirm gives up the lines whose outcome is unknown: sending one again could say it twice.
func (o *outbox) confirm(ctx context.Context) {
	for p := range until(ctx, o.inFlight) {
		if _, err := p.receipt.Wait(ctx); err != nil && ctx.Err() == nil && o.remove(p.GetToken()) {
			o.mu.Lock()
			o.lost++
			o.mu.Unlock()
			o.display.notice("this line may not have been delivered: " + harmless(p.GetText()))
		}
	}
}

// until yields what arrives on a channel until ctx ends.
func until(ctx context.Context, lines <-chan *pendingLine) func(yield func(*pendingLine) bool) {
	return func(yield func(*pendingLine) bool) {
		for ctx.Err() == nil {
			select {
			case p := <-lines:
				if !yield(p) {
					return
				}
			case <-ctx.Done():
			}
		}
	}
}

// remove reports whether the line was pending.
func (o *outbox) remove(token uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	i := slices.IndexFunc(o.lines, func(p *pendingLine) bool { return p.GetToken() == token })
	if i < 0 {
		return false
	}
	o.lines = slices.Delete(o.lines, i, i+1)
	<-o.slots
	return true
}

// pending returns the lines that are not delivered yet, as member's.
func (o *outbox) pending(member string) []line {
	o.mu.Lock()
	defer o.mu.Unlock()
	var lines []line
	for _, p := range o.lines {
		lines = append(lines, newLine(member, p.Line, p.written))
	}
	return lines
}

// undelivered hands back the user's words, if any did not get through.
func (o *outbox) undelivered() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.lines)+o.lost == 0 {
		return nil
	}
	var report strings.Builder
	fmt.Fprintf(&report, "lines not delivered: %d", len(o.lines)+o.lost)
	for _, p := range o.lines {
		state := "not sent"
		if p.accepted {
			state = "may still arrive"
		}
		fmt.Fprintf(&report, "\n  %s: #%s %s", state, p.GetRoom(), harmless(p.GetText()))
	}
	return errors.New(report.String())
}
