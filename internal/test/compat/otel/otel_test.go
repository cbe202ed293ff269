// Package otel_test tests decorate/otelcache against the OpenTelemetry SDK.
package otel_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.opentelemetry.io/otel/attribute"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/decorate/otelcache"
	"github.com/cachewrap/cachewrap/keys"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var errSecret = errors.New("no user alice@example.com")

func everyEvent() []decorate.Event {
	return []decorate.Event{
		{Kind: decorate.EventLocalHit},
		{Kind: decorate.EventLocalHit},
		{Kind: decorate.EventBackendHit},
		{Kind: decorate.EventMiss},
		{Kind: decorate.EventLoad, Duration: time.Second},
		{Kind: decorate.EventLoad, Duration: 2 * time.Second, Err: errSecret},
		{Kind: decorate.EventLoad, Duration: 3 * time.Second, Err: errors.Join(errSecret, context.DeadlineExceeded)},
		{Kind: decorate.EventLoad, Duration: 4 * time.Second, Err: errors.Join(errSecret, context.Canceled)},
		{Kind: decorate.EventSharedWait, Duration: 5 * time.Second},
		{Kind: decorate.EventStaleServed},
		{Kind: decorate.EventFillRefused},
		{Kind: decorate.EventBackendError, Err: errSecret},
		{Kind: decorate.EventEviction},
		{Kind: decorate.EventRestore, Duration: 6 * time.Second, Entries: 10, Bytes: 100},
		{Kind: decorate.EventFlush, Duration: 7 * time.Second, Entries: 20, Bytes: 200, Err: errSecret},
	}
}

func TestEachEventHasItsMetric(t *testing.T) {
	s := newSDK(t)
	s.observeAll(t.Context())
	want := map[string]float64{
		"lookups family=song,result=local_hit":       2,
		"lookups family=song,result=backend_hit":     1,
		"lookups family=song,result=miss":            1,
		"load.duration family=song,outcome=ok":       1,
		"load.duration family=song,outcome=error":    2,
		"load.duration family=song,outcome=timeout":  3,
		"load.duration family=song,outcome=canceled": 4,
		"shared_wait.duration family=song":           5,
		"stale_served family=song":                   1,
		"fills_refused family=song":                  1,
		"backend_errors family=song":                 1,
		"evictions family=song":                      1,
		"restore.duration family=song,outcome=ok":    6,
		"restore.entries family=song":                10,
		"restore.size family=song":                   100,
		"flush.duration family=song,outcome=error":   7,
		"flush.entries family=song":                  20,
		"flush.size family=song":                     200,
	}
	if got := s.series(t); !maps.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestWorkBecomesSpansWithoutErrorTexts(t *testing.T) {
	s := newSDK(t)
	ctx, request := s.tracer.Start(t.Context(), "request")
	s.observeAll(ctx)
	request.End()

	var got []string
	for _, span := range s.spans.Ended() {
		if span.Parent().Equal(request.SpanContext()) {
			got = append(got, fmt.Sprint(describe(span.Name(), span.Attributes()), " ", span.EndTime().Sub(span.StartTime()), " ", span.Status()))
		}
		for _, event := range span.Events() {
			got = append(got, span.Name()+": "+describe(event.Name, event.Attributes))
		}
	}
	want := []string{
		"load family=song 1s {Unset }",
		"load family=song 2s {Error error}",
		"load family=song 3s {Error timeout}",
		"load family=song 4s {Error canceled}",
		"shared_wait family=song 5s {Unset }",
		"restore family=song,snapshot.entries=10,snapshot.size=100 6s {Unset }",
		"flush family=song,snapshot.entries=20,snapshot.size=200 7s {Error error}",
		"request: stale_served family=song",
		"request: fill_refused family=song",
		"request: backend_error family=song",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestOnlySnapshotsStartTraces(t *testing.T) {
	s := newSDK(t)
	s.observeAll(t.Context())
	var got []string
	for _, span := range s.spans.Ended() {
		got = append(got, span.Name())
	}
	if want := []string{"cachewrap.restore", "cachewrap.flush"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestFamilyNamesAreBoundedAndValid(t *testing.T) {
	s := newSDK(t)
	s.observe(t.Context(), decorate.Event{Family: "a\xff", Kind: decorate.EventEviction})
	var wg sync.WaitGroup
	for worker := range 4 {
		wg.Go(func() {
			for i := range 125 {
				s.observe(t.Context(), decorate.Event{Family: fmt.Sprint(worker, "-", i), Kind: decorate.EventEviction})
			}
		})
	}
	wg.Wait()
	got := s.series(t)
	if other, mended := got["evictions family=_OTHER"], got["evictions family=a\uFFFD"]; len(got) != 401 || other != 101 || mended != 1 {
		t.Errorf("%d series, %v for the other families, %v for the invalid name", len(got), other, mended)
	}
}

func TestACacheReportsItsCalls(t *testing.T) {
	s := newSDK(t)
	title := cachedTitle(t, decorate.WithObserver(s.observe))
	ctx, request := s.tracer.Start(t.Context(), "request")
	defer request.End()
	for range 3 {
		if _, err := title(ctx, 1); err != nil {
			t.Fatal(err)
		}
	}
	if got := s.series(t); got["lookups family=title,result=local_hit"] != 2 || got["lookups family=title,result=miss"] != 1 {
		t.Errorf("got %v", got)
	}
	if spans := s.spans.Ended(); len(spans) != 1 || !spans[0].Parent().Equal(request.SpanContext()) {
		t.Errorf("got %d spans, want one load under the request", len(spans))
	}
}

func BenchmarkHit(b *testing.B) {
	run := func(b *testing.B, opts ...decorate.Option) {
		title, ctx := cachedTitle(b, opts...), b.Context()
		b.ReportAllocs()
		for b.Loop() {
			if _, err := title(ctx, 1); err != nil {
				b.Fatal(err)
			}
		}
	}
	b.Run("plain", func(b *testing.B) { run(b) })
	b.Run("observed", func(b *testing.B) { run(b, decorate.WithObserver(newSDK(b).observe)) })
}

func cachedTitle(tb testing.TB, opts ...decorate.Option) decorate.Func[int, string] {
	tb.Helper()
	cache, err := decorate.New(opts...)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = cache.Close() })
	return decorate.Wrap(cache, keys.Exact[int, string]("title"), func(context.Context, int) (string, error) { return "x", nil })
}

// sdk is an observer, and what it has recorded.
type sdk struct {
	observe func(context.Context, decorate.Event)
	tracer  trace.Tracer
	reader  *sdkmetric.ManualReader
	spans   *tracetest.SpanRecorder
}

func newSDK(tb testing.TB) *sdk {
	tb.Helper()
	s := &sdk{reader: sdkmetric.NewManualReader(), spans: tracetest.NewSpanRecorder()}
	tracers := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(s.spans), sdktrace.WithSampler(sdktrace.AlwaysSample()))
	s.tracer = tracers.Tracer("test")
	var err error
	if s.observe, err = otelcache.NewObserver(sdkmetric.NewMeterProvider(sdkmetric.WithReader(s.reader)), tracers); err != nil {
		tb.Fatal(err)
	}
	return s
}

func (s *sdk) observeAll(ctx context.Context) {
	for _, e := range everyEvent() {
		e.Family = "song"
		s.observe(ctx, e)
	}
}

// series returns the value of each counter, and the sum of each histogram.
func (s *sdk) series(t *testing.T) map[string]float64 {
	t.Helper()
	var collected metricdata.ResourceMetrics
	if err := s.reader.Collect(t.Context(), &collected); err != nil {
		t.Fatal(err)
	}
	series := map[string]float64{}
	for _, scope := range collected.ScopeMetrics {
		for _, m := range scope.Metrics {
			switch data := m.Data.(type) {
			case metricdata.Sum[int64]:
				for _, point := range data.DataPoints {
					series[describe(m.Name, point.Attributes.ToSlice())] = float64(point.Value)
				}
			case metricdata.Histogram[float64]:
				for _, point := range data.DataPoints {
					series[describe(m.Name, point.Attributes.ToSlice())] = point.Sum
				}
			}
		}
	}
	return series
}

// describe leaves out the prefix that all names have.
func describe(name string, attributes []attribute.KeyValue) string {
	set := attribute.NewSet(attributes...)
	return strings.ReplaceAll(name+" "+set.Encoded(attribute.DefaultEncoder()), "cachewrap.", "")
}
