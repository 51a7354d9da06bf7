package memory_test

import (
	"fmt"
	"log"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/memory"
)

func ExampleNew() {
	store := memory.New()
	defer store.Close()

	a := storage.Log{Origin: "a"}
	for _, batch := range []storage.Batch{
		{Puts: []storage.Put{{Log: a, Key: 1, Value: []byte("one")}, {Log: a, Key: 2, Value: []byte("two")}}},
		{Puts: []storage.Put{{Log: a, Key: 2, Value: []byte("second")}}},
		{Values: []storage.Value{{Name: "note", Data: []byte("hi")}}},
		{Deletes: []storage.Delete{{Log: a, From: 0, To: 1}}, Values: []storage.Value{{Name: "note"}}},
	} {
		if err := store.Commit(batch); err != nil {
			log.Fatal(err)
		}
		fmt.Println(store.Size())
	}
	// Output:
	// 6
	// 9
	// 11
	// 6
}
