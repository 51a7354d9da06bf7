package bolt

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// flush makes a file's data durable, leaving out its modification time.
func flush(file *os.File) error {
	for {
		if err := unix.Fdatasync(int(file.Fd())); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("fdatasync", err)
		}
	}
}
