package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
)

func pubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pub TOPIC [MESSAGE]",
		Short: "Broadcast a message, a file, or each line of standard input",
		Long: `Broadcast MESSAGE, or else each line of standard input, in order.

The exit status is 0 only if every message was acknowledged. Otherwise the error
says how many were, and how many more may still be delivered.`,
		Example: "  urbnode pub news 'hello, world'\n  tail -f app.log | urbnode pub logs/app\n  urbnode pub images --file logo.png",
		Args:    arguments(1, 2),
	}
	file := cmd.Flags().String("file", "", "send the bytes of `FILE`, untouched, as one message; - is standard input")
	timeout := cmd.Flags().Duration("timeout", 15*time.Second, "wait this `DURATION` for each acknowledgment")
	return clientCommand(cmd, func(c *remote.Client, args []string) (err error) {
		ctx, topic, sent := cmd.Context(), args[0], 1
		switch fromFile := cmd.Flags().Changed("file"); {
		case *timeout <= 0:
			return errors.New("--timeout must be more than 0")
		case fromFile && len(args) == 2:
			return errors.New("both MESSAGE and --file: give one")
		case fromFile:
			var payload []byte
			if payload, err = readPayload(*file, cmd.InOrStdin()); err == nil {
				err = c.Publish(ctx, topic, payload, *timeout)
			}
		case len(args) == 2:
			err = c.Publish(ctx, topic, []byte(args[1]), *timeout)
		default:
			if isTerminal(os.Stdin) {
				report(cmd.ErrOrStderr(), "each line that you type is a message; Ctrl-D ends")
			}
			sent, err = c.PublishLines(ctx, topic, cmd.InOrStdin(), *timeout)
		}
		if err == nil && isTerminal(cmd.ErrOrStderr()) {
			fmt.Fprintf(cmd.ErrOrStderr(), "%d acknowledged\n", sent)
		}
		return err
	})
}

func readPayload(name string, stdin io.Reader) ([]byte, error) {
	input := stdin
	if name != "-" {
		f, err := os.Open(name)
		if err != nil {
			return nil, fmt.Errorf("--file: %w", err)
		}
		defer f.Close()
		input = f
	}
	payload, err := io.ReadAll(io.LimitReader(input, actors.MaxPayload+1))
	if err != nil {
		return nil, fmt.Errorf("--file: %w", err)
	}
	if err := remote.CheckPayload(payload); err != nil {
		return nil, fmt.Errorf("--file %s: %w", name, err)
	}
	return payload, nil
}
