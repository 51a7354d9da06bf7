package httpapi

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
	"github.com/urbcast/urbcast/actors/kv"
)

// Config describes a handler. The zero value serves this machine alone.
type Config struct {
	// Tokens are what clients must present. With none, only requests that
	// arrive on loopback or a Unix socket, and name this machine, are served.
	Tokens Tokens
	// Hosts are names of this machine besides localhost and IP addresses.
	Hosts []string
	// Insecure serves everyone although there is no token.
	Insecure bool
	// Origins lists the sites whose pages may call the API, each as
	// scheme://host[:port].
	Origins []string
	// Routes are served beside the API's own, behind the same checks.
	Routes []Route
	// Limits bounds what clients can take.
	Limits Limits
	// Logger, if nil, discards.
	Logger *slog.Logger
}

// Handler is the HTTP API of one member. It is safe for concurrent use.
type Handler struct {
	peer   atomic.Pointer[actors.Peer]
	kv     atomic.Pointer[kv.Map]
	routes []Route
	limits Limits
	log    *slog.Logger

	hosts, origins []string
	insecure       bool
	tokens         atomic.Pointer[tokens]
	settingTokens  sync.Mutex

	bodyMemory  *semaphore.Weighted
	subscribers *semaphore.Weighted
	buffers     apijson.Buffers

	// Each broadcast request holds one unit of broadcasts. Close takes them all.
	broadcasts *semaphore.Weighted
	open       context.Context // ends every request
	stop       context.CancelCauseFunc
	closeOnce  sync.Once
}

// New returns the API of a peer, which may be nil until [Handler.SetPeer].
func New(peer *actors.Peer, cfg Config) (*Handler, error) {
	limits, err := cfg.Limits.withDefaults()
	if err != nil {
		return nil, err
	}
	h := &Handler{
		limits:      limits,
		log:         cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		hosts:       slices.Clone(cfg.Hosts),
		insecure:    cfg.Insecure,
		bodyMemory:  semaphore.NewWeighted(limits.BodyMemory),
		subscribers: semaphore.NewWeighted(int64(limits.Subscribers)),
		broadcasts:  semaphore.NewWeighted(math.MaxInt64),
	}
	for _, text := range cfg.Origins {
		origin, err := parseOrigin(text)
		if err != nil {
			return nil, err
		}
		h.origins = append(h.origins, origin)
	}
	if err := h.SetTokens(cfg.Tokens); err != nil {
		return nil, err
	}
	h.open, h.stop = context.WithCancelCause(context.Background())
	h.routes = slices.Concat(h.apiRoutes(), h.kvRoutes(), cfg.Routes)
	h.peer.Store(peer)
	return h, nil
}

// SetPeer replaces the peer, as after a restart. While it is nil the API
// answers 503.
func (h *Handler) SetPeer(peer *actors.Peer) { h.peer.Store(peer) }

// Close refuses new broadcasts, gives those under way 2 s to be acknowledged,
// and ends every subscription. Call it before http.Server.Shutdown, which would
// wait for subscribers for ever. It leaves the peer running, and is idempotent.
func (h *Handler) Close() {
	h.closeOnce.Do(func() {
		drain, cancel := context.WithTimeout(context.Background(), drainTime)
		defer cancel()
		// While this waits, and once it has succeeded, TryAcquire fails.
		_ = h.broadcasts.Acquire(drain, math.MaxInt64)
		h.stop(fmt.Errorf("this member is stopping: %w", actors.ErrClosed))
	})
}

// until returns a request that also ends with ctx.
func until(ctx context.Context, r *http.Request) (_ *http.Request, release func()) {
	merged, cancel := context.WithCancelCause(r.Context())
	if ctx.Err() != nil {
		cancel(context.Cause(ctx))
	}
	detach := context.AfterFunc(ctx, func() { cancel(context.Cause(ctx)) })
	return r.WithContext(merged), func() {
		detach()
		cancel(nil)
	}
}
