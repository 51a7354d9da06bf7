package systems

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

const (
	plainFileSize = 8 * floorCommitBytes
	block         = 4096

	floorValueMessages = 256
	floorValueBytes    = 1 << 20
)

// plainFile is overwritten in a circle, so the file system allocates nothing.
type plainFile struct {
	*os.File
	end int
}

func openPlainFile(path string, _ int) (floorFile, error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	f := &plainFile{File: file}
	for zeros := make([]byte, floorCommitBytes); f.end < plainFileSize; {
		if err := f.commit(zeros); err != nil {
			return nil, errors.Join(err, f.Close())
		}
	}
	return f, nil
}

func (f *plainFile) commit(messages []byte) error {
	if f.end+len(messages) > plainFileSize {
		f.end = 0
	}
	if _, err := f.WriteAt(messages, int64(f.end)); err != nil {
		return err
	}
	f.end += (len(messages) + block - 1) / block * block
	return flush(f.File)
}

// boltFile is bare bbolt, with many messages to a value.
type boltFile struct {
	*bbolt.DB
	valueBytes int
}

func openBoltFile(path string, size int) (floorFile, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{InitialMmapSize: 1 << 30})
	return boltFile{db, size * min(floorValueMessages, floorValueBytes/size)}, err
}

func (f boltFile) commit(messages []byte) error {
	return f.Update(func(tx *bbolt.Tx) error {
		bucket, err := tx.CreateBucketIfNotExists([]byte(workload.Topic))
		if err != nil {
			return err
		}
		bucket.FillPercent = 1
		for value := range slices.Chunk(messages, f.valueBytes) {
			key, err := bucket.NextSequence()
			if err != nil {
				return err
			}
			if err := bucket.Put(binary.BigEndian.AppendUint64(nil, key), value); err != nil {
				return err
			}
		}
		return nil
	})
}
