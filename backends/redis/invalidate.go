package redis

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/cachewrap/cachewrap/backends"
)

const (
	// maxMatchSearch is the largest partition in which a match is evaluated, since that blocks Redis.
	// A larger one is removed whole.
	maxMatchSearch = 250_000
	// scopesPerWave keeps one round trip well inside the command timeout.
	scopesPerWave = 256
)

// Invalidate implements [backends.Backend].
func (b *Backend) Invalidate(ctx context.Context, scopes []backends.Scope) error {
	// Exact entries are deleted on the connection that tracks them, which is not told of its own writes.
	var byRoute [routes][]int
	for i, s := range scopes {
		via := plain
		if s.Reach == backends.OneEntry && s.Member == "" {
			via = tracked
		}
		via = b.final(via)
		byRoute[via] = append(byRoute[via], i)
	}
	failures := make([]error, len(scopes))
	var sending sync.WaitGroup
	for via, indexes := range byRoute {
		send := func() {
			for wave := range slices.Chunk(indexes, scopesPerWave) {
				b.invalidateWave(ctx, route(via), scopes, wave, failures)
			}
		}
		if len(indexes) == len(scopes) {
			send() // a goroutine would only delay the signals
		} else if indexes != nil {
			sending.Go(send)
		}
	}
	sending.Wait()
	err := b.redact(cmp.Or(failures...))
	if err == nil || !slices.Contains(failures, nil) {
		return err
	}
	partial := &backends.PartialError{Failed: make([]bool, len(scopes)), Err: err}
	for i, failure := range failures {
		partial.Failed[i] = failure != nil
	}
	return partial
}

// invalidateWave sends the scopes whose indexes are in wave, and notes each one's failure under its index.
func (b *Backend) invalidateWave(ctx context.Context, via route, scopes []backends.Scope, wave []int, failures []error) {
	var cmds, sweeps []command
	for _, i := range wave {
		s := scopes[i]
		removal := b.removal(s)
		cmds = append(cmds, removal, b.signalScope(removal.key, s))
		if s.Reach == backends.WholeFamily {
			generation := removal.args[0]
			b.generations.Store(s.Family, generation) // a guess, as any that is kept
			sweeps = append(sweeps, b.scripts.backlog.call(b.names.backlog(), "add", s.Family, generation))
		}
	}
	replies := b.exec(ctx, via, append(cmds, sweeps...))
	if sweeps != nil {
		b.sweeper.request()
	}
	for at, i := range wave {
		failures[i] = cmp.Or(replies[2*at].Error(), replies[2*at+1].Error())
	}
}

func (b *Backend) removal(s backends.Scope) command {
	switch s.Reach {
	case backends.OneEntry:
		p := b.names.place(s.Family, s.Entry)
		if p.field == "" {
			return command{name: "UNLINK", key: p.key}
		}
		return b.scripts.invalidate.call(p.key, p.field, "0", "member", "", "0")
	case backends.Partition:
		return b.scripts.invalidate.call(b.names.Partition(s.Family, s.Key), "", "0", "partition", "", "0")
	case backends.Matching:
		args := []string{"", "0", "match", flag(!b.names.Reversible()), decimal(maxMatchSearch)}
		return b.scripts.invalidate.call(b.names.Partition(s.Family, s.Key), append(args, conditionArgs(s.Match)...)...)
	default:
		return b.scripts.generation.call(b.names.generation(s.Family), b.names.newGeneration(s.Family), flag(true))
	}
}
