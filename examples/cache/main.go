// Command cache shows cache invalidation for a fleet that is no member of the
// cluster. Its instances run in one process here, each with a client of its own.
//
//	urbnode dev &
//	go run ./examples/cache
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors/remote"
)

func main() {
	nodes := flag.String("node", "http://127.0.0.1:7480", "the members' `URLs`, separated by commas")
	instances := flag.Int("instances", 100, "how many instances to run")
	flag.Parse()
	if err := demo(context.Background(), os.Stdout, strings.Split(*nodes, ","), max(*instances, 1)); err != nil {
		log.Fatal(err)
	}
}

// database stands in for a slow one that the instances share.
type database struct {
	mu    sync.Mutex
	price string
}

func (d *database) load(string) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.price
}

func (d *database) store(price string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.price = price
}

func demo(ctx context.Context, out io.Writer, urls []string, instances int) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	db, fleet := new(database), make([]*cache, instances)
	for i := range fleet {
		client, err := remote.New(remote.Config{URLs: urls, Token: os.Getenv("URB_TOKEN"), Retry: 3 * time.Second})
		if err != nil {
			return err
		}
		defer client.Close()
		if fleet[i], err = newCache(ctx, client, db.load); err != nil {
			return fmt.Errorf(`%w: is "urbnode dev" running?`, err)
		}
	}
	for _, price := range []string{"3.50", "3.80", "4.10"} {
		db.store(price)
		began := time.Now()
		if err := fleet[0].invalidate(ctx, "coffee"); err != nil {
			return err
		}
		for _, c := range fleet {
			for c.get("coffee") != price {
				if time.Sleep(100 * time.Microsecond); ctx.Err() != nil {
					return ctx.Err()
				}
			}
		}
		fmt.Fprintf(out, "coffee costs %s on all %d instances after %v\n", price, instances, time.Since(began).Round(10*time.Microsecond))
	}
	return nil
}
