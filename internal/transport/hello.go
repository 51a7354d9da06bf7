package transport

import (
	"errors"
	"fmt"
	"io"
)

const (
	magic       = "URBC" // memberlist starts nothing with this first byte
	wireVersion = 2
)

// A refusal is a mismatch that an operator must fix, as opposed to an outage.
type refusal struct{ error }

func refuse(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

var errForeign = refusal{errors.New("it does not speak urbcast's peer protocol")}

// A preamble opens every connection and datagram, in clear. All versions of the
// wire format keep its layout, so that each can name the other.
type preamble struct {
	version uint8
	secured bool
}

func (p preamble) append(b []byte) []byte {
	b = append(append(b, magic...), p.version)
	if p.secured {
		return append(b, 1)
	}
	return append(b, 0)
}

func readPreamble(r io.Reader) (preamble, error) {
	var b [len(magic) + 2]byte
	n, err := io.ReadFull(r, b[:])
	if seen := min(n, len(magic)); string(b[:seen]) != magic[:seen] || b[len(magic)+1] > 1 {
		return preamble{}, errForeign
	}
	return preamble{version: b[len(magic)], secured: b[len(magic)+1] == 1}, err
}

// match says why we cannot talk to the sender of theirs.
func (p preamble) match(theirs preamble) error {
	switch {
	case theirs.version > p.version:
		return refuse("it speaks the newer wire version %d, and we speak %d: upgrade this member", theirs.version, p.version)
	case theirs.version < p.version:
		return refuse("it speaks the older wire version %d, and we speak %d: upgrade it", theirs.version, p.version)
	case p.secured && !theirs.secured:
		return refuse("wrong key: it has none, and we have one")
	case !p.secured && theirs.secured:
		return refuse("wrong key: it has one, and we have none")
	}
	return nil
}

// kind says what a hello asks for, or answers.
type kind uint8

const (
	kindFrames kind = iota + 1
	kindSWIMStream
	kindSWIMPacket
	kindAccepted
	kindRefused
	kindNameTaken
)

// An instance is drawn at random by each transport. It tells apart two that
// have one name.
type instance [8]byte

// A hello names both ends. With keys, it travels inside TLS.
type hello struct {
	kind              kind
	instance          instance // the sender's
	cluster, from, to string
}

func (h hello) append(b []byte) []byte {
	b = append(append(b, byte(h.kind)), h.instance[:]...)
	for _, name := range []string{h.cluster, h.from, h.to} {
		b = append(append(b, byte(len(name))), name...)
	}
	return b
}

// readHello reads no byte beyond the hello.
func readHello(r io.Reader) (hello, error) {
	var b [maxName]byte
	if _, err := io.ReadFull(r, b[:1]); err != nil {
		return hello{}, err
	}
	h := hello{kind: kind(b[0])}
	if h.kind < kindFrames || h.kind > kindNameTaken {
		return hello{}, errForeign
	}
	if _, err := io.ReadFull(r, h.instance[:]); err != nil {
		return hello{}, err
	}
	for _, name := range []*string{&h.cluster, &h.from, &h.to} {
		if _, err := io.ReadFull(r, b[:1]); err != nil {
			return hello{}, err
		}
		text := b[:b[0]]
		if _, err := io.ReadFull(r, text); err != nil {
			return hello{}, err
		}
		*name = string(text)
	}
	return h, nil
}
