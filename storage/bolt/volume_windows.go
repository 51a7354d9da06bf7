package bolt

import (
	"io/fs"

	"golang.org/x/sys/windows"
)

var fullErrors = []error{windows.ERROR_DISK_FULL, windows.ERROR_HANDLE_DISK_FULL}

// volume returns false if the file system does not tell.
func (d directory) volume() (volume, bool) {
	var free, size uint64
	path, err := windows.UTF16PtrFromString(string(d))
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(path, &free, &size, nil)
	}
	return volume{size: int64(size), free: int64(free)}, err == nil && size > 0
}

func allocated(info fs.FileInfo) int64 { return info.Size() }
