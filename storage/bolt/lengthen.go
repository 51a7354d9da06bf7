package bolt

import "os"

// leastForLong is the retention limit whose allowance has room for a long journal.
const leastForLong = 64 * mebibyte

// lengthenIfDue takes the directory from format 1 to 2, once its commits have shown
// themselves to be small. If that fails, the short journal does as before.
//
// The new blocks come first, and are used only once the owner file says that they
// exist. From then on a program that would not read them refuses the directory.
func (s *Store) lengthenIfDue() {
	if !s.journal.isMostlyPadding() || s.retain < leastForLong || s.triedLong {
		return
	}
	if s.keepReserve(); s.reserved { // a trim may have given it up
		return
	}
	s.triedLong = true
	file, long := s.journal.file, s.owner
	long.format = longFormat
	err := writeZeros(file, journalSize, longJournal)
	if err == nil {
		err = file.Sync()
	}
	if err != nil {
		_ = file.Truncate(journalSize) // or else the next start does
	} else {
		err = s.dir.writeOwner(long)
	}
	if err != nil {
		s.logger.Warn("cannot lengthen the journal", "err", err)
		return
	}
	s.owner, s.journal.size = long, longJournal
}

func (d directory) writeOwner(o owner) error {
	return d.write(ownerFile, func(file *os.File) error {
		_, err := file.Write(o.encode())
		return err
	})
}
