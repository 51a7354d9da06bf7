package bolt_test

import (
	"fmt"
	"log"
	"os"

	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/bolt"
)

func ExampleOpen() {
	dir, err := os.MkdirTemp("", "urbcast")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	store, err := bolt.Open(dir, bolt.Options{Cluster: "shop", Member: "a"})
	if err != nil {
		log.Fatal(err)
	}
	put := storage.Put{Log: storage.Log{Origin: "a"}, Key: 7, Value: storage.Seal([]byte("hello"))}
	if err := store.Commit(storage.Batch{Puts: []storage.Put{put}}); err != nil {
		log.Fatal(err)
	}
	store.Close()

	stopped, err := bolt.Inspect(dir)
	if err != nil {
		log.Fatal(err)
	}
	defer stopped.Close()
	fmt.Println(stopped.Logs())
	// Output: [{{a 0} 7 7}] <nil>
}
