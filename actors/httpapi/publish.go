package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"iter"
	"net/http"
	"sort"
	"strings"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apibin"
	"github.com/urbcast/urbcast/actors/internal/apijson"
	"github.com/urbcast/urbcast/internal/textio"
)

// broadcast is a publishing request that has passed its checks.
type broadcast struct {
	peer    *actors.Peer
	body    []byte
	key     retryKey
	order   []actors.Order // empty, or the one that overrides the member's
	timeout time.Duration  // 0 if the request names none
}

// withBroadcast does what both publishing routes share, and calls send.
func (h *Handler) withBroadcast(w http.ResponseWriter, r *http.Request, what string, limit int64, send func(broadcast) error) error {
	query, err := parseQuery(r, "timeout", "order", apibin.FingerprintParam)
	if err != nil {
		return err
	}
	var b broadcast
	if b.timeout, err = durationParam(query, "timeout", time.Nanosecond); err != nil {
		return err
	}
	if b.key, err = parseRetryKey(r, query); err != nil {
		return err
	}
	if query.Has("order") {
		b.order = make([]actors.Order, 1)
		if err := b.order[0].UnmarshalText([]byte(query.Get("order"))); err != nil {
			return refuse(http.StatusBadRequest, "bad order: %w", err)
		}
	}

	// Time spent waiting for the cluster is not the client's slowness.
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(2*maxTimeout + h.limits.Body))
	defer func() { _ = control.SetWriteDeadline(time.Now().Add(h.limits.Stall)) }()

	body, release, err := h.readBody(w, r, what, limit, cmp.Or(b.timeout, defaultTimeout))
	if err != nil {
		return err
	}
	defer release()
	b.body = body

	if r.Context().Err() != nil || !h.broadcasts.TryAcquire(1) {
		return refuse(http.StatusServiceUnavailable, "not accepted: this member is stopping, so try another")
	}
	defer h.broadcasts.Release(1)
	if b.peer, err = h.member(); err != nil {
		return err
	}
	return send(b)
}

func withTimeout(r *http.Request, timeout time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(r.Context(), timeout, ranOut(timeout))
}

// ranOut is the cause of a timeout. Most are never met, so it makes its text late.
type ranOut time.Duration

func (d ranOut) Error() string {
	return fmt.Sprintf("the timeout of %v ran out; the member's status may say why", time.Duration(d))
}

func (h *Handler) publish(w http.ResponseWriter, r *http.Request) error {
	topic := r.PathValue("topic")
	if err := actors.CheckTopic(topic); err != nil {
		return err
	}
	return h.withBroadcast(w, r, "payload", actors.MaxPayload, func(b broadcast) error {
		ctx, cancel := withTimeout(r, cmp.Or(b.timeout, defaultTimeout))
		defer cancel()
		m := actors.Message{Topic: topic, Payload: b.body}
		m.Fingerprint = b.key.fingerprint(func(yield func(string, []byte) bool) { yield(m.Topic, m.Payload) })
		receipts, err := b.peer.BroadcastBatch(ctx, []actors.Message{m}, b.order...)
		if err != nil {
			return err
		}
		id, err := receipts[0].Wait(ctx)
		if err != nil {
			return err
		}
		return reply(w, id)
	})
}

func (h *Handler) publishBatch(w http.ResponseWriter, r *http.Request) error {
	var progress apijson.Progress
	err := h.withBroadcast(w, r, "batch", apijson.MaxBatch, func(b broadcast) error {
		batch, err := parseBatch(r.Header.Get("Content-Type"), b.body)
		if err != nil {
			return err
		}
		timeout := cmp.Or(b.timeout, defaultTimeout+timeoutPerMiB*time.Duration(len(b.body)>>20))
		ctx, cancel := withTimeout(r, timeout)
		defer cancel()

		var last actors.ID
		count := batch.Len() // now, so that the body is garbage while its messages are on their way
		progress, last, err = b.sendAll(ctx, batch)
		switch {
		case err == nil:
			if count > 0 {
				w.Header().Set(apijson.LastHeader, apijson.FormatID(last))
			}
			return reply(w, apijson.Count{Count: count, IDs: progress.IDs})
		case progress.Accepted == 0:
			return err
		}
		// Never 503, even if the rest was refused: repeating a request with no key
		// would duplicate what was accepted.
		return refuse(http.StatusGatewayTimeout, "%w", err)
	})
	if err != nil {
		err = fmt.Errorf("%w (%d messages accepted, %d acknowledged)", err, progress.Accepted, progress.Acknowledged)
		return &batchError{progress, err}
	}
	return nil
}

// messages is a batch in either encoding.
type messages interface {
	Len() int
	All() iter.Seq2[string, []byte]
	Messages(first actors.Fingerprint) iter.Seq[actors.Message]
}

func parseBatch(contentType string, body []byte) (batch messages, err error) {
	switch mediaType, _, _ := strings.Cut(contentType, ";"); {
	case strings.EqualFold(strings.TrimSpace(mediaType), apibin.BatchType):
		batch, err = apibin.ParseBatch(body)
	case bytes.HasPrefix(body, []byte(`{"`)):
		batch, err = apijson.ParseBatch(body)
	default:
		// Only such a body can have a byte-order mark or be UTF-16.
		batch, err = apijson.ParseBatch(textio.Decode(body))
	}
	if err != nil && statusOf(err) == http.StatusInternalServerError {
		err = refuse(http.StatusBadRequest, "%w", err)
	}
	return batch, err
}

// sendAll broadcasts the batch in order, and waits for all that was accepted.
func (b broadcast) sendAll(ctx context.Context, batch messages) (progress apijson.Progress, last actors.ID, err error) {
	// Messages that share a Done channel share their fate, so each such group is waited for once.
	var groups [][]actors.Receipt
	_, naming := batch.(apibin.Batch)
	for chunk := range chunksOf(batch, b.key.fingerprint(batch.All())) {
		var receipts []actors.Receipt
		receipts, err = b.peer.BroadcastBatch(ctx, chunk, b.order...)
		for progress.Accepted += len(receipts); len(receipts) > 0; {
			count := sort.Search(len(receipts), func(i int) bool { return receipts[i].Done() != receipts[0].Done() })
			groups, receipts = append(groups, receipts[:count]), receipts[count:]
		}
		if err != nil {
			break
		}
	}
	for _, group := range groups {
		id, waitErr := group[len(group)-1].Wait(ctx)
		if waitErr != nil {
			return progress, last, waitErr
		}
		if progress.Acknowledged, last = progress.Acknowledged+len(group), id; naming {
			progress.IDs = appendIDs(ctx, progress.IDs, group, last)
		}
	}
	return progress, last, err
}

// appendIDs names a group that has been delivered. Its numbers are consecutive,
// unless another caller came between while it waited for room.
func appendIDs(ctx context.Context, runs []apijson.Run, group []actors.Receipt, last actors.ID) []apijson.Run {
	for ; ; group = group[1:] {
		id, _ := group[0].Wait(ctx) // its fate is that of the last
		if runs = apijson.AppendID(runs, id); last.Seq-id.Seq == uint64(len(group)-1) {
			runs[len(runs)-1].Count += len(group) - 1
			return runs
		}
	}
}

// chunksOf cuts a batch into parts that are long enough to share one entry among
// the remembered keys, and short enough not to hold up the other callers.
func chunksOf(batch messages, first actors.Fingerprint) iter.Seq[[]actors.Message] {
	const maxMessages, maxBytes = 1024, 512 << 10
	return func(yield func([]actors.Message) bool) {
		chunk, size := make([]actors.Message, 0, min(batch.Len(), maxMessages)), 0
		for m := range batch.Messages(first) {
			if chunk, size = append(chunk, m), size+len(m.Payload); len(chunk) == maxMessages || size >= maxBytes {
				if !yield(chunk) {
					return
				}
				chunk, size = chunk[:0], 0
			}
		}
		if len(chunk) > 0 {
			yield(chunk)
		}
	}
}
