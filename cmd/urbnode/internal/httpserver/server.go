// Package httpserver puts the HTTP API on a port: TLS, and the limits on what
// a connection can take before and between its requests.
package httpserver

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
)

const (
	// MaxHeaderBytes has room for a cursor in the URL and one in Last-Event-ID.
	MaxHeaderBytes = 2*actors.MaxCursor + 16<<10
	// smallHeader is the size up to which a header is not one of LargeHeaders.
	smallHeader = 32 << 10

	writeTime = time.Minute
	idleTime  = 2 * time.Minute
	// replyTime is how long the last replies have to leave.
	replyTime = 500 * time.Millisecond
)

// What a zero field of Limits means.
const (
	DefaultConnections  = 8192
	DefaultLargeHeaders = 32
)

// Limits bounds what connections can take.
type Limits struct {
	// Connections beyond this many wait in the kernel's backlog.
	Connections int
	// LargeHeaders is how many headers over 32 KiB may be arriving at once. The
	// connection of one more is closed.
	LargeHeaders int
	// Header is the time that a client has to send one. Zero means 10 s.
	Header time.Duration
}

// Config describes a server.
type Config struct {
	// Addr is the host:port to listen on. Port 0 takes a free one.
	Addr string
	// Certificate, unless nil, turns TLS on.
	Certificate *tls.Certificate
	Limits      Limits
	API         httpapi.Config
}

// Server is one member's HTTP endpoint.
type Server struct {
	// API has no peer at first.
	API *httpapi.Handler

	listener    *listener
	http        *http.Server
	needsToken  bool
	certificate atomic.Pointer[tls.Certificate]
}

type connKey struct{}

// Listen binds the address, and refuses one that would expose the member.
// Requests wait until Serve is called.
func Listen(cfg Config) (*Server, error) {
	addr, err := net.ResolveTCPAddr("tcp", cfg.Addr)
	if err != nil {
		return nil, fmt.Errorf("bad HTTP address %q (give --http as host:port): %w", cfg.Addr, err)
	}
	s := &Server{needsToken: !addr.IP.IsLoopback() && !cfg.API.Insecure}
	if err := s.CheckTokens(cfg.API.Tokens); err != nil {
		return nil, fmt.Errorf("--http %s: %w", cfg.Addr, err)
	}
	host, _, _ := net.SplitHostPort(cfg.Addr)
	cfg.API.Hosts = []string{host}
	// On loopback, --insecure is about the other members, and Host is still checked.
	cfg.API.Insecure = cfg.API.Insecure && !addr.IP.IsLoopback()
	if s.API, err = httpapi.New(nil, cfg.API); err != nil {
		return nil, err
	}

	tcp, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("cannot serve HTTP (choose another address with --http): %w", err)
	}
	s.listener = limit(tcp, Limits{
		Connections:  cmp.Or(cfg.Limits.Connections, DefaultConnections),
		LargeHeaders: cmp.Or(cfg.Limits.LargeHeaders, DefaultLargeHeaders),
	})
	s.SetCertificate(cfg.Certificate)
	s.http = &http.Server{
		Handler: http.HandlerFunc(s.serve),
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, connOf(c))
		},
		ConnState:         trackHeaders,
		ErrorLog:          slog.NewLogLogger(cmp.Or(cfg.API.Logger, slog.New(slog.DiscardHandler)).Handler(), slog.LevelWarn),
		MaxHeaderBytes:    MaxHeaderBytes,
		ReadHeaderTimeout: cmp.Or(cfg.Limits.Header, 10*time.Second),
		WriteTimeout:      writeTime,
		IdleTimeout:       idleTime,
	}
	return s, nil
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if s.listener.isCrowded() {
		w.Header().Set("Connection", "close") // idle clients must not keep others waiting
	}
	if r.ProtoAtLeast(1, 1) {
		s.API.ServeHTTP(w, r)
		return
	}
	// In HTTP/1.0, which nginx speaks to us, a stream ends by closing, so one that
	// is cut short would look complete. Unless the handler returns, the kernel
	// resets the connection instead, even if this process is killed.
	c := r.Context().Value(connKey{}).(*conn)
	_ = c.linger(0)
	s.API.ServeHTTP(w, r)
	_ = c.linger(-1)
}

// CheckTokens reports whether the server may run with these tokens.
func (s *Server) CheckTokens(tokens httpapi.Tokens) error {
	if tokens.Full == "" && s.needsToken {
		return errors.New("refusing to serve HTTP beyond loopback without a token: give --token-file, or --insecure on a network that you trust")
	}
	return tokens.Check()
}

// URL returns the bound address with its scheme.
func (s *Server) URL() string {
	if s.certificate.Load() != nil {
		return "https://" + s.listener.Addr().String()
	}
	return "http://" + s.listener.Addr().String()
}

// SetCertificate replaces the certificate of a server that has one.
func (s *Server) SetCertificate(certificate *tls.Certificate) { s.certificate.Store(certificate) }

// Serve answers requests until Close, and then returns nil.
func (s *Server) Serve() error {
	var l net.Listener = s.listener
	if s.certificate.Load() != nil {
		// No HTTP/2: with one request a connection, the limit on connections
		// bounds requests too.
		l = tls.NewListener(l, &tls.Config{
			MinVersion:     tls.VersionTLS12,
			NextProtos:     []string{"http/1.1"},
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.Load(), nil },
		})
	}
	if err := s.http.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serving HTTP: %w", err)
	}
	return nil
}

// Close closes the API, and then ends every connection. It is idempotent.
func (s *Server) Close() {
	s.API.Close()
	ctx, cancel := context.WithTimeout(context.Background(), replyTime)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		s.http.Close()
	}
	s.listener.Close() // in case Serve never ran
}
