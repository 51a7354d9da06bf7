// Package devcluster runs a whole cluster in one process, on loopback and on
// bbolt, with HTTP routes that break its members on purpose.
package devcluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/daemon"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/dashboard"
	"github.com/urbcast/urbcast/cmd/urbnode/internal/httpserver"
	"github.com/urbcast/urbcast/internal/freeport"
)

// Config describes a cluster.
type Config struct {
	Nodes int
	// Dir gets a directory for each member. If it is "", a temporary one is
	// made, and Close removes it.
	Dir string
	// HTTP is the first member's address. The others take the ports after it,
	// or any free port if that one is taken or is 0.
	HTTP      string
	Token     string
	ReadToken string
	Origins   []string
	Insecure  bool
	// Logger, if nil, discards.
	Logger *slog.Logger
}

// Cluster is a running cluster.
type Cluster struct {
	Members []*Member
	Dir     string

	temporary bool
	serving   sync.WaitGroup
}

// Start returns once every member listens.
func Start(ctx context.Context, cfg Config) (_ *Cluster, err error) {
	if cfg.Nodes < 1 || cfg.Nodes > actors.MaxMembers {
		return nil, fmt.Errorf("--nodes %d: give 1 to %d", cfg.Nodes, actors.MaxMembers)
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if err := checkReuse(cfg); err != nil {
		return nil, err
	}
	c := &Cluster{Dir: cfg.Dir}
	defer func() {
		if err != nil {
			_ = c.Close() // the first error is the one to tell
		}
	}()
	if err := c.listen(cfg); err != nil {
		return nil, err
	}
	if c.Dir == "" {
		if c.Dir, err = os.MkdirTemp("", "urbnode-dev-"); err != nil {
			return nil, err
		}
		c.temporary = true
	}
	addrs, err := freeport.Addrs(cfg.Nodes)
	if err != nil {
		return nil, err
	}
	list := make([]actors.Member, cfg.Nodes)
	for i, m := range c.Members {
		list[i] = actors.Member{Name: m.Name, Addr: addrs[i]}
	}
	for i, m := range c.Members {
		m.Addr = addrs[i]
		m.cfg = actors.Config{Name: m.Name, Members: list, Dir: filepath.Join(c.Dir, m.Name), Logger: cfg.Logger}
		if err := m.start(ctx); err != nil {
			return nil, fmt.Errorf("member %s: %w", m.Name, err)
		}
	}
	for _, m := range c.Members {
		c.serving.Go(func() {
			if err := m.daemon.HTTP.Serve(); err != nil {
				cfg.Logger.Error("HTTP has stopped", "member", m.Name, "err", err)
			}
		})
	}
	return c, nil
}

// memberName counts a to z, then z27, z28 and on.
func memberName(i int) string {
	if i < 26 {
		return string(rune('a' + i))
	}
	return "z" + strconv.Itoa(i+1)
}

// checkReuse refuses the data of a cluster of another size, whose majorities
// need not overlap with ours.
func checkReuse(cfg Config) error {
	size := 0
	for i := 0; cfg.Dir != "" && i < actors.MaxMembers; i++ {
		if _, err := os.Stat(filepath.Join(cfg.Dir, memberName(i))); err == nil {
			size = i + 1
		}
	}
	// One short is the last member's directory deleted, to watch it refill.
	if size > cfg.Nodes || size > 0 && size < cfg.Nodes-1 {
		return fmt.Errorf("%s holds a cluster of %d: give --nodes %d, or another --data", cfg.Dir, size, size)
	}
	return nil
}

func (c *Cluster) listen(cfg Config) error {
	host, portText, _ := net.SplitHostPort(cfg.HTTP) // Listen reports a bad address
	port, _ := strconv.Atoi(portText)
	for i := range cfg.Nodes {
		http := httpserver.Config{Addr: cfg.HTTP, API: httpapi.Config{
			Tokens: httpapi.Tokens{Full: cfg.Token, Read: cfg.ReadToken}, Insecure: cfg.Insecure, Origins: cfg.Origins, Routes: c.routes(), Logger: cfg.Logger,
		}}
		if i > 0 && port != 0 {
			http.Addr = net.JoinHostPort(host, strconv.Itoa(port+i))
		}
		d, err := daemon.Listen(http, dashboard.WithFaults)
		if err != nil && i > 0 {
			http.Addr = net.JoinHostPort(host, "0")
			d, err = daemon.Listen(http, dashboard.WithFaults)
		}
		if err != nil {
			return err
		}
		c.Members = append(c.Members, &Member{Name: memberName(i), URL: d.HTTP.URL(), daemon: d})
	}
	return nil
}

// WaitReady returns once every member that runs can broadcast.
func (c *Cluster) WaitReady(ctx context.Context) error {
	for _, m := range c.Members {
		if peer := m.Peer(); peer != nil {
			if err := peer.WaitReady(ctx); err != nil {
				return fmt.Errorf("member %s: %w", m.Name, err)
			}
		}
	}
	return nil
}

// Close stops the cluster. It is idempotent.
func (c *Cluster) Close() error {
	// Every endpoint drains before any peer stops, or the last broadcasts would
	// lose their quorum.
	var wg sync.WaitGroup
	for _, m := range c.Members {
		wg.Go(m.daemon.HTTP.Close)
	}
	wg.Wait()
	c.serving.Wait()
	errs := make([]error, len(c.Members))
	for i, m := range c.Members {
		wg.Go(func() { errs[i] = m.close() })
	}
	wg.Wait()
	if c.temporary {
		errs = append(errs, os.RemoveAll(c.Dir))
	}
	return errors.Join(errs...)
}
