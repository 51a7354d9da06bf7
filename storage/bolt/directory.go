package bolt

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	filePrefix   = "urbcast."
	databaseFile = filePrefix + "db"
	journalFile  = filePrefix + "journal"
	ownerFile    = filePrefix + "owner"
	scratchFile  = filePrefix + "tmp"
	copyFile     = databaseFile + ".new"
	reserveFile  = filePrefix + "reserve"
	newestAside  = databaseFile + ".damaged.1"
	olderAside   = databaseFile + ".damaged.2"

	directoryMode = 0o700
	fileMode      = 0o600
)

var errLocked = errors.New("it is locked: a running member or a check is using it")

// directory is the path of a data directory.
type directory string

func (d directory) path(name string) string {
	return filepath.Join(string(d), name)
}

func (d directory) check() error {
	if d == "" {
		return errors.New("no path is given")
	}
	info, err := os.Stat(string(d))
	if err == nil && !info.IsDir() {
		return errors.New("it is a file, not a directory")
	}
	return err
}

// create makes the directory and its missing parents, durably.
func (d directory) create() error {
	err := d.check()
	parent := directory(filepath.Dir(filepath.Clean(string(d))))
	if !errors.Is(err, fs.ErrNotExist) || parent == d {
		return err
	}
	if err := parent.create(); err != nil {
		return err
	}
	if err := os.Mkdir(string(d), directoryMode); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return parent.sync()
}

// checkWritable fails now, and not on the day that a file has to be set aside.
// It also clears away what a crash left half written.
func (d directory) checkWritable() error {
	_ = os.Remove(d.path(copyFile)) // first, as it may be what fills the disk
	if err := os.WriteFile(d.path(scratchFile), nil, fileMode); err != nil {
		return fmt.Errorf("it is not writable: %w", err)
	}
	return os.Remove(d.path(scratchFile))
}

// makePrivate takes away others' access, which a restored copy often has. It
// leaves the directory's own mode alone if it also holds files of someone else's.
func (d directory) makePrivate() error {
	entries, err := os.ReadDir(string(d))
	all := len(entries)
	entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return !strings.HasPrefix(e.Name(), filePrefix) })
	if err == nil && len(entries) == all {
		err = restrict(string(d))
	}
	for _, e := range entries {
		err = errors.Join(err, restrict(d.path(e.Name())))
	}
	return err
}

func restrict(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Mode()&0o077 == 0 {
		return err
	}
	return os.Chmod(path, info.Mode()&^0o077)
}

// install gives a name to the file that build makes and flushes, so that a
// crash never leaves part of one.
func (d directory) install(name string, build func(path string) error) error {
	scratch := d.path(scratchFile)
	err := build(scratch)
	if err == nil {
		err = os.Rename(scratch, d.path(name))
	}
	if err != nil {
		_ = os.Remove(scratch)
		return fmt.Errorf("create %s: %w", name, err)
	}
	return d.sync()
}

func (d directory) write(name string, fill func(*os.File) error) error {
	return d.install(name, func(path string) error {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, fileMode)
		if err != nil {
			return err
		}
		if err = fill(file); err == nil {
			err = file.Sync()
		}
		return errors.Join(err, file.Close())
	})
}

// read returns a file's contents, or nil if it is missing, unreadable through
// damage or longer than limit.
func (d directory) read(name string, flag int, limit int64) ([]byte, error) {
	file, size, err := d.open(name, flag)
	if file == nil {
		return nil, err
	}
	defer file.Close()
	if size > limit {
		return nil, nil
	}
	data := make([]byte, size)
	if err = readAt(file, data, 0); isDamage(err) {
		return nil, nil
	}
	return data, err
}

// open returns no file and no error if there is none.
func (d directory) open(name string, flag int) (*os.File, int64, error) {
	info, err := os.Stat(d.path(name))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, 0, nil
	case err != nil:
		return nil, 0, err
	case !info.Mode().IsRegular():
		return nil, 0, fmt.Errorf("%s is not a regular file", name)
	}
	file, err := os.OpenFile(d.path(name), flag, 0)
	return file, info.Size(), err
}

// setAside moves the database file out of the way, and keeps the one before it.
// A file that is missing or empty is not worth the place of an older one.
func (d directory) setAside() (kept bool, err error) {
	info, err := os.Stat(d.path(databaseFile))
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		return false, nil
	}
	if err := os.Rename(d.path(newestAside), d.path(olderAside)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	if err := os.Rename(d.path(databaseFile), d.path(newestAside)); err != nil {
		return false, err
	}
	return true, d.sync()
}
