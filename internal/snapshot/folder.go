package snapshot

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/cachewrap/cachewrap/snapshots"
)

const (
	// parallelism is how many small objects are read or deleted at once.
	parallelism = 8
	// maxMetadata bounds each object other than a chunk or an index.
	maxMetadata = 32 << 20
)

// folder is a path in a store. No call to it outlasts its timeout or its context, whatever the store does.
type folder struct {
	store *boundedStore
	path  string
}

// get returns an object of about size bytes and at most limit. For a missing object the error is both
// errUnusable and [fs.ErrNotExist].
func (f folder) get(ctx context.Context, name string, size, limit int) ([]byte, error) {
	data, err := callStore(ctx, f.store, size, func(ctx context.Context, store snapshots.Store) ([]byte, error) {
		object, err := store.Get(ctx, f.path+"/"+name)
		if err != nil {
			return nil, err
		}
		defer func() { _ = object.Close() }() // it has only been read
		buf := bytes.NewBuffer(make([]byte, 0, min(size, 2*chunkSize)+bytes.MinRead))
		_, err = buf.ReadFrom(io.LimitReader(object, int64(limit)+1))
		return buf.Bytes(), err
	})
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, unusable("%s is missing: %w", name, fs.ErrNotExist)
	case len(data) > limit:
		return nil, unusable("%s is oversized: it has more than %d bytes", name, limit)
	}
	return data, err
}

// open is get that checks the object's frame, and returns its body.
func (f folder) open(ctx context.Context, name string, kind byte, size, limit int) ([]byte, error) {
	frame, err := f.get(ctx, name, size, limit)
	if err != nil {
		return nil, err
	}
	return openFrame(name, frame, kind)
}

func (f folder) put(ctx context.Context, name string, data []byte) error {
	_, err := callStore(ctx, f.store, len(data), func(ctx context.Context, store snapshots.Store) (struct{}, error) {
		return struct{}{}, store.Put(ctx, f.path+"/"+name, data)
	})
	return err
}

// create is put for a name that is never used again. A write that fails may have landed, and each new attempt
// would add another object, so create tries to delete it.
func (f folder) create(ctx context.Context, name string, data []byte) error {
	err := f.put(ctx, name, data)
	if err != nil {
		_ = cleanUp(ctx, func(ctx context.Context) error { return f.delete(ctx, name) }) // or a later flush does
	}
	return err
}

func (f folder) list(ctx context.Context) ([]string, error) {
	return callStore(ctx, f.store, 0, func(ctx context.Context, store snapshots.Store) ([]string, error) {
		return store.List(ctx, f.path)
	})
}

// listTwice is list for objects that are replaced by one of another name. A single listing may pass the new
// name before it is written, and reach the old one after it is deleted.
func (f folder) listTwice(ctx context.Context) ([]string, error) {
	first, err := f.list(ctx)
	if err != nil {
		return nil, err
	}
	second, err := f.list(ctx)
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(first, second)))), err
}

func (f folder) delete(ctx context.Context, names ...string) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelism)
	for _, name := range names {
		group.Go(func() error {
			_, err := callStore(ctx, f.store, 0, func(ctx context.Context, store snapshots.Store) (struct{}, error) {
				return struct{}{}, store.Delete(ctx, f.path+"/"+name)
			})
			return err
		})
	}
	return group.Wait()
}
