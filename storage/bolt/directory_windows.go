package bolt

import (
	"errors"
	"fmt"

	"golang.org/x/sys/windows"
)

const lockFile = filePrefix + "lock"

// lock holds a file open that a writer shares with no one.
func (d directory) lock(readOnly bool) (unlock func() error, err error) {
	path, err := windows.UTF16PtrFromString(d.path(lockFile))
	if err != nil {
		return nil, err
	}
	var share, creation uint32 = 0, windows.OPEN_ALWAYS
	if readOnly {
		share, creation = windows.FILE_SHARE_READ, windows.OPEN_EXISTING
	}
	handle, err := windows.CreateFile(path, windows.GENERIC_READ, share, nil, creation, windows.FILE_ATTRIBUTE_NORMAL, 0)
	switch {
	case errors.Is(err, windows.ERROR_SHARING_VIOLATION):
		return nil, errLocked
	case readOnly && errors.Is(err, windows.ERROR_FILE_NOT_FOUND):
		return func() error { return nil }, nil
	case err != nil:
		return nil, fmt.Errorf("lock: %w", err)
	}
	return func() error { return windows.CloseHandle(handle) }, nil
}

// sync does nothing: Windows cannot flush a directory.
func (directory) sync() error { return nil }
