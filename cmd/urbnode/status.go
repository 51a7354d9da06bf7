package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/bytesize"
	"github.com/urbcast/urbcast/internal/textio"
)

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a member's view of the cluster",
		Args:  arguments(0, 0),
	}
	asJSON := cmd.Flags().Bool("json", false, "print everything, as JSON")
	ready := cmd.Flags().Bool("ready", false, "exit 0 only if the member is ready, and print one line")
	return clientCommand(cmd, new(remote.Config), func(c *remote.Client, _ []string) error {
		status, err := c.Status(cmd.Context())
		if err != nil {
			return err
		}
		var text bytes.Buffer
		switch {
		case *asJSON:
			if err := json.Indent(&text, status.JSON, "", "  "); err != nil {
				return err
			}
			text.WriteByte('\n')
		case !*ready:
			writeStatus(&text, status.Status)
		case status.Ready:
			fmt.Fprintln(&text, textio.Printable(headline(status.Status)))
		}
		if _, err = text.WriteTo(cmd.OutOrStdout()); err == nil && *ready && !status.Ready {
			err = errors.New(headline(status.Status))
		}
		return err
	})
}

// writeStatus puts the verdict first, then the members, then the figures.
func writeStatus(w io.Writer, s actors.Status) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	// Some of the text comes from other members.
	row := func(cells ...string) {
		for i := range cells {
			cells[i] = textio.Printable(cells[i])
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	row(headline(s))
	row()
	row("MEMBER", "ADDRESS", "STATE", "LAG", "TRUSTS")
	for _, m := range s.Members {
		row(m.Name, m.Addr, memberState(m), fmt.Sprint(m.Lag), trusts(m, s.Members))
	}
	row()
	for _, m := range s.Members {
		if m.Problem != "" {
			row("Problem", m.Name+": "+m.Problem)
		}
	}
	if s.StoreError != "" {
		row("Problem", "store: "+s.StoreError)
	}
	if !s.Ready {
		word := map[bool]string{true: "yes", false: "NO"}
		row("Can broadcast", word[s.CanBroadcast])
		row("Up to date", word[s.Current])
	}
	row("Member change", verdict(s.ChangeSafe, "safe", "NOT SAFE", s.ChangeReason))
	row("Settings", fmt.Sprintf("quorum %s, order %s", s.Quorum, s.Order))
	row("Window", fmt.Sprintf("%d of %d messages, %s of %s", s.Window.Messages, s.Window.MaxMessages,
		bytesize.Rounded(int64(s.Window.Bytes)), bytesize.Rounded(int64(s.Window.MaxBytes))))
	row("Store", bytesize.Rounded(s.StoreBytes)+" of "+bytesize.Rounded(s.RetainBytes))
	row("Since start", fmt.Sprintf("%d broadcast, %d delivered, %d retransmissions, %d gaps",
		s.Counters.Broadcast, s.Counters.Delivered, s.Counters.Retransmissions, s.Counters.Gaps))
	row("Subscribers", fmt.Sprint(s.Subscribers))
	for _, state := range s.States {
		row("State", stateSummary(state))
	}
	row("Repairs", repairs(s.Repairs))
	table.Flush()
}

func stateSummary(s actors.StateStatus) string {
	parts := []string{s.Service + ": " + bytesize.Rounded(int64(s.Bytes))}
	note := func(holds bool, text string) {
		if holds {
			parts = append(parts, text)
		}
	}
	note(!s.Ready, "NOT READY")
	note(len(s.Agree) > 0, "agrees with "+strings.Join(s.Agree, " "))
	note(len(s.Differ) > 0, "DIFFERS from "+strings.Join(s.Differ, " "))
	note(s.Repairs > 0, fmt.Sprint(s.Repairs, " repairs"))
	note(s.SaveError != "", s.SaveError)
	return strings.Join(parts, ", ")
}

func headline(s actors.Status) string {
	return fmt.Sprintf("Member %s of cluster %s is %s", s.Name, s.Cluster, verdict(s.Ready, "ready", "NOT READY", s.Reason))
}

func verdict(good bool, yes, no, reason string) string {
	if good {
		return yes
	}
	return no + ": " + reason
}

// memberState names the worst that is true of a member.
func memberState(m actors.MemberStatus) string {
	switch {
	case m.Degraded:
		return "CANNOT WRITE"
	case m.Self:
		return "self"
	case !m.Linked && !m.Trusted:
		return "DOWN"
	case !m.Linked:
		return "NO LINK"
	case !m.Trusted:
		return "SUSPECTED"
	case !m.Pacing:
		return "BEHIND"
	}
	return "up"
}

func trusts(m actors.MemberStatus, all []actors.MemberStatus) string {
	switch {
	case !m.Self && !m.Linked || len(m.Trusts) == 0:
		return "?"
	case !slices.ContainsFunc(all, func(other actors.MemberStatus) bool { return !slices.Contains(m.Trusts, other.Name) }):
		return "all"
	}
	return strings.Join(m.Trusts, " ")
}

func repairs(byRule map[string]uint64) string {
	var parts []string
	for _, rule := range slices.Sorted(maps.Keys(byRule)) {
		if byRule[rule] > 0 {
			parts = append(parts, fmt.Sprintf("%s %d", rule, byRule[rule]))
		}
	}
	if parts == nil {
		return "none"
	}
	return strings.Join(parts, ", ")
}
