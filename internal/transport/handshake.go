package transport

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
)

func (t *Transport) hello(k kind, to string) hello {
	return hello{kind: k, instance: t.instance, cluster: t.cfg.Cluster, from: t.cfg.Name, to: to}
}

func (r *keyring) preamble() preamble { return preamble{version: wireVersion, secured: r.secured()} }

// secure swaps preambles and, with keys, starts TLS in the given role.
func (t *Transport) secure(c *conn, role func(net.Conn, *tls.Config) *tls.Conn) (keys sessionKeys, err error) {
	ring := t.keys.Load()
	if _, err := c.socket.Write(ring.preamble().append(nil)); err != nil {
		return keys, err
	}
	theirs, err := readPreamble(c.socket)
	if err != nil {
		return keys, err
	}
	if err := ring.preamble().match(theirs); err != nil || !ring.secured() {
		return keys, err
	}
	session := role(c.socket, ring.tlsConfig(&keys))
	c.stream = session
	err = session.Handshake()
	if errors.Is(err, errUnknownKey) {
		// Closing on unread bytes resets the connection, which can overtake the
		// alert that tells the other end why.
		_, _ = io.CopyN(io.Discard, c.socket, tlsRecord)
	}
	return keys, explainAlert(err)
}

// explainAlert recognises the other end's refusal of our identity. crypto/tls
// does not export the type of a received alert.
func explainAlert(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" && op.Err.Error() == "tls: bad certificate" {
		return refuse("wrong key: our primary key is not among its keys")
	}
	return err
}

// introduce is the dialling side of the handshake.
func (t *Transport) introduce(c *conn, p *peer, k kind) error {
	keys, err := t.secure(c, tls.Client)
	if err != nil {
		return err
	}
	if _, err := c.stream.Write(t.hello(k, p.Name).append(nil)); err != nil {
		return err
	}
	answer, err := readHello(c.stream)
	switch {
	case err != nil:
		return explainAlert(err) // in TLS 1.3 the client finishes before it is judged
	case answer.cluster != t.cfg.Cluster:
		return t.otherCluster(answer)
	case answer.from != p.Name:
		return refuse("wrong name at that address: %q answers there", answer.from)
	case answer.kind == kindNameTaken:
		return refuse("two processes have the name %q, and it finds the other one at that member's address: stop or rename one", t.cfg.Name)
	case answer.kind != kindAccepted:
		return refuse("it does not list us (%q) as a member", t.cfg.Name)
	}
	c.instance = answer.instance
	return t.admit(c, p, keys)
}

// answer is the listening side of the handshake.
func (t *Transport) answer(c *conn) (kind, error) {
	keys, err := t.secure(c, tls.Server)
	if err != nil {
		return 0, err
	}
	h, err := readHello(c.stream)
	if err != nil {
		return 0, err
	}
	if h.kind != kindFrames && h.kind != kindSWIMStream {
		return 0, errForeign
	}
	p, err := t.sender(h)
	if err != nil {
		_, _ = c.stream.Write(t.hello(kindRefused, h.from).append(nil)) // a courtesy
		return 0, err
	}
	if err := t.admit(c, p, keys); err != nil {
		return 0, err
	}
	if err := p.refuseTwin(c, h.instance); err != nil {
		_, _ = c.stream.Write(t.hello(kindNameTaken, h.from).append(nil))
		return 0, err
	}
	if h.kind == kindFrames {
		// Before the answer, so that connections replace each other in the order in
		// which their dialler sends on them.
		if old := p.incoming.Swap(c); old != nil {
			_ = old.close(errReplaced)
		}
	}
	_, err = c.stream.Write(t.hello(kindAccepted, h.from).append(nil))
	return h.kind, err
}

// sender returns the member that a hello comes from, if it is meant for us.
func (t *Transport) sender(h hello) (*peer, error) {
	p := t.peer(h.from)
	switch {
	case h.cluster != t.cfg.Cluster:
		return nil, t.otherCluster(h)
	case h.to != t.cfg.Name:
		return nil, refuse("wrong name at this address: %q expects %q here, but we are %q", h.from, h.to, t.cfg.Name)
	case p == nil:
		return nil, refuse("%q is not in our member list", h.from)
	}
	return p, nil
}

func (t *Transport) otherCluster(h hello) error {
	return refuse("other cluster: %q belongs to %q, and we to %q", h.from, h.cluster, t.cfg.Cluster)
}
