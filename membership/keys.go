package membership

import (
	"bytes"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
)

// keyLabel sets memberlist's AES key apart from other uses of a cluster key. It
// is part of the wire format.
const keyLabel = "urbcast 1 swim key"

// SetKeys replaces the keys; the first is the primary. To rotate, add the new key
// on all members, then put it first on all, then remove the old one. A detector
// that has keys refuses to go without.
func (d *Detector) SetKeys(keys [][32]byte) error {
	wanted := make([][]byte, len(keys))
	for i, key := range keys {
		if key == [32]byte{} {
			return fmt.Errorf("membership: key %d is empty", i+1)
		}
		var err error
		if wanted[i], err = hkdf.Key(sha256.New, key[:], nil, keyLabel, len(key)); err != nil {
			return fmt.Errorf("membership: deriving key %d: %w", i+1, err)
		}
	}
	d.keysMu.Lock()
	defer d.keysMu.Unlock()
	if len(wanted) == 0 && d.keyring.GetPrimaryKey() != nil {
		return errors.New("membership: cannot remove the last key from a running detector")
	}
	// RemoveKey shifts a slice that memberlist reads unlocked, unless the key is
	// the last. So bring the wanted keys to the front, then remove from the back.
	for _, key := range slices.Backward(wanted) {
		if err := errors.Join(d.keyring.AddKey(key), d.keyring.UseKey(key)); err != nil {
			return fmt.Errorf("membership: %w", err)
		}
	}
	for _, key := range slices.Backward(d.keyring.GetKeys()) {
		if slices.ContainsFunc(wanted, func(w []byte) bool { return bytes.Equal(w, key) }) {
			break
		}
		if err := d.keyring.RemoveKey(key); err != nil {
			return fmt.Errorf("membership: %w", err)
		}
	}
	return nil
}
