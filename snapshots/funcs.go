package snapshots

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/internal/wait"
)

// Funcs returns a store over a place that can only read and write by name, such as a table of blobs.
//
// For an object that does not exist, read returns no data or [fs.ErrNotExist]. write replaces an object
// atomically. It gets no data to delete one, and may then remove it or store that it is empty.
//
// Each folder's names are kept in an object of their own. Between processes, that is guarded only by reading it
// back after a pause, which a write that is delayed for longer defeats; an invalidation can then be lost. Where
// several processes write, implement [Store] if the place can list.
func Funcs(read func(ctx context.Context, name string) ([]byte, error), write func(ctx context.Context, name string, data []byte) error) Store {
	return &funcs{read: read, write: write, rewriting: make(wait.Semaphore, 1)}
}

type funcs struct {
	read  func(context.Context, string) ([]byte, error)
	write func(context.Context, string, []byte) error
	// rewriting is held while a listing is read and rewritten.
	rewriting wait.Semaphore
}

const (
	// listingName is the object that lists a folder. It is not a valid name for any other object.
	listingName = "_names"
	// listingHeader is the first line of a listing, each of whose other lines is a name.
	listingHeader = "1\n"
	minSettleTime = 10 * time.Millisecond
)

func (f *funcs) check(ctx context.Context) error {
	if f.read == nil || f.write == nil {
		return errors.New("snapshots: Funcs needs both functions")
	}
	return ctx.Err()
}

func (f *funcs) get(ctx context.Context, name string) ([]byte, error) {
	if err := f.check(ctx); err != nil {
		return nil, err
	}
	data, err := f.read(ctx, name)
	if err == nil && len(data) == 0 {
		err = fs.ErrNotExist
	}
	return data, err
}

func (f *funcs) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	data, err := f.get(ctx, name)
	if err != nil {
		return nil, err
	}
	return io.NopCloser(bytes.NewReader(data)), nil
}

func (f *funcs) Put(ctx context.Context, name string, data []byte) error {
	if err := f.check(ctx); err != nil {
		return err
	}
	if err := f.write(ctx, name, bytes.Clone(data)); err != nil {
		return err
	}
	return f.setListed(ctx, name, true)
}

func (f *funcs) Delete(ctx context.Context, name string) error {
	if err := f.setListed(ctx, name, false); err != nil {
		return err
	}
	return f.write(ctx, name, nil)
}

func (f *funcs) List(ctx context.Context, folder string) ([]string, error) {
	data, err := f.get(ctx, path.Join(folder, listingName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	names, ok := strings.CutPrefix(string(data), listingHeader)
	if !ok {
		return nil, fmt.Errorf("snapshots: %s/%s is corrupt or of an unknown format; delete that folder", folder, listingName)
	}
	return strings.Fields(names), nil
}

// setListed adds a name to its folder's listing, or removes it. Another process may be rewriting the listing from an
// older copy, which would undo the change, so setListed pauses and checks, and repeats until the change has lasted.
func (f *funcs) setListed(ctx context.Context, name string, present bool) error {
	for {
		took, err := f.rewrite(ctx, path.Dir(name), path.Base(name), present)
		if err != nil || took == 0 {
			return err
		}
		wait.Sleep(ctx, max(2*took, minSettleTime), nil)
	}
}

// rewrite changes the listing and returns how long that took, or zero if it needed no change.
func (f *funcs) rewrite(ctx context.Context, folder, base string, present bool) (time.Duration, error) {
	if err := f.rewriting.Acquire(ctx); err != nil {
		return 0, err
	}
	defer f.rewriting.Release()
	start := time.Now()
	names, err := f.List(ctx, folder)
	if err != nil || slices.Contains(names, base) == present {
		return 0, err
	}
	names = slices.DeleteFunc(names, func(n string) bool { return n == base })
	if present {
		names = append(names, base)
	}
	err = f.write(ctx, path.Join(folder, listingName), []byte(listingHeader+strings.Join(names, "\n")))
	return max(time.Since(start), 1), err
}
