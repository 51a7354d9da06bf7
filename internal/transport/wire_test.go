package transport

import (
	"bytes"
	"encoding/hex"
	"testing"
)

// These bytes are fixed: other ones need another wire version.
const (
	helloV2    = "URBC\x02\x00\x01instance\x07urbcast\x01a\x01b"
	helloV1    = "URBC\x01\x00\x01\x07urbcast\x01a\x01b"
	frameV1    = "\x00\x00\x00\x02\x1c\xb9\x80\x97hi"
	identityV1 = "77dab7539109f0bae5b9504a282f15673ecf97aa91fe9446a50f7339e09593f4" // of the key 01 00 … 00
)

func TestWireBytes(t *testing.T) {
	list := members("a", "b")
	b := start(t, Config{Name: "b", Cluster: "urbcast", Members: list})
	must(connect(t, list[1].Addr).Write([]byte(helloV2 + frameV1)))
	eventually(t, "the frame arrives", func() bool { return len(b.received()) == 1 && b.received()[0] == "a:hi" })
	if got := hex.EncodeToString(must(newKeyring(keys(1))).identities[0][:]); got != identityV1 {
		t.Errorf("the identity is %s", got)
	}
}

func TestWireVersion1IsRefusedByName(t *testing.T) {
	list := members("a", "b")
	b := start(t, Config{Name: "b", Cluster: "urbcast", Members: list})
	c := connect(t, list[1].Addr)
	must(c.Write([]byte(helloV1 + frameV1)))
	b.awaitLog(t, "it speaks the older wire version 1")
	if ours := must(readPreamble(c)); ours.version != 2 || len(b.received()) > 0 {
		t.Errorf("b says %+v, and took %q", ours, b.received())
	}
}

func FuzzHello(f *testing.F) {
	f.Add([]byte(helloV2))
	f.Add([]byte(helloV1))
	f.Add([]byte("URBC\x02\x01\x03\xff"))
	f.Fuzz(func(t *testing.T, input []byte) {
		r := bytes.NewReader(input)
		p, err := readPreamble(r)
		if err != nil {
			return
		}
		h, err := readHello(r)
		if consumed := input[:len(input)-r.Len()]; err == nil && !bytes.Equal(h.append(p.append(nil)), consumed) {
			t.Errorf("%q was read as %v, %v", consumed, p, h)
		}
	})
}

func FuzzFrames(f *testing.F) {
	f.Add([]byte(frameV1))
	f.Add(framed("", "one", "two"))
	f.Add([]byte("\x00\x80\x00\x01...."))
	f.Fuzz(func(t *testing.T, input []byte) {
		r := newFrameReader(bytes.NewReader(input))
		var again []byte
		for frame, err := r.next(); err == nil; frame, err = r.next() {
			again = append(again, framed(string(frame))...)
		}
		if !bytes.HasPrefix(input, again) || cap(r.large) > MaxFrame {
			t.Errorf("read %q, with a buffer of %d bytes", again, cap(r.large))
		}
	})
}
