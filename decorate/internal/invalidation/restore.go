package invalidation

import (
	"context"
	"fmt"

	"github.com/cachewrap/cachewrap/backends"
)

// A snapshot must not bring back a value that was invalidated or replaced. So every such change takes four steps:
//
//  1. Record it in the journal, for a restore that begins after step 2 and before step 3 is done.
//  2. Announce it, for a restore that is under way and has read the journal already.
//  3. Make the change.
//  4. Record it again, for a flush that began after step 1 and still found the old value.

// Record adds the scopes to the journal, if there is one.
func (v *Invalidator) Record(scopes ...backends.Scope) {
	if v.config.Journal != nil && len(scopes) > 0 {
		v.config.Journal.Add(scopes)
	}
}

// Announce fails if a restore may not have been told.
func (v *Invalidator) Announce(ctx context.Context, scopes []backends.Scope) error {
	switch {
	case v.config.Journal == nil:
		return nil
	case v.config.Archive != nil:
		return v.config.Archive.Log(ctx, scopes)
	}
	for _, s := range scopes {
		v.config.Local.Announce(s)
	}
	if v.closed() {
		return ErrClosed // the journal may have had its last write
	}
	return nil
}

// Remove is an invalidation that a restore has read in the journal, and so is neither recorded nor announced.
func (v *Invalidator) Remove(ctx context.Context, scopes []backends.Scope) error {
	defer v.finishLocally(scopes)
	if v.config.Backend == nil {
		return nil
	}
	return v.config.Backend.Invalidate(ctx, scopes)
}

func (v *Invalidator) closeJournal() error {
	if v.config.Journal == nil {
		return nil
	}
	if err := v.config.Journal.Close(); err != nil {
		return fmt.Errorf("%w, and the cache has closed before it was journaled: %w", ErrPending, err)
	}
	return nil
}
