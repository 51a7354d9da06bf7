// Command raftpeer runs the benchmark's workload on hashicorp/raft. The
// benchmark builds and starts it; it is a module of its own because raft and
// memberlist need versions of go-metrics that cannot be linked together.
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
