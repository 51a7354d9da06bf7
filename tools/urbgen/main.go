// Urbgen turns the services of a protobuf schema into replicated actors.
//
//	urbgen [-I DIR]... [--out DIR] [--service NAME]... [--mailbox] FILE.proto...
//
// It writes the message types to FILE.pb.go, and for each service a
// broadcaster, a handler interface and a spawn function to FILE.urb.go. It needs
// no protoc. Started with no arguments and a request on standard input, it is a
// protoc or buf plugin. docs/urbgen.md is the reference.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/urbcast/urbcast/internal/version"
)

const usage = `urbgen turns the services of a protobuf schema into replicated actors.

Usage:
  urbgen [-I DIR]... [--out DIR] [--service NAME]... FILE.proto...
  protoc --plugin=protoc-gen-urb=PATH/urbgen --go_out=. --urb_out=. FILE.proto

It writes FILE.pb.go (messages) and FILE.urb.go (services), and needs no protoc.

Flags:
`

// The exit statuses other than success.
const (
	exitFailure = 1
	exitUsage   = 2
)

// options are the choices of the command line.
type options struct {
	includes []string
	out      string
	services selection
	mailbox  bool
}

func main() {
	var stdin io.Reader
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		stdin = os.Stdin
	}
	os.Exit(run(os.Args[1:], stdin, os.Stdout, os.Stderr))
}

// run returns the exit status. stdin is nil when a person is at the other end.
func run(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	var opts options
	flags := pflag.NewFlagSet("urbgen", pflag.ContinueOnError)
	flags.StringArrayVarP(&opts.includes, "proto_path", "I", nil, "look for imports in `DIR` (may be repeated)")
	flags.StringVar(&opts.out, "out", "", "write under `DIR` instead of beside each source")
	flags.BoolVar(&opts.mailbox, "mailbox", false, "write only a local mailbox dispatcher for each service")
	flags.Var(&opts.services, "service", "take only the service `NAME`, as Counter, shop.Counter or shop.* (may be repeated)")
	showVersion := flags.Bool("version", false, "print the version")
	flags.Usage = func() {}
	help := usage + flags.FlagUsages()

	switch err := flags.Parse(args); {
	case errors.Is(err, pflag.ErrHelp):
		fmt.Fprint(stdout, help)
		return 0
	case err != nil:
		fmt.Fprintf(stderr, "urbgen: %v\n\n%s", err, help)
		return exitUsage
	case *showVersion:
		fmt.Fprintln(stdout, "urbgen", version.String())
		return 0
	}

	err := errNoRequest
	switch {
	case flags.NArg() > 0:
		err = generateFiles(flags.Args(), opts, stderr)
	case len(args) == 0 && stdin != nil:
		err = servePlugin(stdin, stdout)
	}
	switch {
	case errors.Is(err, errNoRequest):
		fmt.Fprintf(stderr, "urbgen: %v\n\n%s", err, help)
		return exitUsage
	case err != nil:
		fmt.Fprintln(stderr, err)
		return exitFailure
	}
	return 0
}

// generateFiles is the standalone mode. It writes nothing unless every schema is sound.
func generateFiles(paths []string, opts options, notes io.Writer) error {
	schemas, err := compile(paths, opts.includes)
	if err != nil {
		return err
	}
	if err := opts.services.checkFound(schemas); err != nil {
		return err
	}
	outputs, err := render(schemas, opts, notes)
	if err != nil {
		return err
	}
	return writeAll(outputs)
}
