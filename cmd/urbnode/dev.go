package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/urbcast/urbcast/cmd/urbnode/internal/config"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/devcluster"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/logsink"
)

func devCommand() *cobra.Command {
	var (
		cfg                      devcluster.Config
		log                      config.Log
		tokenFile, readTokenFile string
	)
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a whole cluster on this machine, to try things out",
		Long: `Run a whole cluster in one process, on loopback, with no set-up.
Its dashboard has buttons that crash, partition and scramble members.`,
		Args:        arguments(0, 0),
		Annotations: map[string]string{runsMembers: "true"},
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			tokens, err := config.ReadTokens(tokenFile, readTokenFile)
			if err != nil {
				return err
			}
			cfg.Token, cfg.ReadToken = tokens.Full, tokens.Read
			ctx := cmd.Context()
			logger, flush := logsink.New(cmd.ErrOrStderr(), log.Logger)
			defer flush()
			cfg.Logger = logger
			cluster, err := devcluster.Start(ctx, cfg)
			if err == nil {
				defer func() { err = errors.Join(err, cluster.Close()) }()
				err = cluster.WaitReady(ctx)
			}
			if ctx.Err() != nil {
				return nil // told to stop while starting
			}
			if err != nil {
				return err
			}
			go welcome(cmd.OutOrStdout(), cluster, cfg.Dir == "", tokenFile) // which blocks if no one reads
			<-ctx.Done()
			return nil
		},
	}
	f := cmd.Flags()
	f.IntVar(&cfg.Nodes, "nodes", 3, "run `N` members")
	f.StringVar(&cfg.Dir, "data", "", "keep the members' data in `DIR` (default: a temporary one)")
	f.StringVar(&cfg.HTTP, "http", config.DefaultHTTP, "the first member's HTTP `ADDR`; the others take the next ports")
	f.StringVar(&tokenFile, "token-file", "", "require the bearer token in `FILE` of HTTP clients")
	f.StringVar(&readTokenFile, "read-token-file", "", "also accept the token in `FILE`, which can read but not write")
	f.StringSliceVar(&cfg.Origins, "cors-origin", nil, "let pages of these origins call the API, as `URL,...`")
	f.BoolVar(&cfg.Insecure, "insecure", false, "allow --http beyond loopback with no token")
	log.AddFlags(f, slog.LevelWarn)
	return cmd
}

func welcome(w io.Writer, c *devcluster.Cluster, temporary bool, tokenFile string) {
	var text strings.Builder
	fmt.Fprintf(&text, "A cluster of %d is ready. Ctrl-C stops it.\n\n", len(c.Members))
	table := tabwriter.NewWriter(&text, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "  MEMBER\tHTTP\tPEER")
	for _, m := range c.Members {
		fmt.Fprintf(table, "  %s\t%s\t%s\n", m.Name, m.URL, m.Addr)
	}
	table.Flush()

	first, last := c.Members[0], c.Members[len(c.Members)-1]
	fmt.Fprintf(&text, "\nDashboard: %s/\nData:      %s", first.URL, c.Dir)
	if temporary {
		text.WriteString(" (removed on exit; use --data to keep it)")
	}
	token := ""
	if tokenFile != "" {
		token = " --token-file " + shellWord(tokenFile)
	}
	fmt.Fprintf(&text, "\n\nTry, in another terminal:\n\n  %[1]s pub news hello --node %[2]s%[4]s\n  %[1]s sub news --from start --node %[3]s%[4]s\n\n",
		invocation(), first.URL, last.URL, token)
	fmt.Fprint(w, text.String())
}

// invocation is what the user can type to run this program again.
func invocation() string {
	if strings.Contains(filepath.Dir(os.Args[0]), "go-build") {
		return "go run ./cmd/urbnode"
	}
	return shellWord(os.Args[0])
}

func shellWord(s string) string {
	if !strings.ContainsAny(s, " \t'\"$&;<>()|*?`!#") {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
