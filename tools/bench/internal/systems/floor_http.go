package systems

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"time"

	"github.com/urbcast/urbcast/tools/bench/internal/overhttp"
	"github.com/urbcast/urbcast/tools/bench/workload"
)

// httpFloor is net/http's share of the work alone: a handler that reads the body,
// sleeps for as long as an embedded broadcast takes under the same load, and replies.
type httpFloor struct {
	server *httptest.Server
	wait   time.Duration

	delivering sync.Mutex
	apps       []*workload.Verifier
}

func startHTTPFloor(ctx context.Context, spec workload.Spec, apps []*workload.Verifier) (workload.Cluster, error) {
	spec.System, spec.Duration, spec.CPUProfile = Urbcast, spec.Duration/4, ""
	embedded, err := workload.Run(ctx, spec, startUrbcast)
	if err != nil {
		return nil, fmt.Errorf("find how long a broadcast takes: %w", err)
	}
	f := &httpFloor{wait: time.Duration(embedded.P50Micros) * time.Microsecond, apps: apps}
	f.server = httptest.NewServer(f)
	return f, nil
}

func (f *httpFloor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	payload := make([]byte, r.ContentLength)
	if _, err := io.ReadFull(r.Body, payload); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	time.Sleep(f.wait)
	f.delivering.Lock()
	for _, app := range f.apps {
		app.Deliver(payload)
	}
	f.delivering.Unlock()
	w.Header().Set("Content-Type", "application/json")
	_, _ = io.WriteString(w, "{}\n") // the publisher notices a failure
}

func (f *httpFloor) Publisher(int) (workload.Publisher, error) {
	return overhttp.NewPoster(f.server.URL), nil
}

func (f *httpFloor) Close() error {
	f.server.Close()
	return nil
}
