package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/urbcast/urbcast/internal/textio"
)

// lost is the end of a connection that had worked.
type lost struct{ error }

func isRefusal(err error) bool {
	_, ok := errors.AsType[refusal](err)
	return ok
}

func levelOf(err error) slog.Level {
	if isRefusal(err) {
		return slog.LevelWarn
	}
	return slog.LevelInfo
}

func unresolved(host string, err error) error {
	reason := "no address"
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		reason = dns.Err[strings.LastIndex(dns.Err, ":")+1:] // what precedes it names ports
	}
	return refuse("the name %q does not resolve: %s", host, strings.TrimSpace(reason))
}

// describe words an error for an operator. It leaves out local ports, so that
// the same trouble reads the same each time.
func describe(err error) string {
	if l, ok := errors.AsType[lost](err); ok {
		return "connection lost: " + describe(l.error)
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok && !errno.Timeout() {
		return errno.Error()
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return "no answer in time"
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return "closed by the other end"
	}
	return textio.Printable(err.Error())
}

// quietLog prints a line once per window, and few lines in all.
type quietLog struct {
	log *slog.Logger

	mu    sync.Mutex
	since time.Time
	seen  map[string]bool
}

func (q *quietLog) print(level slog.Level, message string, attrs ...any) {
	if q.log.Enabled(context.Background(), level) && q.first(message+fmt.Sprintln(attrs...), time.Now()) {
		q.log.Log(context.Background(), level, message, attrs...)
	}
}

func (q *quietLog) first(line string, now time.Time) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if now.Sub(q.since) > logWindow {
		q.since, q.seen = now, map[string]bool{}
	}
	if q.seen[line] || len(q.seen) >= maxLinesPerWindow {
		return false
	}
	q.seen[line] = true
	return true
}
