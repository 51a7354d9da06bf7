package systems

import (
	"os"
	"syscall"
)

// flush leaves out the modification time, as bbolt does.
func flush(file *os.File) error { return syscall.Fdatasync(int(file.Fd())) }
