package remote

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/urbcast/urbcast/actors"
)

// Status is a member's account of itself.
type Status struct {
	actors.Status
	// JSON is the reply as it came, with any fields that a newer member adds.
	JSON json.RawMessage `json:"-"`
}

// Status asks the first member that answers. It tries each once.
func (c *Client) Status(ctx context.Context) (Status, error) {
	var failures []error
	for _, node := range c.nodes {
		status, err := c.statusOf(ctx, node)
		if err == nil {
			c.logSkipped(failures, node)
			return status, nil
		}
		failures = append(failures, err)
	}
	return Status{}, allFailed(failures)
}

func (c *Client) statusOf(ctx context.Context, node string) (status Status, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, c.cfg.Patience, silence(c.cfg.Patience))
	defer cancel()
	resp, err := c.do(ctx, node, call{method: http.MethodGet, target: "/v1/status"}) //nolint:bodyclose // readReply does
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

func (c *Client) logSkipped(failures []error, node string) {
	for _, err := range failures {
		c.cfg.Logger.Warn(err.Error() + "; using " + node)
	}
}

// Sync returns a cursor that has passed every message that was acknowledged, on
// any member, before the call. It needs a member that reaches a quorum.
//
// To read all those messages, subscribe with NoFollow, which syncs by itself.
func (c *Client) Sync(ctx context.Context) (at actors.Cursor, err error) {
	f := follower{Client: c, opts: actors.SubscribeOptions{NoFollow: true}, cursor: []byte(actors.FromNow)}
	err = c.persist(ctx, func() []error {
		s, failures := f.connect(ctx, true)
		if s != nil {
			s.close()
		}
		return failures
	})
	if err != nil {
		return "", err
	}
	return actors.Cursor(f.cursor), nil
}
