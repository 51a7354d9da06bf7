package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/urbcast/urbcast/actors"
)

// printer is the display of plain mode: what is said on one stream, notices on the other.
type printer struct{ out, notices io.Writer }

func (p printer) show(l line) {
	label := ""
	if l.age == missed {
		label = " [missed]"
	}
	fmt.Fprintf(p.out, "%s%s #%s <%s> %s\n", l.at.Local().Format(time.DateTime), label, l.room, l.author(), l.text)
}

func (p printer) notice(text string) { fmt.Fprintln(p.notices, "*", text) }

func (printer) refresh() {}

// runPlain speaks as the first member. In the demo the others only keep it company.
func runPlain(ctx context.Context, configs []actors.Config, voice speaker, o options) (err error) {
	var c *client
	for i, config := range slices.Backward(configs) {
		display := printer{io.Discard, io.Discard}
		if i == 0 {
			display = printer{os.Stdout, os.Stderr}
		}
		member, joinErr := join(ctx, config, display)
		if joinErr != nil {
			return joinErr
		}
		defer func() { err = errors.Join(err, member.leave()) }()
		c = member
	}

	// A read cannot be cancelled, so a signal leaves this goroutine to the exit.
	ended := make(chan error, 1)
	go func() { ended <- speak(ctx, c, voice, os.Stdin, o) }()
	select {
	case err = <-ended:
	case <-ctx.Done():
		return nil
	}
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// speak says each line of the input, and returns when it is time to leave.
func speak(ctx context.Context, c *client, voice speaker, input io.Reader, o options) error {
	number, refused, follow := 0, 0, o.follow
	for text, err := range readLines(input) {
		number++
		if err != nil && !errors.Is(err, errTooLong) {
			return fmt.Errorf("read the input: %w", err)
		}
		if text == "/quit" {
			follow = false
			break
		}
		if err == nil {
			err = obey(ctx, c, &voice, text, o.timeout)
		}
		if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
			return fmt.Errorf("gave up at line %d, with %d waiting for the group: %w", number, maxPending, err)
		}
		if err != nil {
			refused++
			c.display.notice(fmt.Sprintf("line %d was not sent: %v", number, err))
		}
	}
	if follow {
		<-ctx.Done()
	}
	err := settle(ctx, c, o.timeout)
	if refused > 0 {
		err = errors.Join(err, fmt.Errorf("lines refused: %d", refused))
	}
	return err
}

// obey takes anything but a known command as text: piped lines may well begin with a slash.
func obey(ctx context.Context, c *client, voice *speaker, text string, timeout time.Duration) error {
	switch command, argument := splitCommand(text); {
	case strings.TrimSpace(text) == "":
		return nil
	case command == "/join":
		return voice.setRoom(argument)
	case command == "/nick":
		return voice.setNick(argument)
	case command == "/who":
		c.display.notice(c.presence.roster().String())
		return nil
	}
	said, err := voice.line(text)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return c.outbox.add(ctx, said)
}

// settle waits until the own lines are delivered, and the others' are fetched and printed.
func settle(ctx context.Context, c *client, timeout time.Duration) error {
	limit := time.After(timeout)
	for {
		status := c.peer.Status()
		behind := slices.ContainsFunc(status.Members, func(m actors.MemberStatus) bool { return m.Self && m.Lag > 0 }) ||
			slices.ContainsFunc(status.Streams, func(s actors.StreamStatus) bool { return s.Delivered < s.Held })
		if status.Ready && !behind && c.outbox.size() == 0 {
			return c.consumer.CatchUp(ctx)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-limit:
			return fmt.Errorf("no answer from the group within %v: %v", timeout, c.presence.roster())
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// readLines yields lines as people save them: with or without a byte-order mark,
// in UTF-8 or UTF-16, ended by LF or CRLF. A long one yields errTooLong.
func readLines(input io.Reader) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		lines := bufio.NewReaderSize(input, 2*maxText)
		// The decoder waits for three bytes, which would hold back a short typed line.
		if first, err := lines.Peek(1); err == nil && first[0] >= 0xef {
			lines = bufio.NewReaderSize(transform.NewReader(lines, unicode.BOMOverride(transform.Nop)), 2*maxText)
		}
		for {
			raw, more, err := lines.ReadLine()
			text := string(raw)
			if more {
				for more && err == nil {
					_, more, err = lines.ReadLine()
				}
				if err == nil || err == io.EOF {
					text, err = "", errTooLong
				}
			}
			if err == io.EOF || !yield(text, err) || err != nil && !errors.Is(err, errTooLong) {
				return
			}
		}
	}
}
