package main

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// The window keeps the newest of the history. The store keeps more.
const (
	maxRoomLines = 2000
	maxRooms     = 100
)

type room struct {
	lines   []line // a notice is one with no member
	unread  int
	touched uint64 // the serial of the newest line
}

// transcript is the display behind one pane of the window.
type transcript struct {
	changed chan<- struct{}

	mu      sync.Mutex
	rooms   map[string]*room
	current string
	serial  uint64
}

func newTranscript(current string, changed chan<- struct{}) *transcript {
	return &transcript{changed: changed, current: current, rooms: map[string]*room{current: {}}}
}

func (t *transcript) show(l line) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.append(l)
	if l.room != t.current && l.age != earlier {
		r.unread++
	}
}

// notice goes to the room that is being looked at.
func (t *transcript) notice(text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.append(line{room: t.current, text: text, at: time.Now()})
}

// refresh never waits: a flood of lines costs one redraw.
func (t *transcript) refresh() {
	select {
	case t.changed <- struct{}{}:
	default:
	}
}

func (t *transcript) append(l line) *room {
	r := t.open(l.room)
	t.serial++
	r.lines, r.touched = append(r.lines, l), t.serial
	if len(r.lines) > maxRoomLines {
		r.lines = r.lines[1:]
	}
	t.refresh()
	return r
}

// open returns a room, making space for a new one by forgetting the quietest.
func (t *transcript) open(name string) *room {
	if r, ok := t.rooms[name]; ok {
		return r
	}
	if len(t.rooms) == maxRooms {
		quietest, touched := "", t.serial+1
		for other, r := range t.rooms {
			if other != t.current && r.touched < touched {
				quietest, touched = other, r.touched
			}
		}
		delete(t.rooms, quietest)
	}
	t.rooms[name] = &room{}
	return t.rooms[name]
}

func (t *transcript) enter(name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.open(name).unread = 0
	t.current = name
}

type roomTab struct {
	name   string
	unread int
}

// snapshot returns the rooms in order, and the lines of the current one. Lines
// are only ever appended, so the slice stays valid.
func (t *transcript) snapshot() (tabs []roomTab, lines []line) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(t.rooms)) {
		tabs = append(tabs, roomTab{name, t.rooms[name].unread})
	}
	return tabs, t.rooms[t.current].lines
}
