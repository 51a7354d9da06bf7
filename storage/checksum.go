package storage

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// ChecksumSize is the number of bytes that Seal adds.
const ChecksumSize = 4

// Seal appends to data its CRC-32C, little-endian. Every entry and named value
// that a peer stores is sealed.
func Seal(data []byte) []byte {
	return binary.LittleEndian.AppendUint32(data, checksum(data))
}

// Unseal verifies sealed bytes and returns them without the checksum. Its error
// wraps ErrDamaged.
func Unseal(sealed []byte) ([]byte, error) {
	n := len(sealed) - ChecksumSize
	if n < 0 {
		return nil, fmt.Errorf("%w: %d bytes are too few to hold a checksum", ErrDamaged, len(sealed))
	}
	if checksum(sealed[:n]) != binary.LittleEndian.Uint32(sealed[n:]) {
		return nil, fmt.Errorf("%w: checksum mismatch", ErrDamaged)
	}
	return sealed[:n:n], nil
}

// checksum starts from a non-zero value so that a run of zero bytes is not valid.
func checksum(data []byte) uint32 {
	return crc32.Update(0x75726263, crc32.MakeTable(crc32.Castagnoli), data)
}
