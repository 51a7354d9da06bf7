package httpapi

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// parseQuery refuses what Request.URL.Query would drop: a filter or a cursor
// that is mistyped must not be ignored in silence.
func parseQuery(r *http.Request, known ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "bad query (percent-encode its values): %w", err)
	}
	for name, values := range query {
		if !slices.Contains(known, name) && name != tokenParam {
			return nil, refuse(http.StatusBadRequest, "unknown parameter %.64q: this route takes %s", name, strings.Join(known, ", "))
		}
		if len(values) > 1 && (name != "topic" && name != "prefix" || r.URL.Path != "/v1/messages") {
			return nil, refuse(http.StatusBadRequest, "parameter %q is repeated: give it once", name)
		}
	}
	return query, nil
}

func boolParam(query url.Values, name string, absent bool) (bool, error) {
	if query.Get(name) == "" {
		return absent, nil
	}
	value, err := strconv.ParseBool(query.Get(name))
	if err != nil {
		return false, refuse(http.StatusBadRequest, "bad %s %.64q: give true or false", name, query.Get(name))
	}
	return value, nil
}

// durationParam returns 0 for a parameter that is absent.
func durationParam(query url.Values, name string, least time.Duration) (time.Duration, error) {
	if !query.Has(name) {
		return 0, nil
	}
	d, err := time.ParseDuration(query.Get(name))
	if err != nil || d < least || d > maxTimeout {
		return 0, refuse(http.StatusBadRequest, "bad %s %.64q: give a duration from %v to %v, such as 10s", name, query.Get(name), least, maxTimeout)
	}
	return d, nil
}
