package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/internal/history"
	"github.com/urbcast/urbcast/internal/replica"
	"github.com/urbcast/urbcast/internal/textio"
	"github.com/urbcast/urbcast/storage"
	"github.com/urbcast/urbcast/storage/bolt"
)

func checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "check DIR",
		Short:             "Verify a stopped member's data, changing nothing",
		Long:              "Verify the structure and every checksum of a stopped member's data, changing nothing.\nThe exit status is 1 if there is damage.",
		Args:              arguments(1, 1),
		ValidArgsFunction: directories,
		RunE: func(cmd *cobra.Command, args []string) error {
			dir, out := args[0], cmd.OutOrStdout()
			findings, err := verify(dir)
			if errors.Is(err, storage.ErrDamaged) {
				findings.Damage = append(findings.Damage, err.Error())
			} else if err != nil {
				return err
			}
			for _, damage := range findings.Damage {
				fmt.Fprintln(out, "damage:", textio.Printable(damage))
			}
			if len(findings.Damage) > 0 {
				return fmt.Errorf("%s is damaged: start the member, and it repairs itself from the others", dir)
			}
			_, err = fmt.Fprintf(out, "ok: %d messages in %d records, no damage\n", findings.Messages, findings.Records)
			return err
		},
	}
}

func verify(dir string) (history.Findings, error) {
	store, err := bolt.Inspect(dir)
	if err != nil {
		return history.Findings{}, err
	}
	defer store.Close()
	findings, err := history.Verify(store)
	if err != nil {
		return findings, err
	}
	damage, err := replica.Verify(store)
	findings.Damage = append(findings.Damage, damage...)
	return findings, err
}
