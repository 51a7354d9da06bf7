package main

import (
	"io"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/config"
)

// clientCommand gives cmd the flags that find a member, and has it call run
// with a client.
func clientCommand(cmd *cobra.Command, run func(c *remote.Client, args []string) error) *cobra.Command {
	flags := pflag.NewFlagSet("client", pflag.ContinueOnError)
	flags.SortFlags = false
	nodes := flags.String("node", "http://"+config.DefaultHTTP, "a member's `URL`, or a comma-separated list to fail over along [URB_NODE]")
	tokenFile := flags.String("token-file", "", "present the bearer token in `FILE` [URB_TOKEN_FILE]")
	caFile := flags.String("ca-file", "", "trust the PEM certificates in `FILE` for HTTPS [URB_CA_FILE]")
	cmd.Flags().AddFlagSet(flags)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := config.ApplyEnv(flags, os.Environ()); err != nil {
			return err
		}
		authorities, err := config.ReadAuthorities(*caFile)
		if err != nil {
			return err
		}
		c, err := remote.New(remote.Config{
			Nodes:       *nodes,
			Token:       func() (string, error) { return config.ReadToken(*tokenFile) },
			Authorities: authorities,
			Notice:      func(text string) { report(cmd.ErrOrStderr(), text) },
		})
		if err != nil {
			return err
		}
		defer c.Close()
		return run(c, args)
	}
	return cmd
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}
