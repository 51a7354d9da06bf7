package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/examples/chat/chatpb"
)

// age says when a line reached this member's user.
type age uint8

const (
	live    age = iota
	earlier     // shown in an earlier run
	missed      // said while this member was stopped or cut off
)

// line is something said, with every string safe to print.
type line struct {
	member, nick, room, text string
	at                       time.Time
	age                      age
}

func newLine(member string, said *chatpb.Line, at time.Time) line {
	return line{
		member: member, at: at, nick: clip(said.GetNick(), maxName),
		room: clip(said.GetRoom(), 4*maxName), text: clip(said.GetText(), maxText),
	}
}

// author always holds the member's name, so that no nick can pass for another member.
func (l line) author() string {
	if l.nick == "" || l.nick == l.member {
		return l.member
	}
	return fmt.Sprintf("%s (%s)", l.member, l.nick)
}

// display is where a client's events go. Several goroutines call it.
type display interface {
	show(line)
	notice(text string)
	// refresh says that the presence or the outbox has changed.
	refresh()
}

// client is one member of the chat. It is the chatpb.ChatHandler of its peer.
type client struct {
	peer     *actors.Peer
	consumer *actors.Consumer
	display  display
	outbox   *outbox
	presence *presence
	seen     *bookmark

	stop    context.CancelFunc
	workers sync.WaitGroup
}

func join(ctx context.Context, config actors.Config, display display) (*client, error) {
	// Causal order is what keeps a reply behind its question on every screen.
	config.Cluster, config.Order = clusterName, actors.Causal
	// A log on standard error would tear the window, so the worst of it becomes notices.
	config.Logger = slog.New(slog.NewTextHandler(noticeWriter{display}, &slog.HandlerOptions{Level: slog.LevelError}))
	peer, err := actors.Start(ctx, config)
	if err != nil {
		return nil, err
	}
	c := &client{
		peer: peer, display: display, seen: openBookmark(config.Dir),
		outbox: newOutbox(chatpb.NewChatBroadcaster(peer), display), presence: newPresence(peer.Status()),
	}
	// The consumer has no name, so each start replays the history into an empty screen.
	c.consumer, err = chatpb.SpawnChat(peer, c, actors.ConsumerOptions{OnSkip: func(skip actors.Skip) {
		display.notice(fmt.Sprintf("%s sent something that this version cannot show", skip.ID.Origin))
	}})
	if err != nil {
		return nil, errors.Join(err, peer.Close())
	}
	ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	c.workers.Go(func() { c.outbox.send(ctx) })
	c.workers.Go(func() { c.outbox.confirm(ctx) })
	c.workers.Go(func() { c.watch(ctx) })
	return c, nil
}

// Say implements chatpb.ChatHandler.
func (c *client) Say(d *actors.Delivery, said *chatpb.Line) {
	l := newLine(d.ID.Origin, said, d.Time)
	mine := l.member == c.peer.Name()
	switch fresh := c.seen.pass(d.ID); {
	case mine && c.outbox.remove(said.GetToken()):
	case mine || !fresh:
		l.age = earlier
	case c.presence.wasAway(d.Time):
		l.age = missed
	}
	c.display.show(l)
}

// OnGap implements chatpb.ChatHandler.
func (c *client) OnGap(_ *actors.Delivery, gap actors.Gap) {
	c.display.notice(fmt.Sprintf("%d lines from %s are no longer in the history", gap.To-gap.From+1, gap.Origin))
}

// watch follows the peer's status, which costs the group no message.
func (c *client) watch(ctx context.Context) {
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		notices, changed := c.presence.update(c.peer.Status(), time.Now())
		for _, notice := range notices {
			c.display.notice(notice)
		}
		if changed {
			c.display.refresh()
		}
		_ = c.seen.save() // tried again at the next tick, and reported by leave
	}
}

// leave stops the member. Its error lists the lines that were not delivered.
func (c *client) leave() error {
	c.stop()
	c.workers.Wait()
	return errors.Join(c.peer.Close(), c.seen.save(), c.outbox.undelivered())
}

// noticeWriter takes log records, one to a call.
type noticeWriter struct{ display display }

func (w noticeWriter) Write(record []byte) (int, error) {
	w.display.notice(clip(string(record[:len(record)-1]), maxText))
	return len(record), nil
}
