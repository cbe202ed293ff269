package otelcache_test

import (
	"errors"
	"testing"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"
	tracenoop "go.opentelemetry.io/otel/trace/noop"
	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/decorate/otelcache"
)

// What is recorded is tested in internal/test/compat, which may depend on the SDK.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestAHitAllocatesNothing(t *testing.T) {
	observe, err := otelcache.NewObserver(noop.NewMeterProvider(), tracenoop.NewTracerProvider())
	if err != nil {
		t.Fatal(err)
	}
	ctx, hit := t.Context(), decorate.Event{Family: "song", Kind: decorate.EventLocalHit}
	if n := testing.AllocsPerRun(100, func() { observe(ctx, hit) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestAnObserverNeedsAProvider(t *testing.T) {
	if _, err := otelcache.NewObserver(nil, nil); err == nil {
		t.Error("no error")
	}
}

func TestAnInstrumentThatCannotBeMadeIsAnError(t *testing.T) {
	if _, err := otelcache.NewObserver(refusingProvider{}, nil); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}

type refusingProvider struct{ noop.MeterProvider }

func (refusingProvider) Meter(string, ...metric.MeterOption) metric.Meter { return refusingMeter{} }

type refusingMeter struct{ noop.Meter }

func (refusingMeter) Int64Counter(string, ...metric.Int64CounterOption) (metric.Int64Counter, error) {
	return nil, errors.ErrUnsupported
}
