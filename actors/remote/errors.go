package remote

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"time"
)

// connectionError rewords an error of net/http, dropping the URL: its query may
// hold a cursor that is pages long.
func connectionError(node string, err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err
	}
	if e, ok := errors.AsType[*net.OpError](err); ok && e.Op == "dial" {
		return fmt.Errorf("no node at %s (%w)", node, dialError{e.Err})
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%s: %w: give its authority with --ca-file", node, err)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%s closed the connection", node)
	}
	return fmt.Errorf("%s: %w", node, err)
}

// dialError marks a node that could not be reached at all.
type dialError struct{ error }

func notAMember(node string) error {
	return fmt.Errorf("%s does not answer as a member does: give --node the address of a member's --http", node)
}

func silence(d time.Duration) error { return fmt.Errorf("no answer within %v", d) }

// allFailed joins the failure of each node, with advice if none was there.
func allFailed(failures []error) error {
	err := errors.Join(failures...)
	for _, failure := range failures {
		if _, ok := errors.AsType[dialError](failure); !ok {
			return err
		}
	}
	return fmt.Errorf(`%w: start one with "urbnode dev" or "urbnode run", or correct --node`, err)
}
