// Chat is a terminal group chat with no server, built on urbcast's public API.
//
// With no flags it starts a demo of three members in one window. With --name and
// --members it is one member of a real group. docs/chat.md is the manual.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/urbcast/urbcast/actors"
)

const (
	clusterName = "chat"
	maxKeyFile  = 64 << 10
)

type options struct {
	name, members, listen, data, keyFile string
	nick, room                           string
	insecure, plain, follow              bool
	timeout                              time.Duration
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, parseFlags())
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "chat:", err)
		os.Exit(1)
	}
}

func parseFlags() options {
	var o options
	flag.StringVar(&o.name, "name", "", "this member's `name` in --members")
	flag.StringVar(&o.members, "members", "", "the whole group, as `name=host:port,...`")
	flag.StringVar(&o.listen, "listen", "", "`address` to listen on (default: the own entry in --members)")
	flag.StringVar(&o.data, "data", "", "`directory` for the history (default chat-NAME; temporary in the demo)")
	flag.StringVar(&o.keyFile, "key-file", "", "`file` with the group's key, from \"urbnode keygen\"")
	flag.BoolVar(&o.insecure, "insecure", false, "allow a network address with no key")
	flag.StringVar(&o.nick, "nick", "", "`name` to show beside the member's")
	flag.StringVar(&o.room, "room", "general", "`room` to start in")
	flag.BoolVar(&o.plain, "plain", false, "read and print lines, as when input or output is a pipe")
	flag.BoolVar(&o.follow, "follow", false, "in plain mode, keep printing after the input ends")
	flag.DurationVar(&o.timeout, "timeout", 30*time.Second, "in plain mode, how long to wait for the group after the input ends")
	flag.Usage = func() {
		fmt.Fprint(flag.CommandLine.Output(), `Usage:
  chat                                       a demo: three members in one window
  chat --name NAME --members LIST [flags]    one member of a group

Flags:
`)
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "chat: unexpected argument %q\n", flag.Arg(0))
		flag.Usage()
		os.Exit(2)
	}
	return o
}

func run(ctx context.Context, o options) error {
	var start speaker
	if err := errors.Join(start.setRoom(o.room), start.setNick(o.nick)); err != nil {
		return err
	}
	demo := o.name == "" && o.members == ""
	if demo && o.data == "" {
		dir, err := os.MkdirTemp("", "chat-demo-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		o.data = dir
	}
	configure := memberConfig
	if demo {
		configure = demoConfigs
	}
	configs, err := configure(o)
	if err != nil {
		return err
	}
	if o.plain || !term.IsTerminal(int(os.Stdin.Fd())) || !term.IsTerminal(int(os.Stdout.Fd())) {
		return runPlain(ctx, configs, start, o)
	}
	return runWindow(ctx, configs, start)
}

// memberConfig configures the one member that the flags describe.
func memberConfig(o options) ([]actors.Config, error) {
	if o.name == "" || o.members == "" {
		return nil, errors.New("give both --name and --members to join a group, or neither for the demo")
	}
	members, err := actors.ParseMembers(o.members)
	if err != nil {
		return nil, fmt.Errorf("--members: %w", err)
	}
	config := actors.Config{Name: o.name, Members: members, Listen: o.listen, Dir: cmp.Or(o.data, "chat-"+o.name), Insecure: o.insecure}
	if o.keyFile != "" {
		if config.Keys, err = readKeys(o.keyFile); err != nil {
			return nil, fmt.Errorf("--key-file: %w", err)
		}
	}
	return []actors.Config{config}, nil
}

func readKeys(path string) ([]actors.Key, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, maxKeyFile))
	if err != nil {
		return nil, err
	}
	return actors.ParseKeys(text)
}
