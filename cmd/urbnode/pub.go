package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/internal/textio"
)

func pubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pub TOPIC [MESSAGE]",
		Short: "Broadcast a message, a file, or each line of standard input",
		Long: `Broadcast MESSAGE, or else each line of standard input, in order.

If a member fails, it goes on at the next of --node, and nothing is delivered
twice. With --key the same holds for running the command again.

The exit status is 0 only if every message was acknowledged. Otherwise the error
says how many were, and how many more may still be delivered.`,
		Example: "  urbnode pub news 'hello, world'\n  tail -f app.log | urbnode pub logs/app\n  urbnode pub images --file logo.png",
		Args:    arguments(1, 2),
	}
	file := cmd.Flags().String("file", "", "send the bytes of `FILE`, untouched, as one message; - is standard input")
	key := cmd.Flags().String("key", "", "deliver only once what is sent again under this `KEY`")
	var cfg remote.Config
	cmd.Flags().DurationVar(&cfg.Timeout, "timeout", 15*time.Second, "wait this `DURATION` for each acknowledgment")
	retry := cmd.Flags().Duration("retry", 10*time.Second, "go on for this `DURATION` after an unknown outcome; 0 tries each other member once")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if cfg.Timeout <= 0 || cfg.Timeout > 10*time.Minute {
			return errors.New("--timeout must be more than 0, and at most 10m")
		}
		if err := actors.CheckKey(*key); err != nil && cmd.Flags().Changed("key") {
			return fmt.Errorf("--key: %w", err)
		}
		if *retry < 0 {
			return errors.New("--retry must not be negative")
		}
		cfg.RetryUnknown = cmp.Or(*retry, -1)
		return nil
	}
	return clientCommand(cmd, &cfg, func(c *remote.Client, args []string) error {
		var messages source
		switch fromFile := cmd.Flags().Changed("file"); {
		case fromFile && len(args) == 2:
			return errors.New("both MESSAGE and --file: give one")
		case fromFile:
			payload, err := readPayload(*file, cmd.InOrStdin())
			if err != nil {
				return err
			}
			messages = only(payload)
		case len(args) == 2:
			messages = only([]byte(args[1]))
		default:
			if isTerminal(os.Stdin) {
				report(cmd.ErrOrStderr(), "each line that you type is a message; Ctrl-D ends")
			}
			messages = linesOf(cmd.InOrStdin())
		}
		acknowledged, unknown, err := publish(cmd.Context(), c, args[0], *key, messages)
		switch {
		case err != nil && unknown > 0:
			return fmt.Errorf("%w\n%d acknowledged; the next %d may still be delivered, and no later one will be", err, acknowledged, unknown)
		case err != nil:
			return fmt.Errorf("%w\n%d acknowledged; no other was accepted, so it is safe to send the rest again", err, acknowledged)
		case isTerminal(cmd.ErrOrStderr()):
			fmt.Fprintf(cmd.ErrOrStderr(), "%d acknowledged\n", acknowledged)
		}
		return nil
	})
}

// source calls send with each message, until that fails.
type source func(send func(payload []byte) error) error

// publish finds a member first, as input may be a long time coming. After an
// error, a last read of the source may still be pending.
func publish(ctx context.Context, c *remote.Client, topic, key string, messages source) (acknowledged, unknown int, err error) {
	if err := actors.CheckTopic(topic); err != nil {
		return 0, 0, err
	}
	p, err := c.Pipeline(ctx)
	if err != nil {
		return 0, 0, err
	}
	read := make(chan error, 1)
	sent := 0
	send := func(payload []byte) error {
		if key == "" {
			return p.Send(ctx, topic, payload)
		}
		sent++
		return p.SendWithKey(ctx, keyOfMessage(key, sent), topic, payload)
	}
	go func() { read <- messages(send) }()
	select {
	case err = <-read:
	case <-p.Done():
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	err = cmp.Or(p.Flush(ctx), err)
	acknowledged, unknown = p.Close()
	return acknowledged, unknown, err
}

// keyOfMessage tells equal lines apart. The first has the key itself, so that a lone
// message is the same as one that is posted with that Idempotency-Key.
func keyOfMessage(key string, number int) string {
	if number == 1 {
		return key
	}
	return fmt.Sprintf("%s\n%d", sha256.Sum256([]byte(key)), number)
}

func only(payload []byte) source {
	return func(send func([]byte) error) error { return send(payload) }
}

// linesOf skips empty lines.
func linesOf(input io.Reader) source {
	return func(send func([]byte) error) error {
		r := bufio.NewReaderSize(textio.NewReader(input), actors.MaxPayload+1)
		for number := 1; ; number++ {
			line, err := r.ReadSlice('\n')
			line = bytes.TrimSuffix(line, []byte{'\n'})
			switch {
			case len(line) > actors.MaxPayload:
				return fmt.Errorf("line %d: %w", number, errTooLarge)
			case err != nil && !errors.Is(err, io.EOF):
				return fmt.Errorf("reading line %d: %w", number, err)
			case len(line) > 0:
				if err := send(line); err != nil {
					return err
				}
			}
			if err != nil {
				return nil
			}
		}
	}
}

var errTooLarge = fmt.Errorf("%w: the limit is %d MiB (%d bytes), so split it", actors.ErrTooLarge, actors.MaxPayload>>20, actors.MaxPayload)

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
	if len(payload) > actors.MaxPayload {
		return nil, fmt.Errorf("--file %s: %w", name, errTooLarge)
	}
	return payload, nil
}
