package decorate

import (
	"context"
	"fmt"

	"github.com/cachewrap/cachewrap/backends"
)

// With snapshots, whatever replaces or removes a value is announced before it takes effect, which stops a
// restore that is under way from bringing the old one back. It is recorded in the journal twice. Once is before
// the announcement, for a restore that begins after that and before the change is done, however long that takes.
// Once is after the change, for a flush that has passed the first record and still found the old value.

// announce fails if a restore may not have been told.
func (c *Cache) announce(ctx context.Context, scopes []backends.Scope) error {
	switch {
	case c.journal == nil:
		return nil
	case c.archive != nil:
		return c.archive.Log(ctx, scopes)
	}
	for _, s := range scopes {
		if f := c.family(s.Family); f != nil && f.archive != nil {
			f.archive.add(s)
		}
	}
	if c.closed() {
		return ErrClosed // the journal may have had its last write
	}
	return nil
}

func (c *Cache) record(scopes ...backends.Scope) {
	if c.journal != nil && len(scopes) > 0 {
		c.journal.Add(scopes)
	}
}

// removeQuietly is an invalidation by a restore, which is no news to the journal.
func (c *Cache) removeQuietly(ctx context.Context, scopes []backends.Scope) error {
	defer c.fence(scopes...)
	if c.backend == nil {
		return nil
	}
	return c.backend.Invalidate(ctx, scopes)
}

// closeJournal is for a Cache that has stopped.
func (c *Cache) closeJournal() error {
	if c.journal == nil {
		return nil
	}
	if err := c.journal.Close(); err != nil {
		return fmt.Errorf("%w, and the cache has closed before it was journaled: %w", ErrPending, err)
	}
	return nil
}
