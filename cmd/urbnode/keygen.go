package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/actors"
)

func keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "keygen",
		Short:   "Print a new cluster key",
		Long:    "Print a new random key for --key-file. Another one makes a good token for --token-file.",
		Example: "  (umask 077; urbnode keygen > cluster.key)",
		Args:    arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), actors.GenerateKey().Encode())
			return err
		},
	}
}
