// Config is a service instance that keeps its settings up to date from the
// replicated map. It is no member, so any number can come and go, and one that
// starts gets the current settings however long ago they were set.
//
//	urbnode dev
//	urbnode kv put config/greeting hello
//	go run ./examples/config [URL...]
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"strings"

	"github.com/urbcast/urbcast/actors/remote"
)

const prefix = "config/"

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	urls := os.Args[1:]
	if len(urls) == 0 {
		urls = []string{"http://127.0.0.1:7480", "http://127.0.0.1:7481", "http://127.0.0.1:7482"} // those of urbnode dev
	}
	err := run(ctx, urls, os.Stdout)
	interrupted := ctx.Err() != nil
	if stop(); !interrupted {
		log.Fatal(err)
	}
}

func run(ctx context.Context, urls []string, out io.Writer) error {
	client, err := remote.New(remote.Config{URLs: urls, Token: os.Getenv("URB_TOKEN")})
	if err != nil {
		return err
	}
	defer client.Close()

	settings, whole := map[string]string{}, false
	for change, err := range client.Map().Watch(ctx, prefix) {
		switch name := strings.TrimPrefix(change.Key, prefix); {
		case err != nil:
			return err
		case change.Synced:
			whole = true
		case change.Deleted:
			delete(settings, name)
		default:
			settings[name] = string(change.Value)
		}
		if whole {
			fmt.Fprintf(out, "%q\n", settings) // a real service would apply them here
		}
	}
	return nil
}
