package httpapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

// statusError is an error with the HTTP status that reports it.
type statusError struct {
	status int
	error
}

// refuse returns an error that is answered with the given status.
func refuse(status int, format string, args ...any) error {
	return &statusError{status, fmt.Errorf(format, args...)}
}

// batchError is the failure of a batch that got some way.
type batchError struct {
	progress apijson.Progress
	error
}

func (e *batchError) Unwrap() error { return e.error }

func statusOf(err error) int {
	if e, ok := errors.AsType[*statusError](err); ok {
		return e.status
	}
	switch {
	case errors.Is(err, actors.ErrOutcomeUnknown):
		return http.StatusGatewayTimeout
	case errors.Is(err, actors.ErrTooLarge):
		return http.StatusRequestEntityTooLarge
	case errors.Is(err, actors.ErrBadTopic), errors.Is(err, actors.ErrBadCursor), errors.Is(err, actors.ErrBadKey):
		return http.StatusBadRequest
	case errors.Is(err, actors.ErrNotAccepted), errors.Is(err, actors.ErrClosed):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

// reply answers 200 with a value in JSON.
func reply[T any](w http.ResponseWriter, value T) error {
	return writeJSON(w, http.StatusOK, value)
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // a client that has gone cannot be told
	return nil
}

func (h *Handler) fail(w http.ResponseWriter, r *http.Request, err error) {
	status, failure := statusOf(err), apijson.Failure{Error: err.Error()}
	if e, ok := errors.AsType[*batchError](err); ok {
		failure.Progress = &e.progress
	}
	switch status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer realm="urbcast"`)
	case http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	case http.StatusInternalServerError:
		h.log.Error("request failed", "err", err)
	}
	// Neither the URL nor the message is logged: a client may put anything there.
	h.log.Debug("request refused", "status", status, "client", r.RemoteAddr)

	if r.ContentLength >= 0 && r.ContentLength <= smallBody {
		_ = writeJSON(w, status, failure) // a Failure always encodes
		return
	}
	// Many clients read no reply until they have sent everything, and would see
	// only a reset. So answer first, then take what they send for a moment.
	control := http.NewResponseController(w)
	_ = control.EnableFullDuplex()
	w.Header().Set("Connection", "close")
	_ = writeJSON(w, status, failure)
	if control.Flush() == nil && control.SetReadDeadline(time.Now().Add(drainTime)) == nil {
		_, _ = io.CopyN(io.Discard, r.Body, 4*apijson.MaxBatch)
	}
}
