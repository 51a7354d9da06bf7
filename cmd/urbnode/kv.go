package main

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/actors/kv"
	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/internal/textio"
)

func kvCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "kv",
		Short:   "Read and write the replicated map",
		Example: "  urbnode kv put config/colour blue\n  urbnode kv get config/colour\n  urbnode kv watch config/",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	for _, sub := range []*cobra.Command{kvPutCommand(), kvGetCommand(), kvDelCommand(), kvListCommand(), kvWatchCommand()} {
		sub.Flags().SortFlags = false
		addCompletions(sub)
		cmd.AddCommand(sub)
	}
	return cmd
}

func kvWriteCommand(cmd *cobra.Command, write func(m *remote.Map, args []string) error) *cobra.Command {
	var cfg remote.Config
	cmd.Flags().DurationVar(&cfg.Timeout, "timeout", 15*time.Second, "wait this `DURATION` for the acknowledgment")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if cfg.Timeout <= 0 || cfg.Timeout > 10*time.Minute {
			return errors.New("--timeout must be more than 0, and at most 10m")
		}
		return nil
	}
	return clientCommand(cmd, &cfg, func(c *remote.Client, args []string) error { return write(c.Map(), args) })
}

func kvPutCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "put KEY [VALUE]", Short: "Set a key to VALUE, or to the bytes of standard input", Args: arguments(1, 2)}
	return kvWriteCommand(cmd, func(m *remote.Map, args []string) error {
		if len(args) == 2 {
			return m.Put(cmd.Context(), args[0], []byte(args[1]))
		}
		if err := kv.CheckKey(args[0]); err != nil {
			return err
		}
		value, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), kv.MaxValue+1))
		if err != nil {
			return fmt.Errorf("read standard input: %w", err)
		}
		return m.Put(cmd.Context(), args[0], value)
	})
}

func kvDelCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "del KEY", Short: "Delete a key, if it is there", Args: arguments(1, 1)}
	return kvWriteCommand(cmd, func(m *remote.Map, args []string) error { return m.Delete(cmd.Context(), args[0]) })
}

const staleUsage = "ask one member alone, which needs no quorum and may be behind"

func kvGetCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "get KEY", Short: "Print a key's value, or exit 1 if there is none", Args: arguments(1, 1)}
	stale := cmd.Flags().Bool("stale", false, staleUsage)
	return clientCommand(cmd, new(remote.Config), func(c *remote.Client, args []string) error {
		get := c.Map().Get
		if *stale {
			get = c.Map().GetStale
		}
		value, err := get(cmd.Context(), args[0])
		if errors.Is(err, kv.ErrNotFound) {
			return fmt.Errorf("%w: %s", err, args[0])
		} else if err != nil {
			return err
		}
		if isTerminal(cmd.OutOrStdout()) {
			value = []byte(textio.Printable(string(value)) + "\n")
		}
		_, err = cmd.OutOrStdout().Write(value)
		return err
	})
}

func kvListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "ls [PREFIX]", Short: "Print the keys that begin with PREFIX, and their values", Args: arguments(0, 1)}
	asJSON := cmd.Flags().Bool("json", false, changeUsage)
	stale := cmd.Flags().Bool("stale", false, staleUsage)
	return clientCommand(cmd, new(remote.Config), func(c *remote.Client, args []string) error {
		entries, err := c.Map().ListSome(cmd.Context(), kv.Query{Prefix: append(args, "")[0], Stale: *stale})
		if err != nil {
			return err
		}
		out := bufio.NewWriter(cmd.OutOrStdout())
		for _, e := range entries {
			if err := writeChange(out, kv.Change{Entry: e}, *asJSON, false); err != nil {
				return err
			}
		}
		return out.Flush()
	})
}

func kvWatchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "watch [PREFIX]", Short: "Print the entries that begin with PREFIX, and then each change", Args: arguments(0, 1),
		Long: `Print the entries that begin with PREFIX, a line "synced", and then each change.

If a member fails, it goes on at the next of --node, with the changes that it missed.`,
	}
	asJSON := cmd.Flags().Bool("json", false, changeUsage)
	return clientCommand(cmd, new(remote.Config), func(c *remote.Client, args []string) error {
		for change, err := range c.Map().Watch(cmd.Context(), append(args, "")[0]) {
			if err == nil {
				err = writeChange(cmd.OutOrStdout(), change, *asJSON, true)
			}
			if err != nil && cmd.Context().Err() == nil {
				return err
			}
		}
		return nil
	})
}

const changeUsage = "print JSON lines, which keep every byte of a value"

// writeChange prints one line, whose fields tabs separate.
func writeChange(w io.Writer, c kv.Change, asJSON, withType bool) error {
	object, text := map[string]string{"type": "put", "key": c.Key}, textio.Printable(c.Key)
	switch {
	case c.Synced:
		object = map[string]string{"type": "synced"}
	case c.Deleted:
		object["type"] = "delete"
	case !asJSON:
		text += "\t" + textio.Printable(string(c.Value))
	case utf8.Valid(c.Value):
		object["data"] = string(c.Value)
	default:
		object["data_base64"] = base64.StdEncoding.EncodeToString(c.Value)
	}
	switch {
	case asJSON:
		return json.NewEncoder(w).Encode(object)
	case c.Synced:
		text = object["type"]
	case withType:
		text = object["type"] + "\t" + text
	}
	_, err := fmt.Fprintln(w, text)
	return err
}
