package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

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
		Use:   "sub [TOPIC...]",
		Short: "Print messages as they are delivered",
		Long: `Print the messages of each TOPIC, or of every topic, a payload a line.

If the connection breaks or its member is cut off, it resumes from its cursor on
the next member of --node, with nothing lost or repeated. Gaps are reported on
standard error.`,
		Example: "  urbnode sub news\n  urbnode sub orders refunds --since 10m\n  urbnode sub logs/ --prefix --from start --no-follow --json",
		Args:    arguments(0, actors.MaxSelection),
	}
	f := cmd.Flags()
	f.StringVar((*string)(&opts.From), "from", string(actors.FromNow), "begin at `now|start|CURSOR`")
	since := f.String("since", "", "begin at a `TIME`, such as 10m (ago) or 2026-01-02T15:04:05Z")
	f.IntVar(&p.limit, "count", 0, "exit after `N` messages")
	f.BoolVar(&p.asJSON, "json", false, "print events as JSON, with their cursors")
	f.BoolVar(&opts.Prefix, "prefix", false, "take every topic that starts with a TOPIC")
	f.BoolVar(&opts.NoFollow, "no-follow", false, "exit after all that has been acknowledged so far")
	return clientCommand(cmd, new(remote.Config), func(c *remote.Client, args []string) error {
		if f.Changed("count") && p.limit < 1 {
			return errors.New("--count must be at least 1")
		}
		if len(opts.From) > actors.MaxCursor {
			return fmt.Errorf("--from: %w: it is longer than any that a member gives", actors.ErrBadCursor)
		}
		if f.Changed("since") {
			if f.Changed("from") {
				return errors.New("both --from and --since: give one")
			}
			start, err := actors.ParseSince(*since, time.Now())
			if err != nil {
				return fmt.Errorf("bad --since %w", err)
			}
			opts.From, opts.Since = actors.FromStart, start
		}
		if opts.Select = (&actors.Selection{Topics: args}); opts.Prefix {
			opts.Select = &actors.Selection{Prefixes: args}
		}
		if err := opts.Check(); err != nil {
			return err
		}
		if i := slices.IndexFunc(args, func(topic string) bool { return strings.Contains(topic, "*") }); i >= 0 {
			report(cmd.ErrOrStderr(), wildcardHint(args[i]))
		}
		p.out, p.notices = bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10), cmd.ErrOrStderr()
		p.terminal = isTerminal(cmd.OutOrStdout())

		err := p.print(cmd.Context(), c, opts)
		endless := p.limit == 0 && !opts.NoFollow
		if endless && cmd.Context().Err() != nil {
			return nil
		}
		return err
	})
}

func wildcardHint(topic string) string {
	start, _, _ := strings.Cut(topic, "*")
	if start == "" {
		return "* is no wildcard here, but part of the topic's name: for every topic, give none"
	}
	return fmt.Sprintf("* is no wildcard here, but part of the topic's name: for every topic that starts so, give %s --prefix", shellWord(start))
}

// printer writes events out.
type printer struct {
	out      *bufio.Writer
	notices  io.Writer
	asJSON   bool
	terminal bool // a pipe gets the exact bytes, but a terminal would obey them
	limit    int  // 0: none
	printed  int
	behind   bool
}

// print returns nil at the end of the events or at the limit.
func (p *printer) print(ctx context.Context, c *remote.Client, opts actors.SubscribeOptions) error {
	opts.Progress = time.Minute // for the changes, which come at once
	sub, err := c.Subscribe(ctx, opts)
	if err != nil {
		return err
	}
	defer sub.Close()
	for err == nil && (p.limit == 0 || p.printed < p.limit) {
		var ev actors.Event
		if ev, err = p.next(ctx, sub); err == nil {
			err = p.event(sub, ev)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return cmp.Or(p.out.Flush(), err)
}

// next flushes before it waits.
func (p *printer) next(ctx context.Context, sub *remote.Subscription) (actors.Event, error) {
	if ev, ok, err := sub.TryNext(); ok || err != nil {
		return ev, cmp.Or(err, context.Cause(ctx))
	}
	if err := p.out.Flush(); err != nil {
		return actors.Event{}, err
	}
	return sub.Next(ctx)
}

func (p *printer) event(sub *remote.Subscription, ev actors.Event) error {
	if ev.Progress != nil {
		p.noteProgress(ev.Progress.Current)
		return nil
	}
	if ev.Gap == nil {
		p.printed++
	}
	line := ev.Payload
	switch {
	case p.asJSON:
		return sub.WriteJSON(p.out, ev)
	case ev.Gap != nil:
		err := p.out.Flush()
		report(p.notices, fmt.Sprintf("gap: messages %d to %d of %s (epoch %d) are no longer retained", ev.Gap.From, ev.Gap.To, ev.Gap.Origin, ev.Gap.Epoch))
		return err
	case p.terminal:
		cells := strings.Split(string(line), "\t") // a tab does no harm
		for i := range cells {
			cells[i] = textio.Printable(cells[i])
		}
		line = []byte(strings.Join(cells, "\t"))
	}
	_, _ = p.out.Write(line) // a bufio.Writer repeats its error
	return p.out.WriteByte('\n')
}

func (p *printer) noteProgress(current bool) {
	switch {
	case !current && !p.behind:
		report(p.notices, "not up to date: the member is gone, cut off or catching up, so messages may be late")
	case current && p.behind:
		report(p.notices, "up to date again")
	}
	p.behind = !current
}
