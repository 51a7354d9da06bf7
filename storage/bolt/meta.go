package bolt

import (
	"encoding/binary"
	"errors"
	"hash/fnv"
	"io"
	"syscall"
)

// The parts of bbolt's file format that the walk needs. Its numbers are in the
// byte order of the machine.
const (
	pageSize     = 4096
	headerSize   = 16 // page id, flags, count, overflow
	elementSize  = 16
	bucketSize   = 16 // root page, sequence
	metaSize     = 64
	boltMagic    = 0xED0CDAED
	boltVersion  = 2
	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketFlag   = 0x01
	longFreelist = 0xFFFF // the real count is the first element
)

// meta is one of the two pages that commits write in turn.
type meta struct {
	root, freelist uint64
	pages          uint64 // the high-water mark
	txid           uint64
}

// readMeta returns the meta page that bbolt will use, and whether the other one
// is intact too.
func readMeta(file io.ReaderAt) (newest meta, both bool, err error) {
	valid := 0
	for slot := range uint64(2) {
		var b [metaSize]byte
		if err := readAt(file, b[:], slot*pageSize+headerSize); err != nil {
			return meta{}, false, err
		}
		order, sum := binary.NativeEndian, fnv.New64a()
		sum.Write(b[:56])
		if order.Uint32(b[0:]) != boltMagic || order.Uint32(b[4:]) != boltVersion || order.Uint64(b[56:]) != sum.Sum64() {
			continue
		}
		m := meta{root: order.Uint64(b[16:]), freelist: order.Uint64(b[32:]), pages: order.Uint64(b[40:]), txid: order.Uint64(b[48:])}
		if order.Uint32(b[8:]) != pageSize || m.txid%2 != slot {
			return meta{}, false, damaged("meta page %d is out of place", slot)
		}
		if valid++; valid == 1 || m.txid > newest.txid {
			newest = m
		}
	}
	if valid == 0 {
		return meta{}, false, damaged("both meta pages fail their checksums")
	}
	return newest, valid == 2, nil
}

// readAt counts a short file and an unreadable sector as damage: neither goes
// away by starting again.
func readAt(file io.ReaderAt, into []byte, offset uint64) error {
	n, err := file.ReadAt(into, int64(offset))
	switch {
	case n == len(into):
		return nil
	case errors.Is(err, io.EOF):
		return damaged("the file is truncated before byte %d", offset+uint64(len(into)))
	case errors.Is(err, syscall.EIO):
		return damaged("byte %d: %v", offset, err)
	}
	return err
}
