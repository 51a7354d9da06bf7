// Command bench measures urbcast against Dragonboat, NATS JetStream, hashicorp/raft
// and the bare disk. The README gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/urbcast/urbcast/tools/bench/internal/systems"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// workerCommand makes the process do one run, as workload.Serve describes.
const workerCommand = "worker"

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	if len(args) > 0 {
		switch args[0] {
		case workerCommand:
			return workload.Serve(ctx, os.Stdin, stdout, systems.Start)
		case "map":
			return measureMap(ctx, args[1:], stdout, stderr)
		case "limits":
			return measureLimits(ctx, args[1:], stdout, stderr)
		}
	}
	opts, err := parseOptions(args, stderr)
	if err != nil {
		return err
	}
	return compare(ctx, opts, stdout, stderr)
}
