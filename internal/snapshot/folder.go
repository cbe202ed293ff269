package snapshot

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cachewrap/cachewrap/snapshots"
)

const (
	// storeTimeout bounds one call to the store, and a second more is allowed for each slowestRate bytes.
	storeTimeout = 10 * time.Second
	slowestRate  = 64 << 10
	// parallelism is how many small objects are read or deleted at once.
	parallelism = 8
	// maxMetadata bounds each object other than a chunk or an index.
	maxMetadata = 32 << 20
)

// folder is a place in a store. No call to it outlasts its timeout or its context, whatever the store does.
type folder struct {
	store snapshots.Store
	path  string
}

// home is a family's folders.
type home struct{ data, journal, locks folder }

// homeOf names a family's folder so that it is readable, is the same on a file system that ignores case, and
// cannot point elsewhere.
func homeOf(store snapshots.Store, namespace, family string) home {
	readable := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
			return r
		}
		return '-'
	}, strings.ToLower(family))
	sum := sha256.Sum256([]byte(namespace + "\x00" + family))
	root := strings.TrimLeft(readable[:min(len(readable), 40)]+"-", "-") + hex.EncodeToString(sum[:12])
	return home{folder{store, root + "/data"}, folder{store, root + "/journal"}, folder{store, root + "/locks"}}
}

func randomID() string {
	var id [8]byte
	_, _ = rand.Read(id[:]) // it never fails
	return hex.EncodeToString(id[:])
}

func isHex(s string, length int) bool {
	return len(s) == length && strings.Trim(s, "0123456789abcdef") == ""
}

// guard runs a call that moves about size bytes.
func guard[T any](ctx context.Context, size int, call func(context.Context) (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	var none T
	if ctx.Err() != nil {
		return none, context.Cause(ctx)
	}
	limit := storeTimeout + time.Duration(size/slowestRate)*time.Second
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("no answer within %v", limit))
	defer cancel()
	done := make(chan result, 1)
	go func() {
		var r result
		defer func() {
			if value := recover(); value != nil {
				r.err = fmt.Errorf("it panicked: %v", value)
			}
			done <- r
		}()
		r.value, r.err = call(ctx)
	}()
	select {
	case r := <-done:
		if r.err != nil {
			return none, fmt.Errorf("the snapshot store failed: %w", r.err)
		}
		return r.value, nil
	case <-ctx.Done():
		return none, fmt.Errorf("the snapshot store failed: %w", context.Cause(ctx))
	}
}

// get returns an object of about size bytes and at most limit. One that is missing is unusable, and
// [fs.ErrNotExist] too.
func (f folder) get(ctx context.Context, name string, size, limit int) ([]byte, error) {
	data, err := guard(ctx, size, func(ctx context.Context) ([]byte, error) {
		object, err := f.store.Get(ctx, f.path+"/"+name)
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

// open returns the body of a small object.
func (f folder) open(ctx context.Context, name string, kind byte) ([]byte, error) {
	frame, err := f.get(ctx, name, 0, maxMetadata)
	if err != nil {
		return nil, err
	}
	return openFrame(name, frame, kind)
}

func (f folder) put(ctx context.Context, name string, data []byte) error {
	_, err := guard(ctx, len(data), func(ctx context.Context) (struct{}, error) {
		return struct{}{}, f.store.Put(ctx, f.path+"/"+name, data)
	})
	return err
}

func (f folder) putFlag(ctx context.Context, name string) error {
	return f.put(ctx, name, endFrame(beginFrame(kindFlag, 0)))
}

func (f folder) list(ctx context.Context) ([]string, error) {
	return guard(ctx, 0, func(ctx context.Context) ([]string, error) { return f.store.List(ctx, f.path) })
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
			_, err := guard(ctx, 0, func(ctx context.Context) (struct{}, error) {
				return struct{}{}, f.store.Delete(ctx, f.path+"/"+name)
			})
			return err
		})
	}
	return group.Wait()
}
