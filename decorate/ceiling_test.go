package decorate_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func TestCapExpiryAlsoBoundsOverridesAndComputedTTLs(t *testing.T) {
	runIn(t, "memory", memoryOnly, hashPlan, func(_ *testing.T, e *env) {
		p := e.start(decorate.CapExpiry(time.Minute), decorate.NoExpiry())
		for _, view := range []*process{p, p.through(p.items.TTLFrom(func(version) time.Duration { return time.Hour }))} {
			view.loads(x, v1)
			e.clock.advance(time.Minute)
			p.lacks(x)
		}
		succeed(e.t, p.items.SetFor(e.t.Context(), x, v1, time.Hour))
		p.hits(x, v1)
		e.clock.advance(time.Minute)
		p.lacks(x)
	})
}

func TestCapExpiryOnlyShortens(t *testing.T) {
	for name, tc := range map[string]struct {
		expiry decorate.FamilyOption
		want   time.Duration
	}{
		"none":    {decorate.NoExpiry(), time.Minute},
		"longer":  {decorate.TTL(time.Hour), time.Minute},
		"sliding": {decorate.ExpireAfterAccess(time.Hour), time.Minute},
		"shorter": {decorate.TTL(time.Second), time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				cache, err := decorate.New(tc.expiry)
				if err != nil {
					t.Fatal(err)
				}
				defer func() { _ = cache.Close() }()
				loads := 0
				get := decorate.Wrap(cache, keys.Exact[int, int]("capped"), func(context.Context, int) (int, error) {
					loads++
					return loads, nil
				}, decorate.CapExpiry(time.Minute))
				for _, step := range []struct {
					wait time.Duration
					want int
				}{{0, 1}, {tc.want / 2, 1}, {tc.want + time.Millisecond, 2}} {
					time.Sleep(step.wait)
					if got, err := get(t.Context(), 0); err != nil || got != step.want {
						t.Errorf("after another %v: got %d, %v; want %d", step.wait, got, err, step.want)
					}
				}
			})
		})
	}
}
