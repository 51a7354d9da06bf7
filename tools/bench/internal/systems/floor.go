package systems

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

const floorCommitBytes = 4 << 20

// floor is the disk's share of the work alone: each member's file commits the
// same packed bytes, with no network and no protocol. It is its own one publisher.
type floor struct {
	size, commitBytes int
	files             []floorFile
	apps              []*workload.Verifier

	filling, committing []byte
	commits             sync.WaitGroup
	errs                []error
}

// floorFile is one member's file.
type floorFile interface {
	// commit returns once the messages are durable.
	commit(messages []byte) error
	Close() error
}

func startFloor(spec workload.Spec, apps []*workload.Verifier, open func(path string, size int) (floorFile, error)) (workload.Cluster, error) {
	f := &floor{
		size: spec.Size, apps: apps, errs: make([]error, len(apps)),
		commitBytes: spec.Size * (floorCommitBytes / spec.Size),
	}
	for i := range apps {
		file, err := open(filepath.Join(spec.Dir, strconv.Itoa(i)), spec.Size)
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
			if f.errs[i] = file.commit(f.committing); f.errs[i] == nil {
				for payload := range slices.Chunk(f.committing, f.size) {
					f.apps[i].Deliver(payload)
				}
			}
		})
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
