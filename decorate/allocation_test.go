package decorate_test

import (
	"context"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func TestHitInMemoryDoesNotAllocate(t *testing.T) {
	for _, l := range withMemory {
		t.Run(string(l), func(t *testing.T) {
			p := newEnv(t, l, stringPlan).open()
			hitIsFree(p, keys.Exact[arg, oldTrack]("flat"), oldTrack{"a", "b"})
			hitIsFree(p, keys.Exact[arg, []int]("shared"), []int{1}, decorate.Shared())
			hitIsFree(p, keys.Exact[arg, int]("sliding"), 1, decorate.ExpireAfterAccess(time.Hour))
			hitIsFree(p, keys.Partitioned[arg, int]("hash", group, locale), 1)
			hitIsFree(p, keys.Partitioned[arg, bool]("membership", group), true)
			hitIsFree(p, keys.Via(keys.Exact[int64, int]("via"), func(_ context.Context, a arg) (int64, error) { return a.ID, nil }), 1)
		})
	}
}

func hitIsFree[R any](p *process, key keys.Key[arg, R], v R, opts ...decorate.FamilyOption) {
	t := p.env.t
	t.Helper()
	f := counting(t, define(p, key, opts...), func(arg) R { return v })
	get, ctx := f.Wrap(f.load), t.Context()
	f.loads(x)
	equal(t, "allocations", testing.AllocsPerRun(1000, func() { _, _ = get(ctx, x) }), 0)
	equal(t, "loads", f.count.Load(), 1)
}
