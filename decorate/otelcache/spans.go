package otelcache

import (
	"context"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/cachewrap/cachewrap/decorate"
)

// traceEvent leaves hits, misses and evictions out. One batch can make thousands, which would push the caller's
// own events out of its span.
func traceEvent(ctx context.Context, tracer trace.Tracer, f *family, e decorate.Event) {
	switch e.Kind {
	case decorate.EventLoad, decorate.EventSharedWait:
		// Outside a trace, each of these would start one of its own.
		if trace.SpanContextFromContext(ctx).IsValid() {
			addSpan(ctx, tracer, e, f.name)
		}
	case decorate.EventRestore, decorate.EventFlush:
		addSpan(ctx, tracer, e, f.name, entriesKey.Int64(e.Entries), sizeKey.Int64(e.Bytes))
	case decorate.EventStaleServed, decorate.EventFillRefused, decorate.EventBackendError:
		if span := trace.SpanFromContext(ctx); span.IsRecording() {
			span.AddEvent(nameOf(e), trace.WithAttributes(f.name))
		}
	}
}

// addSpan backdates the span, because an observer is called only when the work has ended.
func addSpan(ctx context.Context, tracer trace.Tracer, e decorate.Event, attributes ...attribute.KeyValue) {
	end := time.Now()
	_, span := tracer.Start(ctx, nameOf(e), trace.WithTimestamp(end.Add(-e.Duration)), trace.WithAttributes(attributes...))
	if e.Err != nil {
		span.SetStatus(codes.Error, outcomeOf(e.Err).String())
	}
	span.End(trace.WithTimestamp(end))
}

func nameOf(e decorate.Event) string { return "cachewrap." + e.Kind.String() }
