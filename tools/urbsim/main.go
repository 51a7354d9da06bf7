// Command urbsim runs urbcast's protocol in a deterministic simulator.
// docs/testing.md describes what it checks.
package main

import (
	"fmt"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"
)

func main() {
	// Runs are small and short-lived, so collecting often would be most of the work.
	debug.SetGCPercent(800)
	if err := command().Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "urbsim:", err)
		os.Exit(1)
	}
}

func command() *cobra.Command {
	root := &cobra.Command{Use: "urbsim", Short: "Simulate urbcast's protocol under faults", SilenceUsage: true, SilenceErrors: true}
	root.CompletionOptions.DisableDefaultCmd = true
	root.AddCommand(runCommand(), mapCommand(), keysCommand(), compareCommand(), recoveryCommand(), searchCommand(), wanCommand())
	return root
}
