package soak

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// view is the policy of a call.
type view int

const (
	plainView view = iota
	refreshing
	refreshingInBackground
	loadingInBackground
	views
)

// family is a decorate.Family of any result type, with the source as its loader.
type family struct {
	get   func(context.Context, view, entryID) (row, error)
	batch func(context.Context, view, []entryID) (map[entryID]row, error)
	peek  func(context.Context, entryID) (row, bool, error)
	set   func(context.Context, entryID, row) error
	ref   func(target) keys.Ref
}

// result converts between a narrowed row and a family's result type.
type result[R any] struct {
	from func(row) R
	to   func(R) row
}

// errPlaceholder is the answer of a call whose load went to the background.
var errPlaceholder = errors.New("a placeholder")

func define[R any](c *decorate.Cache, id familyID, src loader, key keys.Key[arg, R], as result[R], ref func(arg, reach) keys.Ref) (family, error) {
	f, err := decorate.Define(c, key, id.options()...)
	if err != nil {
		return family{}, err
	}
	if plan, _ := planner.For(key); plan.Storage() != id.shape().storage {
		return family{}, fmt.Errorf("%v is stored as %v", id, plan.Storage())
	}
	due := func(_ R, age time.Duration) bool { return age > 10*time.Millisecond }
	byView := [views]*decorate.Family[arg, R]{
		f, f.RefreshIf(due), f.RefreshInBackgroundIf(due),
		f.LoadInBackground(func(context.Context, arg) (none R, _ error) { return none, errPlaceholder }),
	}
	loadAll := func(ctx context.Context, args []arg) (map[arg]R, error) {
		entries := make([]entryID, len(args))
		for i, a := range args {
			entries[i] = id.entryOf(a)
		}
		loaded, err := src.load(ctx, entries...)
		results := map[arg]R{}
		for i, r := range loaded {
			results[args[i]] = as.from(r)
		}
		return results, err
	}
	load := func(ctx context.Context, a arg) (R, error) {
		results, err := loadAll(ctx, []arg{a})
		return results[a], err
	}
	return family{
		get: func(ctx context.Context, v view, e entryID) (row, error) {
			r, err := byView[v].Get(ctx, e.arg(), load)
			return as.to(r), err
		},
		batch: func(ctx context.Context, v view, entries []entryID) (map[entryID]row, error) {
			args := make([]arg, len(entries))
			for i, e := range entries {
				args[i] = e.arg()
			}
			results, err := decorate.WrapBatch(byView[v], loadAll)(ctx, args)
			got := map[entryID]row{}
			for a, r := range results {
				got[id.entryOf(a)] = as.to(r)
			}
			for _, e := range entries {
				if _, ok := got[e]; !ok && err == nil {
					return nil, fmt.Errorf("%v was left out of a batch", e)
				}
			}
			return got, err
		},
		peek: func(ctx context.Context, e entryID) (row, bool, error) {
			r, found, err := f.Peek(ctx, e.arg())
			return as.to(r), found, err
		},
		set: func(ctx context.Context, e entryID, r row) error { return f.Set(ctx, e.arg(), as.from(r)) },
		ref: func(t target) keys.Ref { return ref(t.Entry.arg(), t.Reach) },
	}, nil
}
