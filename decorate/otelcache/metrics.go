package otelcache

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/metric"

	"github.com/cachewrap/cachewrap/decorate"
)

type metrics struct {
	lookups, staleServed, fillsRefused, backendErrors, evictions, unstored metric.Int64Counter
	loads, sharedWaits                                                     metric.Float64Histogram
	restores, flushes                                                      snapshotMetrics
}

// snapshotMetrics describes either restores or flushes.
type snapshotMetrics struct {
	duration      metric.Float64Histogram
	entries, size metric.Int64Counter
}

func newMetrics(meter metric.Meter) (*metrics, error) {
	var errs []error
	counter := func(name, unit, description string) metric.Int64Counter {
		c, err := meter.Int64Counter("cachewrap."+name, metric.WithUnit(unit), metric.WithDescription(description))
		errs = append(errs, err)
		return c
	}
	// The SDK's default buckets suit milliseconds, and would put nearly everything in one.
	seconds := func(name, description string, buckets ...float64) metric.Float64Histogram {
		h, err := meter.Float64Histogram("cachewrap."+name+".duration", metric.WithUnit("s"),
			metric.WithDescription(description), metric.WithExplicitBucketBoundaries(buckets...))
		errs = append(errs, err)
		return h
	}
	snapshot := func(name, plural string) snapshotMetrics {
		return snapshotMetrics{
			duration: seconds(name, "Duration of snapshot "+plural+".", .01, .05, .1, .5, 1, 5, 10, 30, 60, 300),
			entries:  counter(name+".entries", "{entry}", "Entries moved by snapshot "+plural+"."),
			size:     counter(name+".size", "By", "Bytes moved by snapshot "+plural+"."),
		}
	}
	calls := []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}
	m := &metrics{
		lookups:       counter("lookups", "{lookup}", "Entries asked for, by hit or miss."),
		staleServed:   counter("stale_served", "{entry}", "Expired values that were served."),
		fillsRefused:  counter("fills_refused", "{entry}", "Results not stored because an invalidation or another write came first."),
		backendErrors: counter("backend_errors", "{error}", "Reads and changes that the backend failed."),
		evictions:     counter("evictions", "{entry}", "Entries that left memory to keep its bound."),
		unstored:      counter("unstored", "{entry}", "Results that the cache could not store."),
		loads:         seconds("load", "Duration of runs of a loader.", calls...),
		sharedWaits:   seconds("shared_wait", "Duration of waits for another call or process.", calls...),
		restores:      snapshot("restore", "restores"),
		flushes:       snapshot("flush", "flushes"),
	}
	return m, errors.Join(errs...)
}

func (m *metrics) record(ctx context.Context, f *family, e decorate.Event) {
	switch e.Kind {
	case decorate.EventLocalHit:
		m.lookups.Add(ctx, 1, f.localHit.add...)
	case decorate.EventBackendHit:
		m.lookups.Add(ctx, 1, f.backendHit.add...)
	case decorate.EventMiss:
		m.lookups.Add(ctx, 1, f.miss.add...)
	case decorate.EventLoad:
		m.loads.Record(ctx, e.Duration.Seconds(), f.byOutcome[outcomeOf(e.Err)].record...)
	case decorate.EventSharedWait:
		m.sharedWaits.Record(ctx, e.Duration.Seconds(), f.plain.record...)
	case decorate.EventStaleServed:
		m.staleServed.Add(ctx, 1, f.plain.add...)
	case decorate.EventFillRefused:
		m.fillsRefused.Add(ctx, 1, f.plain.add...)
	case decorate.EventBackendError:
		m.backendErrors.Add(ctx, 1, f.plain.add...)
	case decorate.EventEviction:
		m.evictions.Add(ctx, 1, f.plain.add...)
	case decorate.EventUnstored:
		m.unstored.Add(ctx, 1, f.plain.add...)
	case decorate.EventRestore:
		m.restores.record(ctx, f, e)
	case decorate.EventFlush:
		m.flushes.record(ctx, f, e)
	}
}

func (m snapshotMetrics) record(ctx context.Context, f *family, e decorate.Event) {
	m.duration.Record(ctx, e.Duration.Seconds(), f.byOutcome[outcomeOf(e.Err)].record...)
	m.entries.Add(ctx, e.Entries, f.plain.add...)
	m.size.Add(ctx, e.Bytes, f.plain.add...)
}
