// Package remote talks to members over HTTP, for urbnode's client commands.
package remote

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/internal/apijson"
)

const (
	defaultPatience = 5 * time.Second
	maxReply        = 8 << 20 // a status of 64 members is far smaller
)

// Config says which members to use, and how.
type Config struct {
	// Nodes is a comma-separated list of URLs, tried in order. The scheme
	// defaults to http.
	Nodes string
	// Token, unless nil, returns the bearer token. It is asked again when a
	// member refuses the token, so that a long run outlives a rotation.
	Token func() (string, error)
	// Authorities are trusted for HTTPS. Nil stands for the system's.
	Authorities *x509.CertPool
	// Patience is how long a member may be silent before the next is tried.
	// Zero means 5 s.
	Patience time.Duration
	// Notice, unless nil, is told of each reconnection and change of member.
	Notice func(text string)
}

// Client is used by one goroutine at a time.
type Client struct {
	cfg   Config
	nodes []string
	token string
	http  *http.Client
}

// New checks the configuration. It makes no connection.
func New(cfg Config) (*Client, error) {
	if cfg.Patience == 0 {
		cfg.Patience = defaultPatience
	}
	if cfg.Notice == nil {
		cfg.Notice = func(string) {}
	}
	if cfg.Token == nil {
		cfg.Token = func() (string, error) { return "", nil }
	}
	nodes, err := parseNodes(cfg.Nodes)
	if err != nil {
		return nil, err
	}
	token, err := cfg.Token()
	if err != nil {
		return nil, err
	}
	return &Client{cfg: cfg, nodes: nodes, token: token, http: &http.Client{
		Transport: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			DialContext:         (&net.Dialer{Timeout: cfg.Patience}).DialContext,
			TLSClientConfig:     &tls.Config{RootCAs: cfg.Authorities},
			TLSHandshakeTimeout: cfg.Patience,
			// Shorter than the server's, so that a request never meets a
			// connection that is closing, which would leave its outcome unknown.
			IdleConnTimeout:    30 * time.Second,
			DisableCompression: true,
		},
		// A redirect would turn a POST into a GET.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

func parseNodes(list string) (nodes []string, err error) {
	for entry := range strings.SplitSeq(list, ",") {
		if entry = strings.TrimSpace(entry); entry == "" {
			continue
		}
		if strings.Contains(entry, "@") {
			return nil, errors.New("bad --node: a URL takes no user or password, so give the token with --token-file")
		}
		full := entry
		if !strings.Contains(entry, "://") {
			full = "http://" + entry
		}
		u, err := url.Parse(full)
		if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" || strings.ContainsAny(full, "?#") {
			return nil, fmt.Errorf("bad --node %.200q: give a URL such as http://127.0.0.1:7480", entry)
		}
		nodes = append(nodes, strings.TrimRight(u.String(), "/"))
	}
	if nodes == nil {
		return nil, errors.New("--node is empty: give a URL such as http://127.0.0.1:7480")
	}
	return nodes, nil
}

// Close drops the idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// do returns a reply with status 200, or an error that names the node.
func (c *Client) do(ctx context.Context, method, node, path string, body []byte) (*http.Response, error) {
	for retried := false; ; retried = true {
		req, err := http.NewRequestWithContext(ctx, method, node+path, bytes.NewReader(body))
		if err != nil {
			return nil, connectionError(node, err)
		}
		if c.token != "" {
			req.Header.Set("Authorization", "Bearer "+c.token)
		}
		resp, err := c.http.Do(req)
		if err != nil {
			return nil, connectionError(node, err)
		}
		if resp.StatusCode == http.StatusOK {
			return resp, nil
		}
		refused := readRefusal(node, resp)
		if refused.status != http.StatusUnauthorized || retried {
			return nil, refused
		}
		token, err := c.cfg.Token()
		if err != nil || token == c.token {
			return nil, refused
		}
		c.token = token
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

// Status is a member's account of itself.
type Status struct {
	actors.Status
	// JSON is the reply as it came, with any fields that a newer member adds.
	JSON json.RawMessage
}

// Status asks the first member that answers.
func (c *Client) Status(ctx context.Context) (Status, error) {
	var failures []error
	for _, node := range c.nodes {
		status, err := c.statusOf(ctx, node)
		if err == nil {
			c.noticeSkipped(failures, node)
			return status, nil
		}
		failures = append(failures, err)
	}
	return Status{}, allFailed(failures)
}

func (c *Client) statusOf(ctx context.Context, node string) (status Status, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, c.cfg.Patience, silence(c.cfg.Patience))
	defer cancel()
	resp, err := c.do(ctx, http.MethodGet, node, "/v1/status", nil) //nolint:bodyclose // readReply does
	if err != nil {
		return status, err
	}
	if status.JSON, err = readReply[json.RawMessage](node, resp); err != nil {
		return status, err
	}
	if json.Unmarshal(status.JSON, &status.Status) != nil || status.Name == "" {
		return status, notAMember(node)
	}
	return status, nil
}

func (c *Client) noticeSkipped(failures []error, node string) {
	for _, err := range failures {
		c.cfg.Notice(fmt.Sprintf("%v; using %s", err, node))
	}
}

// refusal is a reply other than 200.
type refusal struct {
	node   string
	status int
	// ours says that the body is a member's error, and not a proxy's page.
	ours bool
	apijson.Failure
}

func readRefusal(node string, resp *http.Response) *refusal {
	defer resp.Body.Close()
	r := &refusal{node: node, status: resp.StatusCode}
	body, _ := io.ReadAll(io.LimitReader(resp.Body, 64<<10))
	if r.ours = json.Unmarshal(body, &r.Failure) == nil && r.Failure.Error != ""; !r.ours {
		r.Failure = apijson.Failure{Error: fmt.Sprintf("%.100q, which is not a member's reply: check the scheme and port in --node", strings.TrimSpace(string(body)))}
	}
	return r
}

func (r *refusal) Error() string {
	return fmt.Sprintf("%s answered %d: %s", r.node, r.status, r.Failure.Error)
}
