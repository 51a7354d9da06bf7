package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/urbcast/urbcast/actors/remote"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/config"
)

// clientCommand gives cmd the flags that find a member, and has it call run
// with a client. cfg has the settings that the command's own flags give.
func clientCommand(cmd *cobra.Command, cfg *remote.Config, run func(c *remote.Client, args []string) error) *cobra.Command {
	flags := pflag.NewFlagSet("client", pflag.ContinueOnError)
	flags.SortFlags = false
	nodes := flags.String("node", "http://"+config.DefaultHTTP, "a member's `URL`, or a comma-separated list to fail over along [URB_NODE]")
	tokenFile := flags.String("token-file", "", "present the bearer token in `FILE` [URB_TOKEN_FILE]")
	caFile := flags.String("ca-file", "", "trust the PEM certificates in `FILE` for HTTPS [URB_CA_FILE]")
	cmd.Flags().AddFlagSet(flags)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := config.ApplyEnv(flags, os.Environ()); err != nil {
			return err
		}
		authorities, err := config.ReadAuthorities(*caFile)
		if err != nil {
			return err
		}
		cfg.RenewToken = func() (string, error) { return config.ReadToken(*tokenFile) }
		if cfg.Token, err = cfg.RenewToken(); err != nil {
			return err
		}
		cfg.URLs, cfg.TLS = strings.Split(*nodes, ","), &tls.Config{RootCAs: authorities}
		cfg.Retry, cfg.Logger = -1, slog.New(reporter{cmd.ErrOrStderr()})
		c, err := remote.New(*cfg)
		if err != nil {
			return fmt.Errorf("bad --node: %w", err)
		}
		defer c.Close()
		return advise(run(c, args))
	}
	return cmd
}

// advise adds to an error the flag that may mend it.
func advise(err error) error {
	if e, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return errors.New(strings.Replace(err.Error(), e.Error(), e.Error()+": give its authority with --ca-file", 1))
	}
	if e, ok := errors.AsType[*net.OpError](err); ok && e.Op == "dial" {
		cause := "(" + e.Err.Error() + ")"
		return errors.New(strings.Replace(err.Error(), cause, cause+`: start one with "urbnode dev" or "urbnode run", or correct --node`, 1))
	}
	return err
}

// reporter prints the client's log as plain notices.
type reporter struct{ w io.Writer }

func (reporter) Enabled(context.Context, slog.Level) bool { return true }
func (r reporter) WithAttrs([]slog.Attr) slog.Handler     { return r }
func (r reporter) WithGroup(string) slog.Handler          { return r }

func (r reporter) Handle(_ context.Context, record slog.Record) error {
	report(r.w, record.Message)
	return nil
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}
