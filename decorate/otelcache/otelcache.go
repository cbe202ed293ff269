// Package otelcache reports a cache's events as OpenTelemetry metrics and spans.
//
//	observer, err := otelcache.NewObserver(otel.GetMeterProvider(), otel.GetTracerProvider())
//	cache, err := decorate.New(decorate.WithObserver(observer))
//
// Every attribute is a family's name or one of a few fixed words. None holds a key, a result or the text of an
// error, since a loader's error may hold its argument. docs/observing.md lists the metrics and the spans.
//
// The package imports decorate and the OpenTelemetry API, but no SDK and no exporter.
package otelcache

import (
	"context"
	"errors"
	"fmt"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/cachewrap/cachewrap/decorate"
)

const scopeName = "github.com/cachewrap/cachewrap/decorate/otelcache"

// NewObserver returns a function for [decorate.WithObserver] that records metrics with meters and spans with
// tracers. One of the two may be nil, which turns its signal off.
//
// Caches may share an observer, and their families of one name are then counted together. It tells 400 names
// apart, and reports any further ones as "_OTHER".
func NewObserver(meters metric.MeterProvider, tracers trace.TracerProvider) (func(context.Context, decorate.Event), error) {
	if meters == nil && tracers == nil {
		return nil, errors.New("otelcache: both providers are nil, so nothing would be recorded; pass at least one")
	}
	o := &observer{}
	o.families.byName.Store(&map[string]*family{})
	if meters != nil {
		var err error
		o.metrics, err = newMetrics(meters.Meter(scopeName))
		if err != nil {
			return nil, fmt.Errorf("otelcache: creating the instruments: %w", err)
		}
	}
	if tracers != nil {
		o.tracer = tracers.Tracer(scopeName)
	}
	return o.observe, nil
}

type observer struct {
	families families
	metrics  *metrics
	tracer   trace.Tracer
}

func (o *observer) observe(ctx context.Context, e decorate.Event) {
	f := o.families.get(e.Family)
	if o.metrics != nil {
		o.metrics.record(ctx, f, e)
	}
	if o.tracer != nil {
		traceEvent(ctx, o.tracer, f, e)
	}
}
