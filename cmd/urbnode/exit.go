package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// runsMembers is the annotation of a command that does.
const runsMembers = "runs members"

// How long a command has to finish after a signal, and its last words to leave.
const (
	clientGrace = 3 * time.Second
	memberGrace = 20 * time.Second
	reportGrace = 2 * time.Second
)

// exitSoonAfterSignal bounds a stop: no context can end a read of standard
// input, a write to a full pipe or a call to a disk that hangs.
func exitSoonAfterSignal(cmd *cobra.Command) {
	grace := clientGrace
	if cmd.Annotations[runsMembers] != "" {
		grace = memberGrace
		// Or a member would die with whatever reads its log.
		signal.Ignore(syscall.SIGPIPE)
	}
	context.AfterFunc(cmd.Context(), func() {
		time.Sleep(grace)
		exit(fmt.Sprintf("still blocked %v after the signal, on a file, a pipe or the disk: exiting", grace))
	})
}

// exit ends the process with status 1, even if standard error blocks.
func exit(message string) {
	time.AfterFunc(reportGrace, func() { os.Exit(1) })
	report(os.Stderr, message)
	os.Exit(1)
}
