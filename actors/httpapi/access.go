package httpapi

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/urbcast/urbcast/actors"
)

// tokenParam carries the read-only token for clients that cannot set a header.
const tokenParam = "access_token"

// Tokens are the bearer tokens of a handler. An empty one is not in use.
type Tokens struct {
	// Full allows everything.
	Full string
	// Read allows GET and HEAD only. It may also be given as ?access_token=.
	Read string
}

// Check reports whether the tokens make sense together.
func (t Tokens) Check() error {
	switch {
	case t.Read != "" && t.Full == "":
		return errors.New("a read-only token guards nothing while anyone may write: set the full token too")
	case t.Read != "" && t.Read == t.Full:
		return errors.New("the read-only token is the same as the full one: make another")
	}
	return nil
}

// token is a bearer token in force. Only its digest is kept, which also makes
// a comparison take the same time whatever the lengths.
type token struct {
	set    bool
	digest [sha256.Size]byte
	valid  context.Context // ends when the token is replaced
	revoke context.CancelCauseFunc
}

type tokens struct{ full, read *token }

// SetTokens replaces the tokens, and ends the subscriptions that a replaced one opened.
func (h *Handler) SetTokens(next Tokens) error {
	if err := next.Check(); err != nil {
		return err
	}
	h.settingTokens.Lock()
	defer h.settingTokens.Unlock()
	var old tokens
	if current := h.tokens.Load(); current != nil {
		old = *current
	}
	h.tokens.Store(&tokens{old.full.replace(next.Full), old.read.replace(next.Read)})
	return nil
}

func (t *token) replace(secret string) *token {
	next := &token{set: secret != "", digest: sha256.Sum256([]byte(secret))}
	if t != nil {
		if t.digest == next.digest {
			return t
		}
		t.revoke(fmt.Errorf("the token was replaced: %w", actors.ErrClosed))
	}
	next.valid, next.revoke = context.WithCancelCause(context.Background())
	return next
}

func (t *token) is(secret string) bool {
	digest := sha256.Sum256([]byte(secret))
	return t.set && subtle.ConstantTimeCompare(digest[:], t.digest[:]) == 1
}

// authorize guards the routes that are not public. It returns the token that
// lets the request in.
func (h *Handler) authorize(r *http.Request) (*token, error) {
	// A page's plain GET, from a script or an img tag, carries no Origin.
	if site := r.Header.Get("Sec-Fetch-Site"); (site == "cross-site" || site == "same-site") && !h.isListed(r) {
		return nil, errForeignPage()
	}
	t := h.tokens.Load()
	if !t.full.set {
		return t.full, nil
	}
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	switch secret = strings.TrimSpace(secret); {
	case strings.EqualFold(scheme, "Bearer"):
		if t.full.is(secret) {
			return t.full, nil
		}
		if !t.read.is(secret) {
			return nil, refuse(http.StatusUnauthorized, "wrong token: use the one in this member's --token-file")
		}
	case r.URL.Query().Has(tokenParam):
		// A token has no spaces, so one here is a + that was not encoded.
		if !t.read.is(strings.ReplaceAll(r.URL.Query().Get(tokenParam), " ", "+")) {
			return nil, refuse(http.StatusUnauthorized, "wrong %s: it takes only the token in this member's --read-token-file", tokenParam)
		}
	default:
		return nil, refuse(http.StatusUnauthorized, "this member needs a token: send the header Authorization: Bearer TOKEN, or give urbnode --token-file")
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return nil, refuse(http.StatusForbidden, "this token can only read: use the one in this member's --token-file")
	}
	return t.read, nil
}
