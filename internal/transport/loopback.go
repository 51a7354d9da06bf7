package transport

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/urbcast/urbcast/internal/textio"
)

// explainHidden words the trouble of a member whose own entry in the list has
// put it on loopback, as a host's name does on Debian. Otherwise it returns "".
func explainHidden(entry string, bound *net.TCPAddr) string {
	if !bound.IP.IsLoopback() {
		return ""
	}
	return fmt.Sprintf("it cannot reach us: our own address %s is %s here, so we listen on loopback only: give --listen :%d, or correct /etc/hosts or the member list",
		textio.Printable(entry), bound.IP, bound.Port)
}

// checkReachable notes whether a member is on another host while we are hidden.
func (t *Transport) checkReachable(p *peer, routes []netip.AddrPort) {
	if t.hidden == "" || len(routes) == 0 {
		return
	}
	problem := ""
	if !slices.ContainsFunc(routes, func(route netip.AddrPort) bool { return route.Addr().IsLoopback() }) {
		problem = t.hidden
	}
	p.mu.Lock()
	p.cannotCall = problem
	p.mu.Unlock()
	if problem != "" && p.incoming.Load() == nil {
		t.memberLog.print(slog.LevelWarn, "a member is on another host", "peer", p.Name, "reason", problem)
	}
}

// explainRefused is the same trouble seen from outside: the member runs, yet
// nothing listens at its address.
func (p *peer) explainRefused(err error) error {
	if c := p.incoming.Load(); c != nil && errors.Is(err, syscall.ECONNREFUSED) {
		return refuse("connection refused, though it connects to us from %s: it listens elsewhere, as it does if its name is 127.0.1.1 in its own /etc/hosts: give it --listen, or correct its address here",
			c.remote().Addr())
	}
	return err
}
