package backends

import "errors"

// ErrRefused is wrapped by the error of a [Result] when the store was reached but refused the request, as when it is
// out of memory. The process is then not cut off, so other processes' invalidations must still take effect at once.
var ErrRefused = errors.New("backends: the store refused the request")

// PartialError is an error of [Backend.Invalidate] that says which scopes failed. For the other scopes, the
// call has succeeded. Any other error counts for every scope.
type PartialError struct {
	// Failed has one element for each scope of the call, in order.
	Failed []bool
	// Err is why one of them failed.
	Err error
}

// Error returns the text of Err.
func (e *PartialError) Error() string { return e.Err.Error() }

// Unwrap returns Err.
func (e *PartialError) Unwrap() error { return e.Err }
