//go:build linux || darwin || freebsd

package resources

import (
	"os"
	"runtime"
	"syscall"
)

// OfThisProcess reads the limits that are in force. Go itself has raised the one
// on open files as far as it may, and has fitted GOMAXPROCS to a CPU quota.
func OfThisProcess() Limits {
	root := os.DirFS("/")
	return Limits{
		Files:     rlimit(syscall.RLIMIT_NOFILE),
		Threads:   cgroupLimit(root, "pids", "pids.max"),
		Memory:    tighter(cgroupMemory(root), rlimit(syscall.RLIMIT_DATA)),
		Addresses: rlimit(syscall.RLIMIT_AS),
		FileSize:  rlimit(syscall.RLIMIT_FSIZE),
		Cores:     int64(runtime.GOMAXPROCS(0)),
	}
}

func rlimit(resource int) int64 {
	var limit syscall.Rlimit
	if syscall.Getrlimit(resource, &limit) != nil || limit.Cur >= unlimited {
		return 0
	}
	return int64(limit.Cur) //nolint:unconvert,nolintlint // its type depends on the system
}
