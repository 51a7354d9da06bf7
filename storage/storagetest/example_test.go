package storagetest_test

import (
	"testing"

	"github.com/urbcast/urbcast/storage/bolt"
	"github.com/urbcast/urbcast/storage/memory"
	"github.com/urbcast/urbcast/storage/storagetest"
)

func ExampleRun() {
	// In a _test.go file, as func TestStore:
	_ = func(t *testing.T) { storagetest.Run(t, memory.New) }
}

func ExampleRunDurable() {
	// In a _test.go file, as func TestStore:
	_ = func(t *testing.T) {
		storagetest.RunDurable(t, func(dir string) (*bolt.Store, error) { return bolt.Open(dir, bolt.Options{}) })
	}
}
