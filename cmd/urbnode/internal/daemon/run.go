package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/config"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/dashboard"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/httpserver"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/logsink"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/resources"
	"github.com/urbcast/urbcast/storage/memory"
)

const (
	reloadTimeout = 10 * time.Second
	weakToken     = 16 // a token shorter than this earns a warning
)

// Run runs one member until ctx ends. It calls load at the start, and again
// for each value from reload.
func Run(ctx context.Context, load func() (*config.Settings, error), reload <-chan os.Signal, logTo io.Writer) (err error) {
	settings, err := load()
	if err != nil {
		return err
	}
	secrets, err := settings.ReadSecrets()
	if err != nil {
		return err
	}
	log, flush := logsink.New(logTo, settings.Log.Logger)
	defer flush()
	for _, warning := range settings.Warnings {
		log.Warn(warning)
	}
	for _, token := range []string{secrets.Tokens.Full, secrets.Tokens.Read} {
		if token != "" && len(token) < weakToken {
			log.Warn(`a token is short enough to guess: "urbnode keygen" prints a good one`)
		}
	}

	cfg := settings.Peer
	if settings.Store == config.Memory {
		cfg.Dir, cfg.Store = "", memory.New()
	}
	plan, err := resources.Fit(resources.OfThisProcess(), cfg)
	if err != nil {
		return err
	}
	plan.Log(log)
	defer resources.SteerCollector(plan.Memory)()

	member, err := Listen(httpserver.Config{
		Addr:        settings.HTTP,
		Certificate: secrets.Certificate,
		Limits:      plan.Server,
		API:         httpapi.Config{Tokens: secrets.Tokens, Insecure: settings.Peer.Insecure, Origins: settings.Origins, Limits: plan.API, Logger: log},
	}, dashboard.Plain)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, member.Close()) }()

	cfg.Keys, cfg.Logger, cfg.Retain = secrets.Keys, log, plan.Retain
	if err := member.StartPeer(ctx, cfg); err != nil {
		if ctx.Err() != nil {
			return nil // told to stop while starting
		}
		return err
	}

	failed := make(chan error, 1)
	go func() { failed <- member.HTTP.Serve() }()
	log.Info("serving HTTP", "url", member.HTTP.URL())
	r := reloader{member: member, started: settings, load: load, log: log}
	for {
		select {
		case <-ctx.Done():
			log.Info("stopping")
			return nil
		case err := <-failed:
			return err
		case <-reload:
			if err := r.reload(ctx); err != nil {
				log.Error("reload refused; nothing has changed", "reason", err)
			}
		}
	}
}

type reloader struct {
	member  *Member
	started *config.Settings
	load    func() (*config.Settings, error)
	log     *slog.Logger
}

// reload applies all of the new members and secrets, or none. Whatever can be
// checked is checked first, and of the steps only the first can be refused.
func (r reloader) reload(ctx context.Context) error {
	next, err := r.load()
	if err != nil {
		return err
	}
	secrets, err := next.ReadSecrets()
	if err != nil {
		return err
	}
	switch {
	case next.Peer.Name != r.started.Peer.Name || next.Peer.Cluster != r.started.Peer.Cluster:
		return errors.New("the name or the cluster differs: these look like another member's settings")
	case (next.KeyFile == "") != (r.started.KeyFile == ""):
		return errors.New("turning the cluster key on or off needs a restart")
	case (next.HTTPCert == "") != (r.started.HTTPCert == ""):
		return errors.New("turning HTTPS on or off needs a restart")
	}
	if err := r.member.HTTP.CheckTokens(secrets.Tokens); err != nil {
		return err
	}

	ctx, cancel := context.WithTimeout(ctx, reloadTimeout)
	defer cancel()
	peer := r.member.Peer()
	if err := peer.SetMembers(ctx, next.Peer.Members); err != nil {
		return fmt.Errorf("members: %w", err)
	}
	if secrets.Keys != nil {
		if err := peer.SetKeys(secrets.Keys); err != nil {
			r.log.Error("reloaded the members, but not the keys or the token", "reason", err)
			return nil
		}
	}
	_ = r.member.HTTP.API.SetTokens(secrets.Tokens) // checked above
	r.member.HTTP.SetCertificate(secrets.Certificate)
	r.log.Info("reloaded", "members", len(next.Peer.Members), "keys", len(secrets.Keys))

	waiting := slices.DeleteFunc(r.started.Differences(next), func(name string) bool {
		return slices.Contains([]string{"members", "key-file", "token-file", "read-token-file", "http-cert", "http-key"}, name)
	})
	if len(waiting) > 0 {
		r.log.Warn("some changes need a restart", "settings", strings.Join(waiting, ","))
	}
	return nil
}
