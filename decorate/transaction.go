package decorate

import (
	"context"
	"errors"
	"sync"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/pending"
)

// Transaction returns a context for the work inside a database transaction, and a function to call once that
// has committed or rolled back:
//
//	ctx, end := decorate.Transaction(ctx)
//	defer end()
//
// Until then, on every Cache, calls with the context are as under [Bypass] and take no concurrency slot,
// invalidations wait, and a Set waits as an invalidation. So nothing uncommitted is cached, and nobody can
// cache the old row between an invalidation and the commit.
//
// end invalidates, also if ctx has been cancelled, and its error is that of [Cache.Invalidate]. Only its first
// call does anything. Inside another Transaction it passes the invalidations on to that one.
func Transaction(ctx context.Context) (inside context.Context, end func() error) {
	tx := &transaction{outer: controlOf(ctx).transaction(), held: map[*Cache]*pending.Queue{}}
	return withControl(ctx, func(c *control) { c.tx = tx }), func() error { return tx.end(context.WithoutCancel(ctx)) }
}

// transaction is a scope that may have ended. Its methods take nil for no scope.
type transaction struct {
	outer *transaction

	mu   sync.Mutex
	held map[*Cache]*pending.Queue // nil once it has ended
}

// isOpen reports whether tx or a scope around it has not ended.
func (tx *transaction) isOpen() bool { return tx != nil && tx.hold(nil, nil) }

// hold keeps scopes for the end of the innermost open transaction, and reports whether there is one.
func (tx *transaction) hold(c *Cache, scopes []backends.Scope) bool {
	if tx == nil {
		return false
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.held == nil {
		return tx.outer.hold(c, scopes)
	}
	if len(scopes) > 0 {
		if tx.held[c] == nil {
			tx.held[c] = &pending.Queue{}
		}
		tx.held[c].Add(scopes)
	}
	return true
}

// end takes the context from outside the transaction.
func (tx *transaction) end(ctx context.Context) error {
	tx.mu.Lock()
	held := tx.held
	tx.held = nil
	tx.mu.Unlock()
	var errs []error
	for c, queue := range held {
		var scopes []backends.Scope
		for _, item := range queue.Items() {
			scopes = append(scopes, item.Scope)
		}
		errs = append(errs, c.invalidate(ctx, scopes))
	}
	return errors.Join(errs...)
}
