package httpapi

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// token is the bearer token in force. Only its digest is kept, which also makes
// a comparison take the same time whatever the lengths.
type token struct {
	required bool
	digest   [sha256.Size]byte
	valid    context.Context // ends when the token is replaced
	revoke   context.CancelFunc
}

// CheckToken reports whether the server may run with this token, where ""
// stands for none.
func (s *Server) CheckToken(secret string) error {
	if secret == "" && !s.loopback && !s.insecure {
		return errors.New("refusing to serve HTTP beyond loopback without a token: give --token-file, or --insecure on a network that you trust")
	}
	return nil
}

// SetToken installs a token that CheckToken allowed. If it is a new one, the
// subscriptions that the old one opened are ended.
func (s *Server) SetToken(secret string) {
	next := &token{required: secret != "", digest: sha256.Sum256([]byte(secret))}
	if old := s.token.Load(); old != nil && old.digest == next.digest {
		return
	}
	next.valid, next.revoke = context.WithCancel(context.Background())
	if old := s.token.Swap(next); old != nil {
		old.revoke()
	}
}

// authorize guards the routes that are not public.
func (s *Server) authorize(r *http.Request) error {
	// A page's plain GET, from a script or an img tag, carries no Origin.
	if site := r.Header.Get("Sec-Fetch-Site"); site == "cross-site" || site == "same-site" {
		return errForeignPage()
	}
	return s.token.Load().check(r)
}

func (t *token) check(r *http.Request) error {
	if !t.required {
		return nil
	}
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return Errorf(http.StatusUnauthorized, "this member needs a token: send the header Authorization: Bearer TOKEN, or give urbnode --token-file")
	}
	digest := sha256.Sum256([]byte(strings.TrimSpace(secret)))
	if subtle.ConstantTimeCompare(digest[:], t.digest[:]) != 1 {
		return Errorf(http.StatusUnauthorized, "wrong token: use the one in this member's --token-file")
	}
	return nil
}

// checkSite keeps out web pages other than our own.
func (s *Server) checkSite(r *http.Request) error {
	if origin := r.Header.Get("Origin"); origin != "" {
		if u, err := url.Parse(origin); err != nil || u.Host == "" || !strings.EqualFold(u.Host, r.Host) {
			return errForeignPage()
		}
	}
	// A page can point its own domain at 127.0.0.1, and then has our origin. It
	// has no token, though, so with one any name will do.
	if s.loopback && !s.token.Load().required && !s.isLocalName(r.Host) {
		return Errorf(http.StatusForbidden, "the Host header is not a name of this machine: use localhost or an IP address, or give the member a --token-file")
	}
	return nil
}

func (s *Server) isLocalName(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	// No browser leaves the header out, but HTTP/1.0 health checks do.
	return hostPort == "" || strings.TrimSuffix(host, ".") == "localhost" || strings.EqualFold(host, s.host)
}

func errForeignPage() error {
	return Errorf(http.StatusForbidden, "requests from a web page of another origin are not allowed: use this member's own dashboard")
}
