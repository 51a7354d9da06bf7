package main

import (
	"context"
	"errors"
	"time"

	tea "charm.land/bubbletea/v2"
	"charm.land/lipgloss/v2"

	"github.com/urbcast/urbcast/actors"
)

// minPaneWidth is the least at which the demo shows its members side by side.
const minPaneWidth = 26

// changedMsg says that some pane has news.
type changedMsg struct{}

// window is the Bubble Tea model: one pane, or in the demo one for each member.
type window struct {
	ctx           context.Context
	panes         []*pane
	focus         int
	width, height int
	changed       chan struct{}
}

func runWindow(ctx context.Context, configs []actors.Config, voice speaker) (err error) {
	w := &window{ctx: ctx, changed: make(chan struct{}, 1)}
	defer func() {
		// A line typed just before quitting is usually a moment from delivery.
		deadline := time.Now().Add(time.Second)
		for _, p := range w.panes {
			for p.client != nil && p.client.outbox.size() > 0 && time.Now().Before(deadline) {
				time.Sleep(10 * time.Millisecond)
			}
		}
		for _, p := range w.panes {
			err = errors.Join(err, p.stop())
		}
	}()
	for _, config := range configs {
		p := newPane(config, voice, w.changed)
		if err := p.start(ctx); err != nil {
			return err
		}
		w.panes, voice.nick = append(w.panes, p), ""
	}
	if w.demo() {
		w.panes[0].transcript.notice("These are three real members. Say something, stop one with ctrl+x, talk on without it, then start it again. Stop two, and the third is cut off.")
	}
	_, err = tea.NewProgram(w, tea.WithContext(ctx), tea.WithoutSignalHandler()).Run()
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (w *window) demo() bool { return len(w.panes) > 1 }

// Init implements tea.Model.
func (w *window) Init() tea.Cmd { return w.awaitChange }

func (w *window) awaitChange() tea.Msg {
	<-w.changed
	time.Sleep(15 * time.Millisecond) // a replay need not be drawn line by line
	return changedMsg{}
}

// Update implements tea.Model.
func (w *window) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	p := w.panes[w.focus]
	switch msg := msg.(type) {
	case changedMsg:
		return w, w.awaitChange
	case tea.WindowSizeMsg:
		w.width, w.height = msg.Width, msg.Height
		for _, p := range w.panes {
			p.resize(w.paneWidth(), w.height-1)
		}
		return w, nil
	case tea.KeyPressMsg:
		switch key := msg.String(); {
		case key == "ctrl+c":
			return w, tea.Quit
		case key == "tab" && w.demo():
			w.focus = (w.focus + 1) % len(w.panes)
			return w, nil
		case key == "shift+tab" && w.demo():
			w.focus = (w.focus + len(w.panes) - 1) % len(w.panes)
			return w, nil
		case key == "ctrl+x" && w.demo():
			p.toggle(w.ctx)
			return w, nil
		}
	}
	return w, p.update(w.ctx, msg)
}

func (w *window) sideBySide() bool { return w.width >= len(w.panes)*minPaneWidth }

func (w *window) paneWidth() int {
	if w.sideBySide() {
		return w.width / len(w.panes)
	}
	return w.width
}

// View implements tea.Model.
func (w *window) View() tea.View {
	view := tea.View{AltScreen: true, Content: "The window is too small."}
	if w.width < 20 || w.height < 10 {
		return view
	}
	var columns []string
	for i, p := range w.panes {
		if i == w.focus {
			view.Cursor = p.cursor(len(columns) * w.paneWidth())
		}
		if i == w.focus || w.sideBySide() {
			columns = append(columns, p.view(i == w.focus))
		}
	}
	keys := []string{"ctrl+n", "next room", "pgup", "scroll", "/help", "", "ctrl+c", "quit"}
	if w.demo() {
		keys = []string{"tab", "next member", "ctrl+x", "stop/start", "ctrl+n", "next room", "/help", "", "ctrl+c", "quit"}
	}
	view.Content = lipgloss.JoinHorizontal(lipgloss.Top, columns...) + "\n" + keyLine(keys, w.width)
	return view
}
