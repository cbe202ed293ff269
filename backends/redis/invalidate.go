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
	// scopesPerBatch keeps one round trip well inside the command timeout.
	scopesPerBatch = 256
)

// Invalidate implements [backends.Backend].
func (b *Backend) Invalidate(ctx context.Context, scopes []backends.Scope) error {
	failures := make([]error, len(scopes))
	if len(scopes) == 1 { // the usual case, kept short because any work before sending delays the signal
		b.invalidateBatch(ctx, b.routeOfScope(scopes[0]), scopes, []int{0}, failures)
	} else {
		b.invalidateByRoute(ctx, scopes, failures)
	}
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

// routeOfScope deletes an exact entry on the connection that tracks it, where NOLOOP hides the deletion.
func (b *Backend) routeOfScope(s backends.Scope) route {
	if s.Reach == backends.OneEntry && s.Member == "" {
		return b.durable(tracked)
	}
	return b.durable(plain)
}

func (b *Backend) invalidateByRoute(ctx context.Context, scopes []backends.Scope, failures []error) {
	byRoute := map[route][]int{}
	for i, s := range scopes {
		via := b.routeOfScope(s)
		byRoute[via] = append(byRoute[via], i)
	}
	var sending sync.WaitGroup
	for via, indexes := range byRoute {
		sending.Go(func() {
			for batch := range slices.Chunk(indexes, scopesPerBatch) {
				b.invalidateBatch(ctx, via, scopes, batch, failures)
			}
		})
	}
	sending.Wait()
}

// invalidateBatch sends a removal and then a signal for each scope whose index is in batch, and puts the scope's error
// at that index of failures. A signal that Redis refuses is sent again by script.
func (b *Backend) invalidateBatch(ctx context.Context, via route, scopes []backends.Scope, batch []int, failures []error) {
	cmds := make([]command, 0, 3*len(batch))
	removals := make([]int, 0, len(batch)) // indexes in cmds; each is followed by its signal
	var sweeps []command
	for _, i := range batch {
		s := scopes[i]
		removal := b.removal(s)
		kind, detail := describe(s)
		removals = append(removals, len(cmds))
		cmds = b.appendPlainSignal(append(cmds, removal), b.signalName(removal.key, kind, s.Family, s.Key, detail))
		if s.Reach == backends.WholeFamily {
			generation := removal.args[0]
			b.generations.Store(s.Family, generation) // safe even if the removal fails: every read checks it
			sweeps = append(sweeps, b.listForSweep(s.Family, generation))
		}
	}
	replies := b.exec(ctx, via, append(cmds, sweeps...))
	if sweeps != nil {
		b.sweeper.request()
	}
	var scripted []command
	var refused []int
	for at, i := range batch {
		removed, signalled := replies[removals[at]].Error(), replies[removals[at]+1].Error()
		failures[i] = cmp.Or(removed, signalled)
		if removed == nil && refusedByServer(signalled) {
			scripted = append(scripted, b.scriptedSignal(cmds[removals[at]+1].key))
			refused = append(refused, i)
		}
	}
	for j, reply := range b.exec(ctx, via, scripted) {
		failures[refused[j]] = reply.Error()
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
