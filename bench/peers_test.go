package bench

import (
	"context"
	"sync/atomic"
	"testing"

	theine "github.com/Yiling-J/theine-go"
	rediscache "github.com/go-redis/cache/v9"
	"github.com/maypok86/otter/v2"
	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
	"github.com/viccon/sturdyc"
	"github.com/vmihailenco/msgpack/v5"

	"github.com/cachewrap/cachewrap/decorate"
)

// localSize is cachewrap's default bound on entries in memory.
const localSize = 10_000

// A request is one key in both forms, so that a peer that takes only strings is not charged for making one.
type request struct {
	query query
	name  string
}

func requestOf(i int) request { return request{queryOf(i), queryOf(i).String()} }

// A setup is what every library is given. It is memory only if addr is empty.
type setup[R any] struct {
	addr string
	size int
	load decorate.Func[query, R]
}

// A library is a read-through cache, as one process has it.
type library[R any] struct {
	get        func(context.Context, request) (R, error)
	invalidate func(context.Context, request) error
}

// A peer is a named way to open a library.
type peer[R any] struct {
	name string
	open func(testing.TB, setup[R]) library[R]
}

func cachewrapLibrary[R any](tb testing.TB, s setup[R]) library[R] {
	opts := []decorate.FamilyOption{decorate.LocalSize(s.size)}
	if s.addr != "" {
		opts = append(opts, decorate.SingleFlight(decorate.FlightDistributed))
	}
	in, key := newInstance(tb, s.addr), exactKey[R]()
	get := decorate.Wrap(in.Cache, key, s.load, opts...)
	return library[R]{
		func(ctx context.Context, r request) (R, error) { return get(ctx, r.query) },
		func(ctx context.Context, r request) error { return in.Invalidate(ctx, key.Entry(r.query)) },
	}
}

func otterLibrary[R any](tb testing.TB, s setup[R]) library[R] {
	cache, err := otter.New(&otter.Options[query, R]{MaximumSize: s.size, ExpiryCalculator: otter.ExpiryWriting[query, R](ttl)})
	check(tb, err)
	tb.Cleanup(func() { cache.StopAllGoroutines() })
	var loader otter.Loader[query, R] = otter.LoaderFunc[query, R](s.load)
	return library[R]{
		func(ctx context.Context, r request) (R, error) { return cache.Get(ctx, r.query, loader) },
		func(_ context.Context, r request) error { cache.Invalidate(r.query); return nil },
	}
}

func otterByStringLibrary[R any](tb testing.TB, s setup[R]) library[R] {
	cache, err := otter.New(&otter.Options[string, R]{MaximumSize: s.size, ExpiryCalculator: otter.ExpiryWriting[string, R](ttl)})
	check(tb, err)
	tb.Cleanup(func() { cache.StopAllGoroutines() })
	return library[R]{
		func(ctx context.Context, r request) (R, error) {
			return cache.Get(ctx, r.name, otter.LoaderFunc[string, R](func(ctx context.Context, _ string) (R, error) {
				return s.load(ctx, r.query)
			}))
		},
		func(_ context.Context, r request) error { cache.Invalidate(r.name); return nil },
	}
}

func theineLibrary[R any](tb testing.TB, s setup[R]) library[R] {
	cache, err := theine.NewBuilder[query, R](int64(s.size)).BuildWithLoader(func(ctx context.Context, q query) (theine.Loaded[R], error) {
		value, err := s.load(ctx, q)
		return theine.Loaded[R]{Value: value, Cost: 1, TTL: ttl}, err
	})
	check(tb, err)
	tb.Cleanup(cache.Close)
	return library[R]{
		func(ctx context.Context, r request) (R, error) { return cache.Get(ctx, r.query) },
		func(_ context.Context, r request) error { cache.Delete(r.query); return nil },
	}
}

// sturdycLibrary goes without the sweep for expired entries, since nothing expires and nothing can stop it.
func sturdycLibrary[R any](_ testing.TB, s setup[R]) library[R] {
	const shards, evictionPercentage = 10, 10
	cache := sturdyc.New[R](s.size, shards, ttl, evictionPercentage, sturdyc.WithNoContinuousEvictions())
	return library[R]{
		func(ctx context.Context, r request) (R, error) {
			return cache.GetOrFetch(ctx, r.name, func(ctx context.Context) (R, error) { return s.load(ctx, r.query) })
		},
		func(_ context.Context, r request) error { cache.Delete(r.name); return nil },
	}
}

func goRedisLibrary[R any](tb testing.TB, s setup[R]) library[R] {
	options := &rediscache.Options{LocalCache: rediscache.NewTinyLFU(s.size, ttl)}
	if s.addr != "" {
		client := goredis.NewClient(&goredis.Options{Addr: s.addr})
		tb.Cleanup(func() { check(tb, client.Close()) })
		options.Redis = client
	}
	cache := rediscache.New(options)
	return library[R]{
		func(ctx context.Context, r request) (value R, err error) {
			err = cache.Once(&rediscache.Item{
				Ctx: ctx, Key: r.name, Value: &value, TTL: ttl,
				Do: func(*rediscache.Item) (any, error) { return s.load(ctx, r.query) },
			})
			return value, err
		},
		func(ctx context.Context, r request) error { return cache.Delete(ctx, r.name) },
	}
}

func asideLibrary(tb testing.TB, s setup[song]) library[song] {
	client := newAside(tb, s.addr, codec{msgpack.Marshal, msgpack.Unmarshal}, true).client
	return library[song]{
		func(ctx context.Context, r request) (song, error) {
			value, err := client.Get(ctx, ttl, r.name, func(ctx context.Context, _ string) (*song, error) {
				value, err := s.load(ctx, r.query)
				return &value, err
			})
			if err != nil {
				return song{}, err
			}
			return *value, nil
		},
		func(ctx context.Context, r request) error { return client.Del(ctx, r.name) },
	}
}

func doCacheLibrary(tb testing.TB, s setup[song]) library[song] { return rueidisLibrary(tb, s, true) }
func plainLibrary(tb testing.TB, s setup[song]) library[song]   { return rueidisLibrary(tb, s, false) }

// rueidisLibrary is the least that one can write by hand: a GET, through DoCache if local, and a SET on a miss.
func rueidisLibrary(tb testing.TB, s setup[song], local bool) library[song] {
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{s.addr}, ForceSingleClient: true, DisableCache: !local})
	check(tb, err)
	tb.Cleanup(client.Close)
	read := func(ctx context.Context, name string) ([]byte, error) {
		if local {
			return client.DoCache(ctx, client.B().Get().Key(name).Cache(), ttl).AsBytes()
		}
		return client.Do(ctx, client.B().Get().Key(name).Build()).AsBytes()
	}
	return library[song]{
		func(ctx context.Context, r request) (value song, err error) {
			data, err := read(ctx, r.name)
			if err == nil {
				err = msgpack.Unmarshal(data, &value)
			}
			if !rueidis.IsRedisNil(err) {
				return value, err
			}
			if value, err = s.load(ctx, r.query); err != nil {
				return value, err
			}
			if data, err = msgpack.Marshal(&value); err != nil {
				return value, err
			}
			return value, client.Do(ctx, client.B().Set().Key(r.name).Value(rueidis.BinaryString(data)).Ex(ttl).Build()).Error()
		},
		func(ctx context.Context, r request) error {
			return client.Do(ctx, client.B().Del().Key(r.name).Build()).Error()
		},
	}
}

func counted[R any](loads *atomic.Int64, load decorate.Func[query, R]) decorate.Func[query, R] {
	return func(ctx context.Context, q query) (R, error) {
		loads.Add(1)
		return load(ctx, q)
	}
}
