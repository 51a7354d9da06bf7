package bolt

import (
	"os"

	"golang.org/x/sys/unix"
)

// punch gives a part of a file back to the file system. It then reads as zeros.
func punch(file *os.File, offset, size int64) error {
	return os.NewSyscallError("fallocate", unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, size))
}
