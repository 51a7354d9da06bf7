package main

import (
	"fmt"
	"image/color"
	"slices"
	"strings"
	"time"

	tea "charm.land/bubbletea/v2"
	"charm.land/lipgloss/v2"
	"github.com/charmbracelet/x/ansi"
)

const (
	pendingMark   = "…"
	deliveredMark = "✓"
)

// The styles use the terminal's own sixteen colours, so they suit light and dark themes.
var (
	bold   = lipgloss.NewStyle().Bold(true)
	faint  = lipgloss.NewStyle().Faint(true)
	green  = lipgloss.NewStyle().Foreground(lipgloss.Green)
	yellow = lipgloss.NewStyle().Foreground(lipgloss.Yellow)
	alarm  = lipgloss.NewStyle().Foreground(lipgloss.Red).Reverse(true).Bold(true)
)

// inner is the width inside the border and the padding.
func (p *pane) inner() int { return p.width - 4 }

// memberStyle gives a member the same colour on every screen.
func (p *pane) memberStyle(name string) lipgloss.Style {
	palette := []color.Color{lipgloss.Cyan, lipgloss.Magenta, lipgloss.Blue, lipgloss.Green, lipgloss.Yellow, lipgloss.Red}
	rank := 0
	for _, m := range p.config.Members {
		if m.Name < name {
			rank++
		}
	}
	return bold.Foreground(palette[rank%len(palette)])
}

func (p *pane) cursor(left int) *tea.Cursor {
	cursor := p.input.Cursor()
	if cursor != nil {
		cursor.X, cursor.Y = left+2+min(cursor.X, p.inner()-1), p.height-2
		cursor.Color = nil
	}
	return cursor
}

func (p *pane) view(focused bool) string {
	tabs, lines := p.transcript.snapshot()
	var group roster
	var pending []line
	if p.client != nil {
		group = p.client.presence.roster()
		pending = slices.DeleteFunc(p.client.outbox.pending(p.config.Name), func(l line) bool { return l.room != p.voice.room })
	}
	edge := faint
	if focused {
		edge = p.memberStyle(p.config.Name).UnsetBold()
	}
	rule := func(left, title, right string) string {
		title = ansi.Truncate(title, p.width-3, "…")
		return edge.Render(left+"─") + title + edge.Render(strings.Repeat("─", p.width-3-ansi.StringWidth(title))+right)
	}
	rows := []string{rule("╭", p.memberStyle(p.config.Name).Render(" "+p.config.Name+" "), "╮")}
	add := func(texts ...string) {
		for _, text := range texts {
			text = ansi.Truncate(text, p.inner(), "…")
			rows = append(rows, edge.Render("│ ")+text+strings.Repeat(" ", max(0, p.inner()-ansi.StringWidth(text)))+edge.Render(" │"))
		}
	}

	const frame = 7 // the rows that are neither conversation nor banner
	banner := p.banner(group)
	banner = banner[:min(len(banner), p.height-frame-1)]
	add(p.tabLine(tabs), rosterLine(group))
	rows = append(rows, rule("├", "", "┤"))
	add(p.conversation(lines, pending, p.height-frame-len(banner))...)
	add(banner...)
	older := ""
	if p.scroll > 0 {
		older = yellow.Render(" ↓ more below ")
	}
	rows = append(rows, rule("├", older, "┤"))
	p.input.Placeholder = "say something in #" + p.voice.room
	add(p.input.View())
	return strings.Join(append(rows, rule("╰", "", "╯")), "\n")
}

// tabLine drops rooms from the left until the current one fits.
func (p *pane) tabLine(tabs []roomTab) string {
	var labels []string
	for _, tab := range tabs {
		switch label := "#" + tab.name; {
		case tab.name == p.voice.room:
			labels = append(labels, bold.Render(label))
			for len(labels) > 1 && ansi.StringWidth(strings.Join(labels, "  ")) > p.inner() {
				labels = labels[1:]
			}
		case tab.unread > 0:
			labels = append(labels, yellow.Render(fmt.Sprintf("%s (%d)", label, tab.unread)))
		default:
			labels = append(labels, faint.Render(label))
		}
	}
	return strings.Join(labels, "  ")
}

func rosterLine(group roster) string {
	var labels []string
	for _, who := range group.people {
		if who.online {
			labels = append(labels, green.Render("●")+" "+who.name)
		} else {
			labels = append(labels, faint.Render("○ "+who.name))
		}
	}
	return strings.Join(labels, " ")
}

func (p *pane) banner(group roster) []string {
	switch {
	case p.client == nil:
		return wrap(yellow.Reverse(true).Width(p.inner()), "Stopped. ctrl+x starts it.", p.inner())
	case group.reach == connecting:
		return wrap(faint, "Connecting…", p.inner())
	case group.reach == cutOff:
		return wrap(alarm.Width(p.inner()), "Cut off from the group. Your lines wait here until it is back.", p.inner())
	}
	return nil
}

// conversation returns exactly height rows. It lays out only the lines that it needs, from the newest back.
func (p *pane) conversation(lines, pending []line, height int) []string {
	var rows []string // newest first
	push := func(more []string) {
		slices.Reverse(more)
		rows = append(rows, more...)
	}
	for _, l := range slices.Backward(pending) {
		push(p.lineRows(l, yellow.Render(pendingMark), faint))
	}
	for i := len(lines) - 1; i >= 0 && len(rows) < height+p.scroll; i-- {
		switch l := lines[i]; l.member {
		case "":
			push(wrap(faint.Italic(true), "· "+l.text, p.inner()))
		case p.config.Name:
			push(p.lineRows(l, green.Render(deliveredMark), lipgloss.NewStyle()))
		default:
			push(p.lineRows(l, "", lipgloss.NewStyle()))
		}
		push(p.dividers(lines[:i], lines[i]))
	}
	p.scroll = min(p.scroll, max(0, len(rows)-height))
	rows = rows[p.scroll:min(len(rows), p.scroll+height)]
	slices.Reverse(rows)
	return append(rows, make([]string, height-len(rows))...)
}

// dividers returns what stands between l and the lines before it.
func (p *pane) dividers(before []line, l line) (rows []string) {
	if l.member == "" {
		return nil
	}
	previous := line{at: time.Now()}
	for _, other := range slices.Backward(before) {
		if other.member != "" {
			previous = other
			break
		}
	}
	divider := func(style lipgloss.Style, text string) {
		rows = append(rows, style.Render(lipgloss.PlaceHorizontal(p.inner(), lipgloss.Center, " "+text+" ", lipgloss.WithWhitespaceChars("─"))))
	}
	const day = "Mon 2 Jan 2006"
	if date := l.at.Local().Format(day); date != previous.at.Local().Format(day) {
		divider(faint, date)
	}
	switch {
	case l.age == missed && previous.age != missed:
		divider(yellow, "while you were away")
	case l.age == live && previous.age == missed:
		divider(faint, "since you are back")
	}
	return rows
}

func (p *pane) lineRows(l line, mark string, style lipgloss.Style) []string {
	stamp, indent := faint.Render(l.at.Local().Format("15:04"))+" ", strings.Repeat(" ", len("15:04 "))
	if p.inner() < 32 {
		stamp, indent = "", ""
	}
	// The indent keeps a wrapped row from passing for a line of someone else's.
	indent += "  "
	text := p.memberStyle(l.member).Render(l.author()) + " " + style.Render(l.text)
	if mark != "" {
		text += " " + mark
	}
	rows := strings.Split(lipgloss.Wrap(text, p.inner()-len(indent), ""), "\n")
	for i := range rows {
		rows[i], stamp = stamp+rows[i], indent
	}
	return rows
}

func wrap(style lipgloss.Style, text string, width int) []string {
	rows := strings.Split(ansi.Wrap(text, width, ""), "\n")
	for i, row := range rows {
		rows[i] = style.Render(row)
	}
	return rows
}

// keyLine shows pairs of a key and what it does.
func keyLine(pairs []string, width int) string {
	var parts []string
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] == "" {
			parts = append(parts, pair[0])
		} else {
			parts = append(parts, pair[0]+" "+faint.Render(pair[1]))
		}
	}
	return ansi.Truncate(" "+strings.Join(parts, "  "), width, "…")
}
