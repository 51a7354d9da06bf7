package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/internal/textio"
)

func subCommand() *cobra.Command {
	var (
		opts actors.SubscribeOptions
		p    printer
	)
	cmd := &cobra.Command{
		Use:   "sub [TOPIC]",
		Short: "Print messages as they are delivered",
		Long: `Print the messages of TOPIC, or of every topic, a payload a line.

If the connection breaks, it resumes from its cursor on the next member of
--node, with nothing lost or repeated. Gaps are reported on standard error.`,
		Example: "  urbnode sub news\n  urbnode sub logs/ --prefix --from start --no-follow --json",
		Args:    arguments(0, 1),
	}
	f := cmd.Flags()
	f.StringVar((*string)(&opts.From), "from", string(actors.FromNow), "begin at `now|start|CURSOR`")
	f.IntVar(&p.limit, "count", 0, "exit after `N` messages")
	f.BoolVar(&p.asJSON, "json", false, "print events as JSON, with their cursors")
	f.BoolVar(&opts.Prefix, "prefix", false, "take every topic that starts with TOPIC")
	f.BoolVar(&opts.NoFollow, "no-follow", false, "exit after what has been delivered so far")
	return clientCommand(cmd, func(c *remote.Client, args []string) error {
		if f.Changed("count") && p.limit < 1 {
			return errors.New("--count must be at least 1")
		}
		if len(opts.From) > actors.MaxCursor {
			return fmt.Errorf("--from: %w: it is longer than any that a member gives", actors.ErrBadCursor)
		}
		if len(args) == 1 {
			if err := actors.CheckTopic(args[0]); err != nil {
				return err
			}
			opts.Topic = args[0]
		}
		p.out, p.gaps = bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10), cmd.ErrOrStderr()
		p.terminal = isTerminal(cmd.OutOrStdout())

		err := c.Subscribe(cmd.Context(), opts, &p)
		endless := p.limit == 0 && !opts.NoFollow
		if errors.Is(err, errEnough) || endless && cmd.Context().Err() != nil {
			return nil
		}
		return err
	})
}

var errEnough = errors.New("--count is reached")

// printer writes events out.
type printer struct {
	out      *bufio.Writer
	gaps     io.Writer
	asJSON   bool
	terminal bool // a pipe gets the exact bytes, but a terminal would obey them
	limit    int  // 0: none
	printed  int
}

func (p *printer) Event(ev remote.Event) error {
	line := ev.Payload
	switch {
	case p.asJSON:
		line = ev.Line
	case ev.Gap != nil:
		err := p.Flush()
		report(p.gaps, fmt.Sprintf("gap: messages %d to %d of %s (epoch %d) are no longer retained", ev.Gap.From, ev.Gap.To, ev.Gap.Origin, ev.Gap.Epoch))
		return err
	case p.terminal:
		cells := strings.Split(string(line), "\t") // a tab does no harm
		for i := range cells {
			cells[i] = textio.Printable(cells[i])
		}
		line = []byte(strings.Join(cells, "\t"))
	}
	_, _ = p.out.Write(line) // a bufio.Writer repeats its error
	if err := p.out.WriteByte('\n'); err != nil || ev.Gap != nil {
		return err
	}
	if p.printed++; p.printed == p.limit {
		return errEnough
	}
	return nil
}

func (p *printer) Flush() error { return p.out.Flush() }
