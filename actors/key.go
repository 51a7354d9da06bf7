package actors

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"log/slog"
	"slices"
	"strings"

	"github.com/urbcast/urbcast/internal/textio"
)

const (
	keyPrefix     = "urbkey1_"
	keyTextLength = len(keyPrefix) + 48 // base64 of the secret and its CRC-32
	maxKeys       = 16
)

// A Key secures all traffic between the members of a cluster. Printing or
// logging one never shows its secret; only [Key.Encode] does. The zero Key is
// not valid.
type Key struct{ secret [32]byte }

// GenerateKey returns a new random key.
func GenerateKey() Key {
	var k Key
	_, _ = rand.Read(k.secret[:]) // documented never to fail
	return k
}

// Encode returns the key as a line of a key file, without the line end. The
// text carries a checksum, so that [ParseKeys] notices a bad copy.
func (k Key) Encode() string {
	raw := binary.BigEndian.AppendUint32(k.secret[:], crc32.ChecksumIEEE(k.secret[:]))
	return keyPrefix + base64.RawURLEncoding.EncodeToString(raw)
}

// String returns a placeholder.
func (Key) String() string { return "[secret key]" }

// Format prints the placeholder, whatever the verb.
func (k Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, k.String()) }

// LogValue returns the placeholder.
func (k Key) LogValue() slog.Value { return slog.StringValue(k.String()) }

// ParseKeys reads a key file: 1 to 16 keys, one a line, the primary first.
// Blank lines and repeats are skipped, and # starts a comment. The text may be
// UTF-8, UTF-16 or UTF-32, with any line ending. Errors never quote it.
func ParseKeys(text []byte) ([]Key, error) {
	decoded, err := textio.DecodeFile(text)
	if err != nil {
		return nil, err
	}
	var keys []Key
	for i, line := range strings.Split(string(decoded), "\n") {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		key, err := parseKey(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		if !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
		if len(keys) > maxKeys {
			return nil, fmt.Errorf("line %d: more than %d keys: remove those no longer in use", i+1, maxKeys)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("no key found: make one with `urbnode keygen`")
	}
	return keys, nil
}

func parseKey(text string) (Key, error) {
	body, ok := strings.CutPrefix(text, keyPrefix)
	if !ok {
		return Key{}, fmt.Errorf("not a key: a key starts with %s and comes from `urbnode keygen`", keyPrefix)
	}
	if len(text) != keyTextLength {
		return Key{}, fmt.Errorf("the key is %d bytes long, not %d: copy it whole, one key a line", len(text), keyTextLength)
	}
	var key Key
	raw, err := base64.RawURLEncoding.DecodeString(body)
	copy(key.secret[:], raw)
	if err != nil || key.Encode() != text {
		return Key{}, errors.New("the key fails its checksum: a character is wrong, so copy it again")
	}
	return key, nil
}
