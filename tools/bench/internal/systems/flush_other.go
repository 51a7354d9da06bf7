//go:build !linux

package systems

import "os"

func flush(file *os.File) error { return file.Sync() }
