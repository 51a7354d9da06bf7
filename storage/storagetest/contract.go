package storagetest

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/urbcast/urbcast/storage"
)

func contract() []check {
	return []check{
		{"Empty", empty},
		{"Puts", putsAnywhere},
		{"Deletes", deletesRanges},
		{"Values", namedValues},
		{"BatchOrder", batchOrder},
		{"KeyExtremes", keyExtremes},
		{"LogNames", logNames},
		{"LargeValues", largeValues},
		{"ScanStops", scanStops},
		{"Aliasing", aliasing},
		{"Size", sizeFalls},
		{"Random", func(s *subject) error { return s.commit(randomBatches(1, 100)...) }},
		{"Atomicity", atomicity},
		{"Close", closed},
		{"CloseWhileReading", closeWhileReading},
	}
}

func empty(s *subject) error {
	if err := s.model.compare(s); err != nil {
		return err
	}
	return s.commit(storage.Batch{}, deletes(logA(), 0, math.MaxUint64), value("absent", nil))
}

func putsAnywhere(s *subject) error {
	return s.commit(
		puts(logA(), 10, 10, 20, 30),
		puts(logA(), 10, 25, 5, 15),
		puts(logB(), 11, 20),
		puts(logA(), 3, 20),
		puts(logA(), 3, 20), // a commit may be repeated
	)
}

func deletesRanges(s *subject) error {
	return s.commit(
		join(puts(logA(), 10, 1, 2, 3, 4, 5, 6, 7, 8, 20, 30), puts(logB(), 11, 1, 5, 9)),
		deletes(logA(), 31, math.MaxUint64),
		deletes(logA(), 9, 19),
		deletes(logA(), 6, 3),
		deletes(logA(), 4, 4),
		deletes(logA(), 0, 2),
		join(deletes(logA(), 6, 7), deletes(logA(), 7, 8)),
		deletes(logA(), 30, math.MaxUint64),
		deletes(logA(), 0, math.MaxUint64),
		puts(logA(), 12, 2),
	)
}

func namedValues(s *subject) error {
	long := strings.Repeat("n", 511)
	var all storage.Batch
	for i, name := range []string{"a", "A", "a\x00", "a/b", "../a", "\xff\xfe", long + "1", long + "2"} {
		all = join(all, value(name, pattern(uint64(i), 20)))
	}
	return s.commit(all, puts(logA(), 5, 1), value("a", []byte{0}), value("a", nil), value("A", []byte{}), value("a", []byte("back")))
}

func batchOrder(s *subject) error {
	return s.commit(
		puts(logA(), 10, 1, 2, 3),
		join(deletes(logA(), 2, math.MaxUint64), puts(logA(), 11, 2, 4)),
		join(deletes(logA(), 5, math.MaxUint64), puts(logA(), 11, 5)),
		join(puts(logA(), 12, 9), puts(logA(), 13, 9)),
		join(value("x", []byte("1")), value("x", nil), value("y", nil), value("y", []byte("2"))),
	)
}

func keyExtremes(s *subject) error {
	next := storage.Log{Origin: "a", Epoch: 2}
	return s.commit(
		puts(logA(), 8, math.MaxUint64, 0, 255, 256, 1<<32, 1<<53+1, math.MaxInt64, math.MaxInt64+1, math.MaxUint64-1),
		puts(next, 8, 0, math.MaxUint64),
		deletes(logA(), math.MaxInt64, math.MaxInt64+1),
		deletes(logA(), math.MaxUint64, math.MaxUint64),
		deletes(next, 0, 0),
	)
}

// logNames uses names that collide or sort wrongly under a careless encoding.
func logNames(s *subject) error {
	long := strings.Repeat("o", 63)
	var all storage.Batch
	for i, origin := range []string{"b", "a", "A", "aa", "a1", "a\x00", "a/1", "\xff", long + "1", long + "2"} {
		for _, epoch := range []uint64{math.MaxUint64, 256, 11, 2, 1, 0} {
			all = join(all, puts(storage.Log{Origin: origin, Epoch: epoch}, 8+i, 1, 2))
		}
	}
	return s.commit(all, deletes(logA(), 0, math.MaxUint64))
}

func largeValues(s *subject) error {
	return s.commit(
		join(puts(logA(), 2<<20, 1), puts(logA(), 64<<10, 2, 3), puts(logA(), 1, 4), value("x", pattern(1, 256<<10))),
		join(puts(logA(), 1, 1), puts(logA(), 256<<10, 4), value("x", []byte("small"))),
		deletes(logA(), 2, 4),
	)
}

func scanStops(s *subject) error {
	if err := s.commit(puts(logA(), 100<<10, 2, 4, 6), puts(logA(), 10, 1, 4, 5, 7, 8)); err != nil {
		return err
	}
	for want := 1; want <= 7; want++ {
		visits := 0
		if err := s.Scan(logA(), 0, func(uint64, []byte) bool { visits++; return visits < want }); err != nil {
			return fmt.Errorf("a scan that is stopped: %w", err)
		}
		if visits != want {
			return fmt.Errorf("a scan that was stopped at entry %d visited %d", want, visits)
		}
	}
	return nil
}

// aliasing checks who owns what: the store may keep a batch's bytes, but not
// change them, and the caller owns what Get and Logs return.
func aliasing(s *subject) error {
	buffer := pattern(1, 64)
	original := string(buffer)
	batch := value("x", buffer[16:32])
	batch.Puts = []storage.Put{{Log: logA(), Key: 1, Value: buffer[:16]}}
	if err := s.commit(batch); err != nil {
		return err
	}
	if string(buffer) != original {
		return errors.New("the store changed a batch's bytes, or those just past their end")
	}
	data, err := s.Get("x")
	if err != nil {
		return err
	}
	extents, err := s.Logs()
	if err != nil {
		return err
	}
	clear(data)
	clear(extents)
	if err := s.model.compare(s); err != nil {
		return fmt.Errorf("after changing the results of Get and Logs: %w", err)
	}
	return nil
}

func sizeFalls(s *subject) error {
	const each = 256 << 10
	start := s.Size()
	if err := s.commit(puts(logA(), each, 1, 2, 3, 4, 5, 6, 7, 8)); err != nil {
		return err
	}
	full := s.Size()
	if grown := full - start; start < 0 || grown < 4*each || grown > 32*each {
		return fmt.Errorf("storing %d bytes took Size from %d to %d", 8*each, start, full)
	}
	if err := s.commit(deletes(logA(), 0, 6)); err != nil {
		return err
	}
	if now := s.Size(); now-start > (full-start)/2 {
		return fmt.Errorf("deleting three quarters of the entries took Size from %d to %d", full, now)
	}
	return nil
}

func closed(s *subject) error {
	if err := s.commit(puts(logA(), 10, 1)); err != nil {
		return err
	}
	if err := errors.Join(s.Close(), s.Close()); err != nil {
		return fmt.Errorf("closing twice: %w", err)
	}
	s.Size()
	_, logsErr := s.Logs()
	_, getErr := s.Get("x")
	for method, err := range map[string]error{
		"Commit": s.Commit(puts(logA(), 10, 2)),
		"Scan":   s.Scan(logA(), 0, func(uint64, []byte) bool { return true }),
		"Logs":   logsErr,
		"Get":    getErr,
	} {
		if !errors.Is(err, storage.ErrClosed) {
			return errors.Join(fmt.Errorf("after Close, %s does not return ErrClosed", method), err)
		}
	}
	return nil
}
