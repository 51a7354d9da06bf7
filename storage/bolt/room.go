package bolt

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/urbcast/urbcast/storage"
)

const (
	mebibyte = 1 << 20

	// reserveSize is enough to fold a full journal and to list the pages that a trim frees.
	reserveSize = 2 * mebibyte
	// tightVolume is the free space below which a reserve is kept.
	tightVolume = 1 << 30

	// Beside the history, a directory needs the journal, the reserve and a commit,
	// and then half as much again, up to maxSlack, for pages that are free.
	fixedOverhead = 6 * mebibyte
	maxSlack      = 256 * mebibyte
	// leastDefault is what Fit lowers a limit to on a volume with no room at all.
	leastDefault = mebibyte
)

var _ storage.Fitter = (*Store)(nil)

// overhead is what a directory may take beyond the history that it retains.
func overhead(retain int64) int64 { return fixedOverhead + min(retain/2, maxSlack) }

// fitting is the most whole MiB that can be retained in so much room.
func fitting(room int64) int64 {
	room -= fixedOverhead
	return max(room/3*2, room-maxSlack, 0) / mebibyte * mebibyte
}

// volume is what the system lets this process store, in bytes.
type volume struct{ size, free int64 }

// choose returns the limit for a store of which own bytes are on the volume,
// stored of them in use. What others put there never costs stored history.
func (v volume) choose(retain, own, stored int64) int64 {
	return min(retain, max(min(fitting(v.size), max(fitting(v.free+own), stored)), leastDefault))
}

// Fit implements [storage.Fitter]. The room is what the volume has free, and
// what the store's files take already. A limit is lowered to what fits that, but
// below what is stored only if the whole volume is too small for it.
func (s *Store) Fit(retain int64, mayLower bool) (int64, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.life.RLock()
	defer s.life.RUnlock()
	db := s.db.Load()
	if db == nil || s.readOnly {
		return retain, nil
	}
	var misfit error
	if v, ok := s.dir.volume(); ok {
		own := s.dir.taken(databaseFile, journalFile, ownerFile, reserveFile)
		if mayLower {
			retain = v.choose(retain, own, db.size())
		}
		if room := min(v.free+own, v.size); retain > room-overhead(retain) {
			misfit = s.describe(fmt.Errorf("retaining %.1f MiB takes up to %.1f MiB, but its volume has room for %.1f MiB, which holds %d MiB of history",
				inMiB(retain), inMiB(retain)+inMiB(overhead(retain)), inMiB(room), fitting(room)/mebibyte))
		}
	}
	s.retain = retain
	s.keepReserve()
	s.shrinkIfDue(db)
	return retain, misfit
}

func inMiB(bytes int64) float64 { return float64(bytes) / mebibyte }

// taken returns the room that some files take on the volume.
func (d directory) taken(names ...string) (bytes int64) {
	for _, name := range names {
		if info, err := os.Stat(d.path(name)); err == nil {
			bytes += allocated(info)
		}
	}
	return bytes
}

// isFull goes by the text, as bbolt does not wrap every cause.
func isFull(err error) bool {
	return err != nil && slices.ContainsFunc(fullErrors, func(full error) bool { return strings.Contains(err.Error(), full.Error()) })
}

// keepReserve takes as much of the reserve as it can. Deleting needs new pages
// too, so a store that had filled the disk could otherwise never trim.
func (s *Store) keepReserve() {
	if s.retain == 0 || s.reserved {
		return
	}
	if v, ok := s.dir.volume(); !ok || v.free > tightVolume {
		return
	}
	file, err := os.OpenFile(s.dir.path(reserveFile), os.O_WRONLY|os.O_CREATE, fileMode)
	if err != nil {
		return
	}
	size, err := file.Seek(0, io.SeekEnd)
	if err == nil {
		_, err = io.CopyN(file, rand.Reader, max(reserveSize-size, 0)) // which no file system compresses
	}
	s.reserved = errors.Join(err, file.Close()) == nil
}

func (s *Store) dropReserve() bool {
	s.reserved = false
	return os.Remove(s.dir.path(reserveFile)) == nil
}

// makeRoom reports whether it freed anything for a batch that found the disk full.
func (s *Store) makeRoom(batch storage.Batch) bool {
	if s.shrinker.discard() || s.dropAside() {
		return true
	}
	deletes := false
	err := s.view(func(now snapshot) (err error) {
		deletes, err = now.deletesAny(batch.Deletes)
		return err
	})
	return err == nil && deletes && s.dropReserve()
}

// dropAside deletes files that were set aside, the older first, but only if the
// volume could never hold both them and the history.
func (s *Store) dropAside() (dropped bool) {
	v, ok := s.dir.volume()
	if !ok || s.retain == 0 || s.retain > fitting(v.size) {
		return false
	}
	for _, name := range []string{olderAside, newestAside} {
		if s.retain > fitting(v.size-s.dir.taken(olderAside, newestAside)) && os.Remove(s.dir.path(name)) == nil {
			s.logger.Warn("deleted a damaged database, as the volume cannot hold both it and the history", "file", name)
			dropped = true
		}
	}
	return dropped
}
