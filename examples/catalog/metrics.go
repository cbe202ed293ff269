package main

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/sdk/metric"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/decorate/otelcache"
)

// newMetrics returns the option that has a cache report its events, and a handler that serves them in Prometheus
// format. Nothing runs between scrapes, so there is nothing to shut down.
func newMetrics() (decorate.Option, http.Handler, error) {
	registry := prometheus.NewRegistry()
	exporter, err := otelprometheus.New(otelprometheus.WithRegisterer(registry), otelprometheus.WithoutScopeInfo())
	if err != nil {
		return nil, nil, err
	}
	observer, err := otelcache.NewObserver(metric.NewMeterProvider(metric.WithReader(exporter)), nil)
	if err != nil {
		return nil, nil, err
	}
	return decorate.WithObserver(observer), promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), nil
}
