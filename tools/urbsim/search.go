package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/tools/urbsim/internal/search"
)

func searchCommand() *cobra.Command {
	var depth uint8
	cmd := &cobra.Command{
		Use: "search [NAME...]", Short: "Check every state of a small cluster, for epochs and member changes", Args: cobra.OnlyValidArgs,
		RunE: func(cmd *cobra.Command, names []string) error {
			for _, s := range search.All() {
				if len(names) > 0 && !slices.Contains(names, s.Name) {
					continue
				}
				began := time.Now()
				res, err := s.Run(cmp.Or(int(depth), s.Depth))
				if err != nil {
					return fmt.Errorf("%s failed: %w", s.Name, err)
				}
				fmt.Fprintf(cmd.OutOrStdout(), "%s: %d states, %d steps, %d deep, in %.1fs\n", s.Name, res.States, res.Steps, res.Depth, time.Since(began).Seconds())
			}
			return nil
		},
	}
	for _, s := range search.All() {
		cmd.ValidArgs = append(cmd.ValidArgs, s.Name)
	}
	cmd.Flags().Uint8Var(&depth, "depth", 0, "the most steps to take, in place of each search's own bound")
	return cmd
}
