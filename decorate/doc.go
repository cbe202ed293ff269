// Package decorate turns a function into a cached function.
//
//	cache, err := decorate.New(decorate.WithBackend(backend)) // no backend: memory only
//	song := decorate.Wrap(cache, songKey, repo.Song)
//	s, err := song(ctx, 42)
//	err = cache.Invalidate(ctx, songKey.Entry(42))
//
// A call looks in memory (L1), then joins a load that is under way, then looks in the backend (L2), and
// only then runs the function. Once [Cache.Invalidate] has returned, no later call gets a value whose
// load began before it. docs/guarantees.md states each promise and where it ends.
//
// This package is the public API, and decorate/internal the machinery; docs/architecture.md is the way in.
// It may import keys, planner, snapshots and backends, but no particular backend other than memory.
package decorate
