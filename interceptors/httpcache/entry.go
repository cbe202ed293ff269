package httpcache

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/control"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/keys"
)

// locator returns a request's entry, and the stamp that its responses must have.
type locator func(*http.Request, address) (e entry, stamp string, err error)

// loader makes an entry's next value. previous is empty if there is none that may be built on.
type loader func(ctx context.Context, previous Responses) (Responses, error)

// entry is one entry of a family, whatever the type of its argument.
type entry interface {
	// local reports whether memory has a value that v can use.
	local(ctx context.Context, v *lookup) bool
	peek(ctx context.Context) Responses
	get(ctx context.Context, usable func(Responses) bool, load loader) error
	// refresh loads in the background, unless the value is usable or being refreshed.
	refresh(ctx context.Context, usable func(Responses) bool, load loader)
	// id names the entry within its family. The argument alone does not, since a key may read the context.
	id(ctx context.Context) (string, error)
}

const defaultLocalBytes = 64 << 20

// entries is a family of responses, with its key.
type entries[A any] struct {
	family *decorate.Family[A, Responses]
	key    keys.Key[A, Responses]
}

func defineEntries[A any](cache *decorate.Cache, key keys.Key[A, Responses], c *config) (*entries[A], error) {
	family, err := decorate.Define(cache, key, slices.Concat(
		// replace bounds an entry. The margin is there because decorate estimates its size higher.
		[]decorate.FamilyOption{decorate.DefaultLocalWeight(defaultLocalBytes), decorate.MaxValueSize(c.maxEntrySize() + 8<<20)},
		c.familyOptions,
		[]decorate.FamilyOption{
			decorate.Shared(), decorate.Codec(codecName, marshal, unmarshal), decorate.StaleOnFailure(0), decorate.StaleOnTimeout(0, 0),
		},
	)...)
	if err != nil {
		return nil, err
	}
	return &entries[A]{family.TTLFrom(Responses.timeToKeep), key}, nil
}

func defineByAddress(cache *decorate.Cache, name string, c *config) (locator, error) {
	entries, err := defineEntries(cache, addressKey[Responses](name), c)
	if err != nil {
		return nil, err
	}
	return func(_ *http.Request, at address) (entry, string, error) {
		return &familyEntry[address]{entries, at}, "", nil
	}, nil
}

type familyEntry[A any] struct {
	*entries[A]
	arg A
}

func (e *familyEntry[A]) local(ctx context.Context, v *lookup) bool {
	_, found := e.family.GetLocalIf(ctx, e.arg, v.consider)
	return found
}

func (e *familyEntry[A]) peek(ctx context.Context) Responses {
	stored, _, _ := e.family.Peek(ctx, e.arg) // a failure leaves it empty, which is a miss
	return stored
}

func (e *familyEntry[A]) get(ctx context.Context, usable func(Responses) bool, load loader) error {
	_, err := e.family.GetIf(ctx, e.arg, usable, e.adapt(load))
	return err
}

func (e *familyEntry[A]) refresh(ctx context.Context, usable func(Responses) bool, load loader) {
	view := e.family.
		RefreshInBackgroundIf(func(stored Responses, _ time.Duration) bool { return !usable(stored) }).
		LoadInBackground(func(context.Context, A) (Responses, error) { return Responses{}, nil }) // for an absent entry
	// Where the family stores nothing, as under decorate.Disabled, it loads in the foreground, which is of no use.
	// Only such a load's context ends with the caller's.
	ctx, cancel := context.WithCancel(control.WithKeyCheck(ctx, e.key.Name())) // see revalidation.isFor
	defer cancel()
	inBackground := func(loading context.Context, previous Responses) (Responses, error) {
		cancel()
		if err := loading.Err(); err != nil {
			return Responses{}, err
		}
		return load(loading, previous)
	}
	_, _ = view.GetWithPrevious(ctx, e.arg, e.adapt(inBackground)) // the caller has its answer already
}

func (*familyEntry[A]) adapt(load loader) decorate.FuncWithPrevious[A, Responses] {
	return func(ctx context.Context, _ A, previous Responses, _ bool) (Responses, error) {
		return load(ctx, previous)
	}
}

func (e *familyEntry[A]) id(ctx context.Context) (string, error) {
	id, err := keyspec.Of[A, Responses](e.key).AppendID(ctx, nil, e.arg)
	return string(id), err
}
