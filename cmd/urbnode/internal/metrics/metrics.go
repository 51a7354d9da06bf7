// Package metrics shows a member to Prometheus.
package metrics

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/urbcast/urbcast/actors"
	"github.com/urbcast/urbcast/actors/httpapi"
)

const namespace = "urbcast_"

// Metrics is the registry of one member.
type Metrics struct {
	handler          http.Handler
	commit, delivery prometheus.Histogram
}

// New returns the metrics of the member that peer returns, which is nil while
// it is down. Its status is read once a scrape.
func New(peer func() *actors.Peer) *Metrics {
	m := &Metrics{
		commit:   latency("commit_seconds", "Time that one commit to the store takes."),
		delivery: latency("delivery_seconds", "Time from the admission of this member's broadcasts to their delivery here, once a record."),
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		m.commit, m.delivery, statusCollector{peer},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	m.handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return m
}

func latency(name, help string) prometheus.Histogram {
	return prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: namespace + name, Help: help,
		Buckets: prometheus.ExponentialBuckets(0.0001, 2, 18), // to 13 s
	})
}

// Observer returns the callbacks that feed the histograms.
func (m *Metrics) Observer() actors.Observer {
	return actors.Observer{
		Commit:   func(took time.Duration) { m.commit.Observe(took.Seconds()) },
		Delivery: func(took time.Duration, _ int) { m.delivery.Observe(took.Seconds()) },
	}
}

// Route returns GET /metrics.
func (m *Metrics) Route() httpapi.Route {
	return httpapi.Route{Method: http.MethodGet, Path: "/metrics", Handler: m.handler}
}
