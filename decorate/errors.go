package decorate

import (
	"fmt"

	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
)

var (
	// ErrPending says that an invalidation has taken effect in this process, but has not reached the backend.
	// It is replayed in the background for as long as the Cache is open. From Close and Shutdown it says that
	// some were never delivered, and are lost.
	ErrPending = invalidation.ErrPending
	// ErrClosed is the error of a change to a Cache that is closed.
	ErrClosed = invalidation.ErrClosed
)

func familyError(name string, err error) error {
	return fmt.Errorf("decorate: family %q: %w", name, err)
}
