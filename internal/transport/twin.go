package transport

import (
	"fmt"
	"time"
)

// twin is a second process with a member's name. The member is the one that
// answers at the listed address. If both were let in, each would keep replacing
// the other's connection.
type twin struct {
	instance instance
	problem  string
	seen     time.Time
}

// reachesOtherThan reports whether the link is up, and ends at another instance.
func (l linkState) reachesOtherThan(i instance) bool { return l.conn != nil && l.conn.instance != i }

// refuseTwin returns an error if the caller on c is not the member, but runs
// beside it.
func (p *peer) refuseTwin(c *conn, caller instance) error {
	link := p.state()
	if !link.reachesOtherThan(caller) {
		return nil
	}
	if !p.knowsTwin(caller) && !p.lives(link.conn, c.closed) {
		return nil // the member has restarted, and the link had not noticed
	}
	problem := fmt.Sprintf("two processes have the name %q: the one at its address, and one that calls from %s and is refused: stop or rename that one",
		p.Name, c.remote().Addr())
	p.mu.Lock()
	defer p.mu.Unlock()
	p.twin = twin{caller, problem, time.Now()}
	return refuse("%s", problem)
}

func (p *peer) knowsTwin(i instance) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.twin.instance == i && time.Since(p.twin.seen) < twinMemory
}

// lives waits until the other end of our link proves to be there, or the link
// ends. It takes two pulses, as the first may have been under way.
func (p *peer) lives(link *conn, cancel <-chan struct{}) bool {
	for range 2 {
		select {
		case <-p.state().nextPulse:
		case <-link.closed:
			return false
		case <-cancel:
			return false
		}
	}
	return true
}
