package memory_test

import (
	"testing"

	"github.com/urbcast/urbcast/storage/memory"
	"github.com/urbcast/urbcast/storage/storagetest"
)

func TestConformance(t *testing.T) { storagetest.Run(t, memory.New) }
