package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/cmd/urbnode/internal/config"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/daemon"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --name NAME --members NAME=HOST:PORT,... --data DIR",
		Short: "Run one member",
		Long: `Run one member of a cluster.

Each flag is also a variable (--key-file is URB_KEY_FILE) and a key in the TOML
file that --config names. A flag beats a variable, which beats the file.

SIGHUP reloads the members, keys, tokens and certificate. SIGTERM stops cleanly.`,
		Example:     "  urbnode run --name a --data data-a \\\n    --members a=127.0.0.1:7401,b=127.0.0.1:7402,c=127.0.0.1:7403",
		Args:        arguments(0, 0),
		Annotations: map[string]string{runsMembers: "true"},
		RunE: func(cmd *cobra.Command, _ []string) error {
			reload := make(chan os.Signal, 1)
			signal.Notify(reload, syscall.SIGHUP)
			load := func() (*config.Settings, error) { return config.Load(cmd.Flags(), os.Environ()) }
			return daemon.Run(cmd.Context(), load, reload, cmd.ErrOrStderr())
		},
	}
	config.AddFlags(cmd.Flags())
	return cmd
}
