package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"charm.land/bubbles/v2/textinput"
	tea "charm.land/bubbletea/v2"

	"github.com/urbcast/urbcast/actors"
)

const help = "/join ROOM enters or makes a room. /nick NAME adds a name. /who lists the group. /quit leaves. " +
	"ctrl+n and ctrl+p change rooms; pgup and pgdown scroll. A line is marked " + pendingMark + " until a majority has stored it, then " + deliveredMark + "."

// pane is one member's part of the window.
type pane struct {
	config     actors.Config
	client     *client // nil while the demo has it stopped
	transcript *transcript
	changed    chan<- struct{}
	voice      speaker
	input      textinput.Model

	width, height int
	scroll        int // rows above the newest
}

func newPane(config actors.Config, voice speaker, changed chan<- struct{}) *pane {
	input := textinput.New()
	input.Prompt = "› "
	input.SetVirtualCursor(false)
	input.Focus()
	return &pane{config: config, voice: voice, changed: changed, input: input}
}

// start begins with an empty screen, as a new process would: all that appears comes from the store and the group.
func (p *pane) start(ctx context.Context) error {
	fresh := newTranscript(p.voice.room, p.changed)
	c, err := join(ctx, p.config, fresh)
	if err == nil {
		p.client, p.transcript, p.scroll = c, fresh, 0
	}
	return err
}

func (p *pane) stop() error {
	c := p.client
	if p.client = nil; c == nil {
		return nil
	}
	return c.leave()
}

func (p *pane) toggle(ctx context.Context) {
	if p.client == nil {
		p.report(p.start(ctx))
	} else {
		p.report(p.stop())
	}
}

func (p *pane) report(err error) {
	if err == nil {
		return
	}
	for text := range strings.SplitSeq(err.Error(), "\n") {
		p.transcript.notice(harmless(text))
	}
}

func (p *pane) resize(width, height int) {
	p.width, p.height = width, height
	p.input.SetWidth(max(1, p.inner()-3))
	p.input.SetCursor(p.input.Position()) // scrolls the text to the new width
}

func (p *pane) update(ctx context.Context, msg tea.Msg) (cmd tea.Cmd) {
	key := ""
	if press, ok := msg.(tea.KeyPressMsg); ok {
		key = press.String()
	}
	switch key {
	case "enter":
		if strings.TrimSpace(p.input.Value()) == "/quit" {
			return tea.Quit
		}
		// What is refused stays in the input, to be mended.
		err := p.submit(ctx, p.input.Value())
		if p.report(err); err == nil {
			p.input.Reset()
		}
		p.scroll = 0
	case "ctrl+n", "tab":
		p.nextRoom(1)
	case "ctrl+p", "shift+tab":
		p.nextRoom(-1)
	case "pgup":
		p.scroll += p.height / 2
	case "pgdown":
		p.scroll = max(0, p.scroll-p.height/2)
	case "up":
		p.scroll++
	case "down":
		p.scroll = max(0, p.scroll-1)
	default:
		p.input, cmd = p.input.Update(msg)
	}
	return cmd
}

func (p *pane) nextRoom(step int) {
	tabs, _ := p.transcript.snapshot()
	i := slices.IndexFunc(tabs, func(tab roomTab) bool { return tab.name == p.voice.room })
	p.voice.room, p.scroll = tabs[(i+step+len(tabs))%len(tabs)].name, 0
	p.transcript.enter(p.voice.room)
}

func (p *pane) submit(ctx context.Context, text string) error {
	switch command, argument := splitCommand(text); {
	case strings.TrimSpace(text) == "":
	case command == "/help":
		p.transcript.notice(help)
	case command == "/join":
		err := p.voice.setRoom(argument)
		p.transcript.enter(p.voice.room)
		return err
	case command == "/nick":
		if err := p.voice.setNick(argument); err != nil {
			return err
		}
		p.transcript.notice("you are " + line{member: p.config.Name, nick: harmless(argument)}.author())
	case p.client == nil:
		return errors.New("this member is stopped: ctrl+x starts it")
	case command == "/who":
		p.transcript.notice(p.client.presence.roster().String())
	case strings.HasPrefix(command, "/"):
		return fmt.Errorf("%s is no command: see /help, or put a space first to say it", command)
	case p.client.outbox.size() == maxPending:
		return fmt.Errorf("%d lines are waiting already", maxPending)
	default:
		said, err := p.voice.line(strings.TrimSpace(text))
		if err != nil {
			return err
		}
		return p.client.outbox.add(ctx, said)
	}
	return nil
}
