package systems

import (
	"context"
	"encoding/binary"
	"errors"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"go.etcd.io/bbolt"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

const (
	floorCommitMessages = 4096
	floorCommitBytes    = 16 << 20 // so that large messages still make many commits
	floorValueMessages  = 256
	floorValueBytes     = 1 << 20
)

// floor is the disk's share of the work alone: each member's bbolt file commits
// the same packed bytes, with no network and no protocol. It is its own one publisher.
type floor struct {
	size                    int
	commitBytes, valueBytes int
	files                   []*bbolt.DB
	apps                    []*workload.Verifier

	filling, committing []byte
	commits             sync.WaitGroup
	errs                []error
}

func startFloor(_ context.Context, spec workload.Spec, apps []*workload.Verifier) (workload.Cluster, error) {
	f := &floor{
		size: spec.Size, apps: apps, errs: make([]error, len(apps)),
		commitBytes: spec.Size * min(floorCommitMessages, floorCommitBytes/spec.Size),
		valueBytes:  spec.Size * min(floorValueMessages, floorValueBytes/spec.Size),
	}
	for i := range apps {
		file, err := bbolt.Open(filepath.Join(spec.Dir, strconv.Itoa(i)+".db"), 0o600, &bbolt.Options{InitialMmapSize: 1 << 30})
		if err != nil {
			return nil, errors.Join(err, f.Close())
		}
		f.files = append(f.files, file)
	}
	return f, nil
}

func (f *floor) Publisher(int) (workload.Publisher, error) { return f, nil }

func (f *floor) Publish(ctx context.Context, payload []byte) error {
	f.filling = append(f.filling, payload...)
	return f.Flush(ctx)
}

func (f *floor) Send(_ context.Context, payload []byte) error {
	if f.filling = append(f.filling, payload...); len(f.filling) < f.commitBytes {
		return nil
	}
	return f.beginCommit()
}

func (f *floor) Flush(context.Context) error {
	if len(f.filling) > 0 {
		if err := f.beginCommit(); err != nil {
			return err
		}
	}
	return f.awaitCommit()
}

func (f *floor) awaitCommit() error {
	f.commits.Wait()
	return errors.Join(f.errs...)
}

// beginCommit returns at once, so that the next commit fills while this one is written.
func (f *floor) beginCommit() error {
	if err := f.awaitCommit(); err != nil {
		return err
	}
	f.filling, f.committing = f.committing[:0], f.filling
	for i, file := range f.files {
		f.commits.Go(func() {
			if f.errs[i] = file.Update(f.put); f.errs[i] == nil {
				for payload := range slices.Chunk(f.committing, f.size) {
					f.apps[i].Deliver(payload)
				}
			}
		})
	}
	return nil
}

func (f *floor) put(tx *bbolt.Tx) error {
	bucket, err := tx.CreateBucketIfNotExists([]byte(workload.Topic))
	if err != nil {
		return err
	}
	bucket.FillPercent = 1
	for value := range slices.Chunk(f.committing, f.valueBytes) {
		key, err := bucket.NextSequence()
		if err != nil {
			return err
		}
		if err := bucket.Put(binary.BigEndian.AppendUint64(nil, key), value); err != nil {
			return err
		}
	}
	return nil
}

func (f *floor) Close() error {
	err := f.awaitCommit()
	for _, file := range f.files {
		err = errors.Join(err, file.Close())
	}
	return err
}
