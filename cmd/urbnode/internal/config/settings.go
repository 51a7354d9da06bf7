// Package config gathers the settings of "urbnode run" from flags, URB_*
// variables and a TOML file, and reads the secret files that they name.
//
// The flag set is the one list of settings: a variable or a file key is a flag
// spelled another way, and is parsed by that flag.
package config

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/spf13/pflag"

	"github.com/urbcast/urbcast/actors"
)

// DefaultHTTP is where a member serves HTTP, and where clients look for one.
const DefaultHTTP = "127.0.0.1:7480"

// Settings is everything that "urbnode run" can be told.
type Settings struct {
	// Peer has no keys, store, logger or observer yet.
	Peer  actors.Config
	Store StoreKind
	Log   Log

	HTTP              string
	HTTPCert, HTTPKey string
	KeyFile           string
	TokenFile         string
	ReadTokenFile     string
	Origins           []string
	File              string

	// Warnings are doubts that do not stop a start.
	Warnings []string

	flags *pflag.FlagSet
}

// AddFlags declares the settings on a command's flags, for Load to read.
func AddFlags(flags *pflag.FlagSet) { flags.AddFlagSet(newSettings().flags) }

func newSettings() *Settings {
	s := &Settings{Store: Bolt, flags: pflag.NewFlagSet("run", pflag.ContinueOnError)}
	p, f := &s.Peer, s.flags
	p.Window, p.WindowBytes = actors.DefaultWindow, actors.DefaultWindowBytes
	f.SortFlags = false

	f.StringVar(&p.Name, "name", "", "this member's `NAME` in --members")
	f.Var(members{&p.Members}, "members", "every member, this one included, as `NAME=HOST:PORT,...`")
	f.Var(path{&p.Dir}, "data", "the `DIR` that holds this member's data")
	f.Var(path{&s.File}, "config", "read settings from this TOML `FILE`")
	f.StringVar(&p.Listen, "listen", "", "listen for members on `ADDR` (default: the own entry in --members)")
	f.StringVar(&s.HTTP, "http", DefaultHTTP, "serve HTTP on `ADDR`; port 0 takes a free one")
	f.StringVar(&p.Cluster, "cluster", actors.DefaultCluster, "the cluster's `NAME`")

	f.Var(path{&s.KeyFile}, "key-file", "secure traffic between members with the keys in `FILE`")
	f.Var(path{&s.TokenFile}, "token-file", "require the bearer token in `FILE` of HTTP clients")
	f.Var(path{&s.ReadTokenFile}, "read-token-file", "also accept the token in `FILE`, which can read but not write")
	f.Var(list{&s.Origins}, "cors-origin", "let pages of these origins call the API, as `URL,...`")
	f.Var(path{&s.HTTPCert}, "http-cert", "serve HTTPS with the PEM certificate chain in `FILE`")
	f.Var(path{&s.HTTPKey}, "http-key", "the PEM `FILE` with the private key of --http-cert")
	f.Var(boolean{&p.Insecure}, "insecure", "allow listening beyond loopback with no key or no token")
	f.Lookup("insecure").NoOptDefVal = "true"

	f.Var(oneOf(&s.Store, Bolt, Memory), "store", "where messages are kept")
	f.Var(oneOf(&p.Quorum, actors.Majority, actors.Trusted), "quorum", "who must hold a message before it is delivered")
	f.Var(oneOf(&p.Order, actors.FIFO, actors.Causal), "order", "the order of this member's broadcasts")
	f.Var(count{&p.Window}, "window", "at most `N` messages of one origin in flight")
	f.Var(size[int]{&p.WindowBytes}, "window-bytes", "at most `SIZE` of one origin's messages in flight")
	f.Var(size[int64]{&p.Retain}, "retain", "keep `SIZE` of history for late members and subscribers (default: 1GiB, or what there is room for)")
	f.Lookup("retain").DefValue = ""
	f.Var(duration{&p.RetainAge}, "retain-age", "also remove history that came here more than `DURATION` ago (default: no limit)")
	f.Lookup("retain-age").DefValue = ""
	f.Var(duration{&p.FlushInterval}, "flush-interval", "gather traffic for this `DURATION`, on wide-area links")
	s.Log.AddFlags(f, slog.LevelInfo)
	return s
}

func (s *Settings) validate() error {
	switch {
	case s.Peer.Name == "":
		return errors.New("no --name: say which of --members this one is, by the flag, by URB_NAME or in the --config file")
	case len(s.Peer.Members) == 0:
		return errors.New("no --members: list every member, such as a=10.0.0.1:7400,b=10.0.0.2:7400,c=10.0.0.3:7400")
	case s.Store == Bolt && s.Peer.Dir == "":
		return errors.New("no --data: give a directory for this member, or --store memory to keep nothing")
	case s.Peer.Cluster == "":
		return errors.New("--cluster is empty: give a name, or leave it out")
	case s.HTTP == "":
		return fmt.Errorf("--http is empty: give host:port, such as %s", DefaultHTTP)
	case (s.HTTPCert == "") != (s.HTTPKey == ""):
		return errors.New("--http-cert and --http-key go together: give both or neither")
	}
	if s.Store == Memory && s.Peer.Dir != "" {
		s.Warnings = append(s.Warnings, "--data is not used with --store memory: nothing will survive a restart")
	}
	return nil
}

// Differences names the settings that have another value in other.
func (s *Settings) Differences(other *Settings) []string {
	var names []string
	s.flags.VisitAll(func(f *pflag.Flag) {
		if f.Value.String() != other.flags.Lookup(f.Name).Value.String() {
			names = append(names, f.Name)
		}
	})
	return names
}
