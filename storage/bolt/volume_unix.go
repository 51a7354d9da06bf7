//go:build linux || darwin || freebsd

package bolt

import (
	"io/fs"
	"syscall"

	"golang.org/x/sys/unix"
)

var fullErrors = []error{unix.ENOSPC, unix.EDQUOT}

// volume returns false if the file system does not tell.
func (d directory) volume() (volume, bool) {
	var stat unix.Statfs_t
	if err := unix.Statfs(string(d), &stat); err != nil || stat.Blocks == 0 {
		return volume{}, false
	}
	block, free := whole(stat.Bsize), max(whole(stat.Bavail), 0)
	// Blocks that are free but kept for root count in neither figure.
	v := volume{size: (whole(stat.Blocks) - whole(stat.Bfree) + free) * block, free: free * block}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_FSIZE, &limit) == nil && whole(limit.Cur) > 0 { // no limit is all ones
		v.size = min(v.size, whole(limit.Cur))
	}
	return v, v.size > 0
}

// whole converts a field whose type differs from system to system.
func whole[T int32 | uint32 | int64 | uint64](n T) int64 { return int64(n) }

func allocated(info fs.FileInfo) int64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Blocks * 512
	}
	return info.Size()
}
