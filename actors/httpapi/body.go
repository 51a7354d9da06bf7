package httpapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"
)

// readBody reads a body of at most limit bytes, waiting up to patience for the
// memory. The caller calls release once it has no more use for the bytes.
func (h *Handler) readBody(w http.ResponseWriter, r *http.Request, what string, limit int64, patience time.Duration) (body []byte, release func(), err error) {
	tooLarge := func() error {
		return refuse(http.StatusRequestEntityTooLarge, "%s too large: the limit is %d MiB (%d bytes), so split it", what, limit>>20, limit)
	}
	if r.ContentLength > limit {
		return nil, nil, tooLarge()
	}
	if coding := r.Header.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return nil, nil, refuse(http.StatusBadRequest, "Content-Encoding %.32q is not supported: send the body as it is", coding)
	}
	most := limit
	if r.ContentLength >= 0 {
		most = r.ContentLength
	}

	// Small bodies never queue behind large ones.
	if body, err = readUpTo(r.Body, nil, min(most, smallBody)+1); err != nil || len(body) <= smallBody {
		return body, func() {}, err
	}

	// A body of unknown length takes the largest share, because requests that
	// each took a part and waited for more could block one another for good.
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	if h.bodyMemory.Acquire(ctx, most) != nil {
		return nil, nil, refuse(http.StatusServiceUnavailable, "not accepted: this member is busy with other large requests, so retry")
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(h.limits.Body))
	body, err = readUpTo(r.Body, body, most+1)
	if err == nil && int64(len(body)) > limit {
		err = tooLarge()
	}
	if err != nil {
		h.bodyMemory.Release(most)
		return nil, nil, err
	}
	return body, func() { h.bodyMemory.Release(most) }, nil
}

// readUpTo appends to head until the body ends or there are size bytes in all.
func readUpTo(body io.Reader, head []byte, size int64) ([]byte, error) {
	buf := make([]byte, size)
	for n := copy(buf, head); n < len(buf); {
		more, err := body.Read(buf[n:])
		n += more
		switch {
		case errors.Is(err, io.EOF):
			return buf[:n], nil
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, refuse(http.StatusRequestTimeout, "not accepted: the body took too long to arrive, so send less at a time")
		case err != nil:
			return nil, refuse(http.StatusBadRequest, "not accepted: the body is incomplete: %w", err)
		}
	}
	return buf, nil
}
