package invalidation

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/pending"
)

// Transaction holds invalidations back until it ends. nil is no transaction.
type Transaction struct {
	outer *Transaction

	mu    sync.Mutex
	ended bool
	// held has an element for each run of invalidations on one cache, in order.
	held []held
}

// maxRuns bounds how often a transaction notes a change of cache. Beyond that, a cache's last run moves to the end.
const maxRuns = 32

type held struct {
	invalidator *Invalidator
	queue       *pending.Queue
}

// Begin starts a transaction inside outer, which may be nil.
func Begin(outer *Transaction) *Transaction { return &Transaction{outer: outer} }

// Open reports whether tx or a transaction around it has not ended.
func (tx *Transaction) Open() bool { return tx != nil && tx.hold(nil, nil) }

// hold keeps scopes for the end of the innermost open transaction, and reports whether there is one.
func (tx *Transaction) hold(v *Invalidator, scopes []backends.Scope) bool {
	if tx == nil {
		return false
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.ended {
		return tx.outer.hold(v, scopes)
	}
	if len(scopes) == 0 {
		return true
	}
	h := held{v, &pending.Queue{}}
	for i, run := range slices.Backward(tx.held) {
		if run.invalidator == v && (i == len(tx.held)-1 || len(tx.held) >= maxRuns) {
			h, tx.held = run, slices.Delete(tx.held, i, i+1)
			break
		}
	}
	h.queue.Add(scopes)
	tx.held = append(tx.held, h)
	return true
}

// End makes the invalidations, and also passes them to an outer transaction that is open. Either end may be the commit:
// this one if it stands for a database transaction of its own, and the outer one if it stands for a savepoint.
func (tx *Transaction) End(ctx context.Context) error {
	tx.mu.Lock()
	all := tx.held
	tx.held, tx.ended = nil, true
	tx.mu.Unlock()
	var errs []error
	for _, h := range all {
		scopes := scopesOf(h.queue.InOrder())
		tx.outer.hold(h.invalidator, scopes)
		errs = append(errs, h.invalidator.Invalidate(ctx, nil, scopes))
	}
	return errors.Join(errs...)
}
