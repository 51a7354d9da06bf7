// Command dragonboatpeer runs the benchmark's workload on Dragonboat. The
// benchmark builds and starts it; it is a module of its own because Dragonboat
// needs an older memberlist than urbcast does.
package main

import (
	"context"
	"fmt"
	"os"

	"github.com/urbcast/urbcast/tools/bench/workload"
)

func main() {
	if err := workload.Serve(context.Background(), os.Stdin, os.Stdout, start); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
