package remote

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/urbcast/urbcast/actors"
)

// maxReply bounds a reply that is not a stream. The identities of a full batch fit.
const maxReply = 8 << 20

// Config says which members to use, and how. Only URLs is required.
type Config struct {
	// URLs are the members' HTTP addresses, in the order in which to try them.
	// The scheme defaults to http. Shuffle them to spread a fleet.
	URLs []string
	// Token is the bearer token, if the members need one.
	Token string
	// RenewToken, unless nil, is asked when a member refuses the token, so that
	// a long run outlives a rotation.
	RenewToken func() (string, error)
	// TLS, unless nil, is used for https.
	TLS *tls.Config

	// Patience is how long a member may be silent before the next is tried.
	// Zero means 5 s.
	Patience time.Duration
	// Timeout is how long a member may take to acknowledge a request, up to ten
	// minutes. Zero means 15 s.
	Timeout time.Duration
	// Retry is how long to go on trying while no member takes a broadcast, a new
	// subscription or a Sync. Zero means 30 s. If it is negative, each member is
	// tried once.
	Retry time.Duration
	// RetryUnknown takes the place of Retry once a member may have taken a broadcast,
	// and counts from then. Zero means for ever.
	RetryUnknown time.Duration

	// Logger is told of each change of member. If it is nil the client is silent,
	// except that a handler's skips and failure go to slog.Default.
	Logger *slog.Logger
}

// Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	cfg    Config
	nodes  []string
	http   *http.Client
	sender *sender
	// givenLogger is nil if the application gave none.
	givenLogger *slog.Logger
	handlers    handlers

	open    context.Context
	shut    context.CancelCauseFunc
	running sync.WaitGroup

	mu    sync.Mutex // also orders running.Go before running.Wait
	token string
}

// New checks the configuration. It makes no connection.
func New(cfg Config) (*Client, error) {
	cfg.Patience, cfg.Timeout, cfg.Retry = cmp.Or(cfg.Patience, 5*time.Second), cmp.Or(cfg.Timeout, 15*time.Second), cmp.Or(cfg.Retry, 30*time.Second)
	givenLogger := cfg.Logger
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	if min(cfg.Patience, cfg.Timeout) < 0 || max(cfg.Patience, cfg.Timeout) > maxPeriod {
		return nil, fmt.Errorf("the patience of %v or the timeout of %v is not between 0 and %v", cfg.Patience, cfg.Timeout, maxPeriod)
	}
	nodes, err := parseURLs(cfg.URLs)
	if err != nil {
		return nil, err
	}
	c := &Client{cfg: cfg, givenLogger: givenLogger, nodes: nodes, token: cfg.Token, http: &http.Client{
		Transport: &http.Transport{
			Proxy:                 http.ProxyFromEnvironment,
			DialContext:           dialer(cfg.Patience),
			TLSClientConfig:       cfg.TLS.Clone(),
			TLSHandshakeTimeout:   cfg.Patience,
			ExpectContinueTimeout: time.Second,
			// Shorter than the server's, so that a request never meets a
			// connection that is closing, which would leave its outcome unknown.
			IdleConnTimeout:    30 * time.Second,
			DisableCompression: true,
		},
		// A redirect would turn a POST into a GET.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	c.open, c.shut = context.WithCancelCause(context.Background())
	c.sender = c.newSender(false)
	return c, nil
}

func parseURLs(entries []string) (nodes []string, err error) {
	for _, entry := range entries {
		if entry = strings.TrimSpace(entry); entry == "" {
			continue
		}
		if strings.Contains(entry, "@") {
			return nil, errors.New("a URL takes no user or password: give a token")
		}
		full := entry
		if !strings.Contains(entry, "://") {
			full = "http://" + entry
		}
		u, err := url.Parse(full)
		if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" || strings.ContainsAny(full, "?#,") {
			address, _, _ := strings.Cut(entry, "?") // a query may hold a token
			return nil, fmt.Errorf("%.200q: give a URL such as http://127.0.0.1:7480, with no query", address)
		}
		nodes = append(nodes, strings.TrimRight(u.String(), "/"))
	}
	if nodes == nil {
		return nil, errors.New("no URL: give one such as http://127.0.0.1:7480")
	}
	return nodes, nil
}

// Close ends the handlers and subscriptions, and fails the broadcasts that are not yet
// acknowledged. It is idempotent.
func (c *Client) Close() error {
	c.handlers.close()
	c.mu.Lock()
	c.shut(actors.ErrClosed)
	c.mu.Unlock()
	c.running.Wait()
	c.http.CloseIdleConnections()
	return nil
}

// spawn runs a job that Close waits for, unless Close has begun.
func (c *Client) spawn(job func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open.Err() != nil {
		return false
	}
	c.running.Go(job)
	return true
}

// call is an HTTP request, less the member that it goes to.
type call struct {
	method, target string
	header         http.Header
	body           []byte
}

func (c *Client) tokenNow() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.token
}

// do returns a reply with status 200, or an error that names the node.
func (c *Client) do(ctx context.Context, node string, call call) (*http.Response, error) {
	if c.open.Err() != nil {
		return nil, actors.ErrClosed
	}
	token := c.tokenNow()
	for retried := false; ; retried = true {
		req, err := http.NewRequestWithContext(ctx, call.method, node+call.target, bytes.NewReader(call.body))
		if err != nil {
			return nil, connectionError(node, err)
		}
		if maps.Copy(req.Header, call.header); token != "" {
			req.Header.Set("Authorization", "Bearer "+token)
		}
		resp, err := c.http.Do(req)
		if err != nil {
			return nil, connectionError(node, err)
		}
		if resp.StatusCode == http.StatusOK {
			return resp, nil
		}
		refused := readRefusal(node, resp)
		if refused.status != http.StatusUnauthorized || retried || c.cfg.RenewToken == nil {
			return nil, refused
		}
		renewed, err := c.cfg.RenewToken()
		if err != nil || renewed == token {
			return nil, refused
		}
		c.mu.Lock()
		c.token, token = renewed, renewed
		c.mu.Unlock()
	}
}

// readReply decodes a reply and closes it.
func readReply[T any](node string, resp *http.Response) (value T, err error) {
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxReply))
	if err != nil {
		return value, connectionError(node, err)
	}
	if err := json.Unmarshal(body, &value); err != nil {
		return value, notAMember(node)
	}
	return value, nil
}
