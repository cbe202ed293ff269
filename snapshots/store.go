package snapshots

import (
	"context"
	"io"
)

// Store holds named objects for any number of processes. These comments are its specification, and package
// storetest checks an implementation against them.
//
// A name is a path of elements separated by slashes. Each is made of lower-case letters, digits, dots and
// hyphens, and starts with a letter or digit. Every change is visible to all calls that start after it has
// returned. The methods are safe for concurrent use, and fail if their context has ended.
type Store interface {
	// Get opens an object. If there is none, the error is [io/fs.ErrNotExist].
	Get(ctx context.Context, name string) (io.ReadCloser, error)
	// Put durably creates or replaces an object. Nobody ever reads a part of it, also after a crash. It neither
	// changes nor keeps data, which is never empty.
	Put(ctx context.Context, name string, data []byte) error
	// List returns the last name element of each object directly in a folder, in any order. It includes all that
	// are there throughout the call. A folder that does not exist is empty.
	List(ctx context.Context, folder string) ([]string, error)
	// Delete removes an object. That there is none is no error.
	Delete(ctx context.Context, name string) error
}
