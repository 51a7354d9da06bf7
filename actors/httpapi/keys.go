package httpapi

import (
	"fmt"
	"iter"
	"net/http"
	"net/url"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
)

const keyHeader = "Idempotency-Key"

// retryKey is how a request asks to be delivered once, if it does: by a key, or
// by a fingerprint that the client has made.
type retryKey struct {
	key   string
	given actors.Fingerprint
}

func parseRetryKey(r *http.Request, query url.Values) (k retryKey, err error) {
	keys := r.Header.Values(keyHeader)
	switch hasFingerprint := query.Has(apibin.FingerprintParam); {
	case len(keys) > 1 || len(keys) == 1 && hasFingerprint:
		err = fmt.Errorf("%w: give one %s or one %s", actors.ErrBadKey, keyHeader, apibin.FingerprintParam)
	case len(keys) == 1:
		k.key = keys[0]
		if err = actors.CheckKey(k.key); err != nil {
			err = fmt.Errorf("the header %s: %w", keyHeader, err)
		}
	case hasFingerprint:
		k.given, err = apibin.ParseFingerprint(query.Get(apibin.FingerprintParam))
	}
	return k, err
}

// fingerprint returns that of the first of a request's messages, or zero.
func (k retryKey) fingerprint(messages iter.Seq2[string, []byte]) actors.Fingerprint {
	if k.key == "" {
		return k.given
	}
	f, _ := actors.FingerprintOf(k.key, messages) // the key has been checked
	return f
}
