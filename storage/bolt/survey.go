package bolt

import (
	"errors"
	"fmt"
	"os"

	"github.com/urbcast/urbcast/storage"
)

func isDamage(err error) bool { return errors.Is(err, storage.ErrDamaged) }

// survey is what a directory holds, learnt without changing it.
type survey struct {
	unused  bool   // there is no owner file and no database
	owner   *owner // from the owner file; nil if that is missing or damaged
	journal []byte
	broken  error   // why the database cannot be used
	flaws   []error // damage that leaves it usable
}

// survey fails if the directory is not for want, which is nil for a reader.
func (d directory) survey(want *owner) (*survey, error) {
	flag := os.O_RDWR
	if want == nil {
		flag = os.O_RDONLY
	}
	sealed, err := d.read(ownerFile, os.O_RDONLY, maxOwnerSize)
	if err != nil {
		return nil, err
	}
	s := &survey{owner: decodeOwner(sealed)}
	if err := s.owner.admits(want); err != nil {
		return nil, err
	}
	if s.journal, err = d.read(journalFile, flag, longJournal); err != nil {
		return nil, err
	}
	file, size, err := d.open(databaseFile, flag)
	if err != nil {
		return nil, err
	}
	if file == nil {
		s.unused, s.broken = sealed == nil, damaged("the file is missing")
		return s, nil
	}
	defer file.Close()
	if size == 0 {
		s.broken = damaged("the file has zero length")
		return s, nil
	}
	walked, err := walk(file, size)
	if refusal := walked.owner.admits(want); refusal != nil {
		return nil, refusal
	}
	if err != nil && !isDamage(err) {
		return nil, fmt.Errorf("read %s: %w", databaseFile, err)
	}
	if s.broken = err; err == nil {
		s.judge(walked)
	}
	return s, nil
}

func (s *survey) judge(walked *walker) {
	switch {
	case s.owner == nil && walked.owner == nil:
		s.broken = damaged("neither it nor %s says whose data it holds", ownerFile)
	case s.owner == nil:
		s.flaw("%s is missing or fails its checksum", ownerFile)
	case walked.owner == nil:
		s.flaw("the format marker in %s fails its checksum", databaseFile)
	}
	if walked.oneMeta {
		s.flaw("a meta page of %s fails its checksum, so the latest commits may be lost", databaseFile)
	}
	if len(s.journal) < s.journalSize() { // it is longer if a crash cut its lengthening short
		s.flaw("%s is missing or has the wrong size, so the latest commits may be lost", journalFile)
	}
}

// journalSize returns the length that the journal should have.
func (s *survey) journalSize() int {
	if s.owner != nil && s.owner.format == longFormat || s.owner == nil && len(s.journal) == longJournal {
		return longJournal
	}
	return journalSize
}

func (s *survey) flaw(format string, args ...any) {
	s.flaws = append(s.flaws, damaged(format, args...))
}

// replayOnto lays the journal's commits over the database. It reports whether
// the last one was torn, as a power loss may leave it.
func (s *survey) replayOnto(db *database) (torn bool, err error) {
	g, ok, err := db.generation()
	if !ok {
		s.flaw("the journal generation in %s fails its checksum, so the latest commits may be lost", databaseFile)
		return false, err
	}
	r := replay(s.journal, g)
	for _, batch := range r.batches {
		db.remember(batch)
	}
	if r.lost > 0 {
		s.flaw("%s is broken after %d commits, so at least %d later ones are lost", journalFile, len(r.batches), r.lost+1)
	}
	return r.torn && r.lost == 0, nil
}
