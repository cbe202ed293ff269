package invalidation

import (
	"context"
	"errors"
	"sync"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/pending"
)

// Transaction holds invalidations back until it ends. nil is no transaction.
type Transaction struct {
	outer *Transaction

	mu   sync.Mutex
	held map[*Invalidator]*pending.Queue // nil once it has ended
}

// Begin starts a transaction inside outer, which may be nil.
func Begin(outer *Transaction) *Transaction {
	return &Transaction{outer: outer, held: map[*Invalidator]*pending.Queue{}}
}

// Open reports whether tx or a transaction around it has not ended.
func (tx *Transaction) Open() bool { return tx != nil && tx.hold(nil, nil) }

// hold keeps scopes for the end of the innermost open transaction, and reports whether there is one.
func (tx *Transaction) hold(v *Invalidator, scopes []backends.Scope) bool {
	if tx == nil {
		return false
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.held == nil {
		return tx.outer.hold(v, scopes)
	}
	if len(scopes) > 0 {
		if tx.held[v] == nil {
			tx.held[v] = &pending.Queue{}
		}
		tx.held[v].Add(scopes)
	}
	return true
}

// End makes the invalidations, or passes them to an outer transaction that is open.
func (tx *Transaction) End(ctx context.Context) error {
	tx.mu.Lock()
	held := tx.held
	tx.held = nil
	tx.mu.Unlock()
	var errs []error
	for v, queue := range held {
		errs = append(errs, v.Invalidate(ctx, tx.outer, scopesOf(queue.Items())))
	}
	return errors.Join(errs...)
}
