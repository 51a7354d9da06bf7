package storage_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/urbcast/urbcast/storage"
)

func ExampleSeal() {
	sealed := storage.Seal([]byte("hello"))
	data, err := storage.Unseal(sealed)
	fmt.Println(string(data), err)

	sealed[0] ^= 1
	_, err = storage.Unseal(sealed)
	fmt.Println(err)
	// Output:
	// hello <nil>
	// stored data is damaged: checksum mismatch
}

func TestUnsealRejectsDamage(t *testing.T) {
	sealed := storage.Seal([]byte("a record of some length"))
	var bad [][]byte
	for bit := range 8 * len(sealed) {
		flipped := bytes.Clone(sealed)
		flipped[bit/8] ^= 1 << (bit % 8)
		bad = append(bad, flipped)
	}
	for n := range sealed {
		bad = append(bad, sealed[:n], make([]byte, n))
	}
	for _, data := range bad {
		if _, err := storage.Unseal(data); !errors.Is(err, storage.ErrDamaged) {
			t.Errorf("Unseal(%q) gave %v, want ErrDamaged", data, err)
		}
	}
}

func FuzzSeal(f *testing.F) {
	f.Add([]byte{})
	f.Add(storage.Seal([]byte("hello")))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := storage.Unseal(storage.Seal(bytes.Clone(data))); err != nil || !bytes.Equal(got, data) {
			t.Errorf("round trip gave %q, %v", got, err)
		}
		if inner, err := storage.Unseal(data); err == nil && !bytes.Equal(storage.Seal(inner), data) {
			t.Errorf("Unseal accepted %q, which Seal does not make", data)
		}
	})
}
