package compat

import (
	"context"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

func TestSamplesReachAnotherCacheThroughRedis(t *testing.T) {
	server := redistest.Start(t)
	writer, reader := newCache(t, server), newCache(t, server)
	for _, s := range samples() {
		t.Run(s.name(), func(t *testing.T) { s.testRedis(t, writer, reader) })
	}
}

func (vs typed[T]) testRedis(t *testing.T, writer, reader *decorate.Cache) {
	key := keys.Exact[int, T](vs.name())
	relay(t, writer, reader, key, func(i int) int { return i }, vs)
}

// relay loads each of results into writer, and checks that reader gets it without loading.
func relay[A, R any](t *testing.T, writer, reader *decorate.Cache, key keys.Key[A, R], argument func(int) A, results []R) {
	t.Helper()
	written, writerErr := decorate.Define(writer, key)
	read, readerErr := decorate.Define(reader, key)
	if err := errors.Join(writerErr, readerErr); err != nil {
		t.Fatal(err)
	}
	for i, want := range results {
		load := func(context.Context, A) (R, error) { return want, nil }
		refuse := func(context.Context, A) (R, error) { return want, errors.New("it was not cached") }
		check := func(source string, f *decorate.Family[A, R], load decorate.Func[A, R]) {
			if got, err := f.Get(t.Context(), argument(i), load); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("from %s: got %#v, %v; want %#v", source, got, err, want)
			}
		}
		check("the loader", written, load)
		check("Redis", read, refuse)
		check("memory", read, refuse)
	}
}

func TestSamplesAreDistinctArguments(t *testing.T) {
	server := redistest.Start(t)
	writer, reader := newCache(t, server), newCache(t, server)
	for _, s := range samples() {
		t.Run(s.name(), func(t *testing.T) { s.testArgument(t, writer, reader) })
	}
}

func (vs typed[T]) testArgument(t *testing.T, writer, reader *decorate.Cache) {
	indexes := make([]int, len(vs))
	for i := range indexes {
		indexes[i] = i
	}
	relay(t, writer, reader, keys.Exact[T, int](vs.name()), func(i int) T { return vs[i] }, indexes)
}

func newCache(t *testing.T, server *redistest.Server) *decorate.Cache {
	t.Helper()
	// On a busy machine the default timeout can pass, which would look like a value that was lost.
	backend, err := redis.Open(server.URL(), redis.CommandTimeout(30*time.Second))
	if err != nil {
		t.Fatal(err)
	}
	cache, err := decorate.New(decorate.WithBackend(backend))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := cache.Close(); err != nil {
			t.Error(err)
		}
	})
	return cache
}
