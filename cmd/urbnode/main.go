// Urbnode runs a member of an urbcast cluster, and is a client of one.
//
// Run "urbnode dev" for a whole cluster on this machine, and "urbnode help" for
// the other commands. docs/cli.md is the manual.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/urbcast/urbcast/cmd/urbnode/internal/config"
	"github.com/urbcast/urbcast/internal/textio"
	"github.com/urbcast/urbcast/internal/version"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean stop. A second one kills.
	context.AfterFunc(ctx, stop)
	root := rootCommand()
	root.PersistentPreRun = func(cmd *cobra.Command, _ []string) { exitSoonAfterSignal(cmd) }
	if err := root.ExecuteContext(ctx); err != nil {
		exit(err.Error())
	}
}

// report writes a message that may quote a user, a file or a server.
func report(w io.Writer, message string) {
	for line := range strings.SplitSeq(strings.TrimSpace(message), "\n") {
		if line = strings.TrimSpace(line); line != "" {
			fmt.Fprintln(w, "urbnode:", textio.Printable(line))
		}
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "urbnode",
		Short:         "Durable, self-repairing broadcast with no leader",
		Long:          "urbnode runs a member of an urbcast cluster, and is a client of one.\nStart with \"urbnode dev\".",
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("urbnode {{.Version}}\n")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok && unknown.GetSpecifiedShortnames() == "" {
			return fmt.Errorf("%w: did you mean --%s?", err, config.Nearest(cmd.Flags(), unknown.GetSpecifiedName()))
		}
		return fmt.Errorf("%w\nsee \"%s --help\"", err, cmd.CommandPath())
	})
	for _, cmd := range []*cobra.Command{
		devCommand(), runCommand(), pubCommand(), subCommand(), kvCommand(), statusCommand(), keygenCommand(), checkCommand(), versionCommand(),
	} {
		cmd.Flags().SortFlags = false
		addCompletions(cmd)
		root.AddCommand(cmd)
	}
	return root
}

// arguments accepts a number of arguments in a range, and otherwise shows how
// the command is used.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing\nusage: %s", cmd.UseLine())
		case len(args) > most:
			return fmt.Errorf("unexpected argument %.64q (put text with spaces in quotes)\nusage: %s", args[most], cmd.UseLine())
		}
		return nil
	}
}
