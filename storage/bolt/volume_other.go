//go:build !linux && !darwin && !freebsd && !windows

package bolt

import (
	"io/fs"
	"syscall"
)

var fullErrors = []error{syscall.ENOSPC}

func (directory) volume() (volume, bool) { return volume{}, false }

func allocated(info fs.FileInfo) int64 { return info.Size() }
