package httpapi

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/urbcast/urbcast/actors/internal/apijson"
	"github.com/urbcast/urbcast/actors/internal/kvwire"
)

// parseOrigin returns an origin as a browser spells it.
func parseOrigin(text string) (string, error) {
	bad := func(why string) (string, error) { return "", fmt.Errorf("bad CORS origin %.200q: %s", text, why) }
	u, err := url.Parse(strings.ToLower(strings.TrimSpace(text)))
	switch {
	case strings.Contains(text, "*"):
		return bad("there are no wildcards, so list each site")
	case strings.ContainsFunc(text, func(r rune) bool { return r > '~' }):
		return bad("write the host in ASCII (xn--), as browsers send it")
	case err != nil || u.Scheme == "" || u.Hostname() == "":
		return bad("give scheme://host[:port], such as https://app.example.com")
	case u.User != nil || strings.Trim(u.Path, "/") != "" || strings.ContainsAny(text, "?#"):
		return bad("give only scheme://host[:port], with no path")
	}
	host := strings.TrimSuffix(u.Host, ":"+u.Port())
	if u.Port() != "" {
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil {
			return bad("the port is out of range")
		}
		if (u.Scheme != "http" || port != 80) && (u.Scheme != "https" || port != 443) {
			host += ":" + strconv.FormatUint(port, 10)
		}
	}
	return u.Scheme + "://" + host, nil
}

func (h *Handler) isListed(r *http.Request) bool {
	return slices.Contains(h.origins, r.Header.Get("Origin"))
}

// allowPage lets a page of a listed origin read the reply, and reports whether
// the request is a preflight, which it has then answered.
func (h *Handler) allowPage(w http.ResponseWriter, r *http.Request) (answered bool) {
	if !h.isListed(r) {
		return false
	}
	header := w.Header()
	header.Add("Vary", "Origin")
	header.Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
	header.Set("Access-Control-Expose-Headers", apijson.CursorHeader+", "+apijson.LastHeader+", "+kvwire.CountHeader+", Retry-After")
	method := r.Header.Get("Access-Control-Request-Method")
	if r.Method != http.MethodOptions || method == "" {
		return false
	}
	// The site is trusted, and the request itself will be checked.
	header.Set("Access-Control-Allow-Methods", method)
	header.Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
	header.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return true
}

// checkSite keeps out web pages other than our own and the listed ones and,
// if there is no token, other machines.
func (h *Handler) checkSite(r *http.Request) error {
	guarded := h.tokens.Load().full.set
	// A proxy may rewrite Host, so the browser's own word counts too, unless Host
	// is all that stands against DNS rebinding.
	ours := guarded && r.Header.Get("Sec-Fetch-Site") == "same-origin"
	if origin := r.Header.Get("Origin"); origin != "" && !ours && !h.isListed(r) {
		if u, err := url.Parse(origin); err != nil || u.Host == "" || !strings.EqualFold(u.Host, r.Host) {
			return errForeignPage()
		}
	}
	if guarded || h.insecure {
		return nil
	}
	if local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok && !local.IP.IsLoopback() {
		return refuse(http.StatusForbidden, "this member has no token, and so serves only loopback: give it one")
	}
	// A page can point its own domain at 127.0.0.1, and then has our origin. It
	// has no token, though, so with one any name will do.
	if !h.isLocalName(r.Host) {
		return refuse(http.StatusForbidden, "the Host header is not a name of this machine: use localhost or an IP address, or give the member a --token-file")
	}
	return nil
}

func (h *Handler) isLocalName(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	// No browser leaves the header out, but HTTP/1.0 health checks do.
	return hostPort == "" || strings.TrimSuffix(host, ".") == "localhost" ||
		slices.ContainsFunc(h.hosts, func(name string) bool { return strings.EqualFold(host, name) })
}

func errForeignPage() error {
	return refuse(http.StatusForbidden, "requests from a web page of another origin are not allowed: use this member's own dashboard, or list the origin in its --cors-origin")
}
