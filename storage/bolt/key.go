package bolt

import (
	"encoding/binary"
	"fmt"

	"github.com/urbcast/urbcast/storage"
)

// Everything is in one bucket. A key is a kind, a body and a checksum: nothing
// else would notice a flipped bit that moves a record to another log or number.
const bucketName = "urbcast"

const (
	kindOwner      byte = iota // first, so that a walk finds it before most damage
	kindEntry                  // origin length, origin, epoch, key
	kindGeneration             // which journal records belong to this state
	kindValue                  // name
)

const (
	maxOrigin = 64
	maxName   = 512
	maxKey    = 1 + maxName + storage.ChecksumSize
	maxValue  = 1 << 30
)

func singleKey(kind byte) []byte {
	return storage.Seal([]byte{kind})
}

func valueKey(name string) []byte {
	return storage.Seal(append([]byte{kindValue}, name...))
}

// logPrefix is how all of a log's keys begin.
func logPrefix(log storage.Log) []byte {
	key := make([]byte, 0, 2+len(log.Origin)+8+8+storage.ChecksumSize)
	key = append(key, kindEntry, byte(len(log.Origin)))
	key = append(key, log.Origin...)
	return binary.BigEndian.AppendUint64(key, log.Epoch)
}

// seekKey sorts just before an entry's key.
func seekKey(log storage.Log, key uint64) []byte {
	return binary.BigEndian.AppendUint64(logPrefix(log), key)
}

func entryKey(log storage.Log, key uint64) []byte {
	return storage.Seal(seekKey(log, key))
}

// checkKey returns a stored key without its checksum.
func checkKey(stored []byte) ([]byte, error) {
	key, err := storage.Unseal(stored)
	if err != nil || len(key) == 0 {
		return nil, damaged("a key fails its checksum")
	}
	if key[0] > kindValue || key[0] == kindEntry && (len(key) < 2 || len(key) != 2+int(key[1])+16) {
		return nil, damaged("a key has an unknown form")
	}
	return key, nil
}

// logOf takes the log from an entry's checked key.
func logOf(key []byte) storage.Log {
	end := len(key) - 16
	return storage.Log{Origin: string(key[2:end]), Epoch: binary.BigEndian.Uint64(key[end:])}
}

// numberOf takes the key within the log from an entry's checked key.
func numberOf(key []byte) uint64 {
	return binary.BigEndian.Uint64(key[len(key)-8:])
}

// checkLimits refuses what the formats of keys and journal records cannot hold.
func checkLimits(batch storage.Batch) error {
	for _, p := range batch.Puts {
		if n := len(p.Log.Origin); n == 0 || n > maxOrigin {
			return fmt.Errorf("an origin has %d bytes; it must have 1 to %d", n, maxOrigin)
		}
		if n := len(p.Value); n == 0 || n > maxValue {
			return fmt.Errorf("an entry has %d bytes; it must have 1 to %d", n, maxValue)
		}
	}
	for _, v := range batch.Values {
		if n := len(v.Name); n == 0 || n > maxName {
			return fmt.Errorf("a value's name has %d bytes; it must have 1 to %d", n, maxName)
		}
		if n := len(v.Data); n > maxValue {
			return fmt.Errorf("value %q has %d bytes; the limit is %d", v.Name, n, maxValue)
		}
	}
	return nil
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", storage.ErrDamaged, fmt.Sprintf(format, args...))
}
