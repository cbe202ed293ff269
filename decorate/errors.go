package decorate

import (
	"errors"
	"fmt"
)

var (
	// ErrPending says that an invalidation has taken effect in this process, but has not reached the backend.
	// It is replayed in the background for as long as the Cache is open. From Close and Shutdown it says that
	// some were never delivered, and are lost.
	ErrPending = errors.New("decorate: invalidation is pending")
	// ErrClosed is the error of a change to a Cache that is closed.
	ErrClosed = errors.New("decorate: the cache is closed")
)

func familyError(name string, err error) error {
	return fmt.Errorf("decorate: family %q: %w", name, err)
}
