package remote

import (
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

// connectionError rewords an error of net/http, dropping the URL: its query may
// hold a cursor that is pages long.
func connectionError(node string, err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err
	}
	if e, ok := errors.AsType[*net.OpError](err); ok && e.Op == "dial" {
		return fmt.Errorf("no node at %s (%w)", node, dialError{e})
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%s closed the connection", node)
	}
	return fmt.Errorf("%s: %w", node, err)
}

// dialError leaves out the address, which its message has already.
type dialError struct{ *net.OpError }

func (e dialError) Error() string { return e.Err.Error() }
func (e dialError) Unwrap() error { return e.OpError }

// finalError is a failure that a later attempt would not mend.
type finalError struct{ error }

func (e finalError) Unwrap() error { return e.error }

func notAMember(node string) error {
	return finalError{fmt.Errorf("%s does not answer as a member does: give the address of a member's --http", node)}
}

func silence(d time.Duration) error { return fmt.Errorf("no answer within %v", d) }

func allFailed(failures []error) error { return errors.Join(failures...) }

// allRefused reports whether every member finds fault with the request itself.
func allRefused(failures []error) bool {
	for _, err := range failures {
		_, final := errors.AsType[finalError](err)
		r, refused := errors.AsType[*refusal](err)
		if !final && !errors.Is(err, actors.ErrClosed) && (!refused || !r.isFinal()) {
			return false
		}
	}
	return true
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
	body, _ := io.ReadAll(io.LimitReader(resp.Body, maxReply))
	r.ours = json.Unmarshal(body, &r.Failure) == nil && r.Failure.Error != ""
	switch {
	case r.ours && (strings.HasPrefix(r.Failure.Error, "unknown parameter ") || strings.HasPrefix(r.Failure.Error, "line 1: ")):
		r.Failure.Error = "it is older than this client: upgrade the members first"
	case r.ours:
	case r.status == http.StatusRequestEntityTooLarge:
		r.Failure = apijson.Failure{Error: "a proxy in front of the member limits the size of a request, and a single message is over it: raise the limit (client_max_body_size in nginx) to 2 MiB or more"}
	case r.status/100 == 5:
		r.Failure = apijson.Failure{Error: http.StatusText(r.status) + ", from a proxy that has no answer from the member"}
	default:
		r.Failure = apijson.Failure{Error: fmt.Sprintf("%.100q, which is not a member's reply: check the URL's scheme and port", strings.TrimSpace(string(body)))}
	}
	return r
}

func (r *refusal) isFinal() bool {
	return r.ours && r.status/100 == 4 && r.status != http.StatusRequestTimeout || r.status == http.StatusRequestEntityTooLarge
}

func (r *refusal) Error() string {
	return fmt.Sprintf("%s answered %d: %s", r.node, r.status, r.Failure.Error)
}

// Is gives a member's refusal the cause that an embedded peer would.
func (r *refusal) Is(cause error) bool {
	switch cause {
	case actors.ErrTooLarge:
		return r.status == http.StatusRequestEntityTooLarge
	case actors.ErrBadCursor, actors.ErrNoQuorum:
		return r.ours && strings.Contains(r.Failure.Error, cause.Error())
	}
	return false
}
