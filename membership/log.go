package membership

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/urbcast/urbcast/internal/textio"
)

const warnInterval = time.Minute

// swimLog turns memberlist's lines and events into slog records.
type swimLog struct {
	log  *slog.Logger
	self string

	mu      sync.Mutex
	stopped bool // memberlist's timers outlive its Shutdown
	warned  map[string]time.Time
}

// Write takes one of memberlist's lines. Its warnings and errors mostly report
// the failures that it exists to detect, several times a second, so only the few
// that call for an operator keep their level.
func (l *swimLog) Write(p []byte) (int, error) {
	line := strings.TrimSpace(string(p))
	if _, text, ok := strings.Cut(line, "memberlist: "); ok {
		line = text
	}
	switch {
	case strings.Contains(line, "but UDP probes failed"):
		l.warn("a member answers on TCP but not on UDP: check that its port is open for both", line)
	case strings.HasPrefix(line, "Decrypt packet failed"):
		l.warn("a probe was sent under a key that this member does not have", line)
	default:
		l.debug(line)
	}
	return len(p), nil
}

func (l *swimLog) debug(line string) { l.print(slog.LevelDebug, "memberlist", "detail", line) }

func (l *swimLog) warn(message, line string) {
	l.mu.Lock()
	due := time.Since(l.warned[message]) > warnInterval
	if due {
		l.warned[message] = time.Now()
	}
	l.mu.Unlock()
	if due {
		l.print(slog.LevelWarn, message, "detail", line)
	}
}

func (l *swimLog) print(level slog.Level, message, key, value string) {
	if !l.log.Enabled(context.Background(), level) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stopped {
		l.log.Log(context.Background(), level, message, key, textio.Printable(value))
	}
}

func (l *swimLog) stop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stopped = true
}

// The events come with memberlist's lock held, so they must not call it.

func (l *swimLog) NotifyJoin(node *memberlist.Node) {
	if node.Name != l.self {
		l.print(slog.LevelInfo, "a member is trusted", "peer", node.Name)
	}
}

func (l *swimLog) NotifyLeave(node *memberlist.Node) {
	l.print(slog.LevelWarn, "a member is no longer trusted", "peer", node.Name)
}

func (*swimLog) NotifyUpdate(*memberlist.Node) {}
