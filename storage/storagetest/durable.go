package storagetest

import (
	"fmt"
	"os"
	"runtime"
	"slices"
)

func durability() []check {
	return []check{
		{"Reopen", reopen},
		{"Crash", crash},
	}
}

func reopen(s *subject) error {
	for batches := range slices.Chunk(randomBatches(2, 60), 10) {
		if err := s.restartIn(s.dir); err != nil {
			return err
		}
		if err := s.commit(batches...); err != nil {
			return err
		}
	}
	return s.restartIn(s.dir)
}

func crash(s *subject) error {
	if runtime.GOOS == "windows" {
		return fmt.Errorf("%w: Windows does not let locked files be copied", errSkipped)
	}
	for batches := range slices.Chunk(randomBatches(3, 42), 7) {
		if err := s.commit(batches...); err != nil {
			return err
		}
		copied := s.newDir()
		if err := os.CopyFS(copied, os.DirFS(s.dir)); err != nil {
			return err
		}
		if files, _ := os.ReadDir(copied); len(files) == 0 {
			return fmt.Errorf("%w: the store keeps no files in its directory", errSkipped)
		}
		if err := s.restartIn(copied); err != nil {
			return fmt.Errorf("in a copy of the open store's directory: %w", err)
		}
	}
	return nil
}
