package httpapi

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"

	"golang.org/x/net/netutil"
	"golang.org/x/sync/semaphore"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

// Config describes a server.
type Config struct {
	// Addr is the host:port to listen on. Port 0 takes a free one.
	Addr string
	// Token, unless empty, is the bearer token that clients must present.
	Token string
	// Insecure allows listening beyond loopback with no token.
	Insecure bool
	// Certificate, unless nil, turns TLS on.
	Certificate *tls.Certificate
	// Peer returns the member to serve, or nil while it is down.
	Peer func() *actors.Peer
	// Routes are served beside the API's own, behind the same checks.
	Routes []Route
	// Limits, if zero, is DefaultLimits.
	Limits Limits
	// Logger, if nil, discards.
	Logger *slog.Logger
}

// Server is one member's HTTP endpoint.
type Server struct {
	peer     func() *actors.Peer
	routes   []Route
	limits   Limits
	log      *slog.Logger
	listener net.Listener
	http     *http.Server

	host        string // as configured, which may be a name
	loopback    bool
	insecure    bool
	token       atomic.Pointer[token]
	certificate atomic.Pointer[tls.Certificate]

	bodyMemory  *semaphore.Weighted
	subscribers *semaphore.Weighted
	buffers     apijson.Buffers

	// Each broadcast request holds one unit of broadcasts. Close takes them all.
	broadcasts *semaphore.Weighted
	cancel     context.CancelCauseFunc // ends every request
	closeOnce  sync.Once
}

// Listen binds the address, and refuses one that would expose the member.
// Requests wait until Serve is called.
func Listen(cfg Config) (*Server, error) {
	addr, err := net.ResolveTCPAddr("tcp", cfg.Addr)
	if err != nil {
		return nil, fmt.Errorf("bad HTTP address %q (give --http as host:port): %w", cfg.Addr, err)
	}
	if cfg.Limits == (Limits{}) {
		cfg.Limits = DefaultLimits()
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	s := &Server{
		peer:        cfg.Peer,
		limits:      cfg.Limits,
		log:         cfg.Logger,
		loopback:    addr.IP.IsLoopback(),
		insecure:    cfg.Insecure,
		bodyMemory:  semaphore.NewWeighted(cfg.Limits.BodyMemory),
		subscribers: semaphore.NewWeighted(int64(cfg.Limits.Subscribers)),
		broadcasts:  semaphore.NewWeighted(int64(cfg.Limits.Connections)),
	}
	s.host, _, _ = net.SplitHostPort(cfg.Addr)
	s.routes = append(s.apiRoutes(), cfg.Routes...)
	if err := s.CheckToken(cfg.Token); err != nil {
		return nil, fmt.Errorf("--http %s: %w", cfg.Addr, err)
	}
	s.SetToken(cfg.Token)

	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("cannot serve HTTP (choose another address with --http): %w", err)
	}
	s.listener = headerListener{
		Listener: netutil.LimitListener(listener, cfg.Limits.Connections),
		slots:    semaphore.NewWeighted(int64(cfg.Limits.LargeHeaders)),
	}
	if cfg.Certificate != nil {
		s.SetCertificate(cfg.Certificate)
		// No HTTP/2: with one request a connection, the limit on connections
		// bounds requests too.
		s.listener = tls.NewListener(s.listener, &tls.Config{
			MinVersion:     tls.VersionTLS12,
			NextProtos:     []string{"http/1.1"},
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.Load(), nil },
		})
	}

	base, cancel := context.WithCancelCause(context.Background())
	s.cancel = cancel
	s.http = &http.Server{
		Handler:           http.HandlerFunc(s.route),
		BaseContext:       func(net.Listener) context.Context { return base },
		ConnState:         trackHeaders,
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: cfg.Limits.Header,
		ReadTimeout:       cfg.Limits.Header + cfg.Limits.Body,
		WriteTimeout:      cfg.Limits.Stall,
		IdleTimeout:       cfg.Limits.Idle,
	}
	return s, nil
}

// Addr returns the bound address.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// URL returns the bound address with its scheme.
func (s *Server) URL() string {
	if s.certificate.Load() != nil {
		return "https://" + s.Addr()
	}
	return "http://" + s.Addr()
}

// SetCertificate replaces the certificate of a server that has one.
func (s *Server) SetCertificate(certificate *tls.Certificate) { s.certificate.Store(certificate) }

// Serve answers requests until Close, and then returns nil.
func (s *Server) Serve() error {
	if err := s.http.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serving HTTP: %w", err)
	}
	return nil
}

// Close refuses new broadcasts, gives those under way a moment to be
// acknowledged, and ends every connection. It is idempotent.
func (s *Server) Close() {
	s.closeOnce.Do(func() {
		drain, cancelDrain := context.WithTimeout(context.Background(), drainTime)
		defer cancelDrain()
		// While this waits, and once it has succeeded, TryAcquire fails.
		_ = s.broadcasts.Acquire(drain, int64(s.limits.Connections))
		s.cancel(fmt.Errorf("this member is stopping: %w", actors.ErrClosed))

		reply, cancelReply := context.WithTimeout(context.Background(), replyTime)
		defer cancelReply()
		if s.http.Shutdown(reply) != nil {
			s.http.Close()
		}
		s.listener.Close() // in case Serve never ran
	})
}
