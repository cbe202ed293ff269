package decorate_test

import (
	"context"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// These shapes are promised to compile.
var (
	_ func(...decorate.Option) (*decorate.Cache, error)         = decorate.New
	_ func(*decorate.Cache, context.Context, ...keys.Ref) error = (*decorate.Cache).Invalidate
	_ func(*decorate.Cache, context.Context) error              = (*decorate.Cache).Shutdown
	_ func(*decorate.Cache) error                               = (*decorate.Cache).Close
	// Func is an alias, so a pointer to one is a pointer to a plain function.
	_ *func(context.Context, int) (string, error) = new(decorate.Func[int, string])

	_ decorate.Option = decorate.FamilyOption(nil)
	_                 = []decorate.FamilyOption{
		decorate.TTL(time.Hour), decorate.LocalSize(1), decorate.Shared(), decorate.Copied(),
		decorate.LoadTimeout(time.Second), decorate.MaxConcurrentLoads(1), decorate.StaleOnFailure(time.Hour),
		decorate.SingleFlight(decorate.FlightOff), decorate.SingleFlight(decorate.FlightLocal), decorate.SingleFlight(decorate.FlightDistributed),
	}
)

type shelf struct{ calls int }

func (s *shelf) Title(context.Context, int64) (string, error) {
	s.calls++
	return "title", nil
}

func (s *shelf) Titles(context.Context, arg) ([]string, error) {
	s.calls++
	return []string{"title"}, nil
}

func TestMethodsAreWrappedWithoutTypeArguments(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	titleKey := keys.Exact[int64, string](e.namespace)
	titlesKey := keys.Partitioned[arg, []string](e.namespace+"-list", group, locale)
	backend, err := redis.Open(e.url, redis.CommandTimeout(patience))
	succeed(t, err)
	cache, err := decorate.New(decorate.WithBackend(backend), decorate.WithStalenessBound(bound))
	succeed(t, err)
	defer func() { succeed(t, cache.Shutdown(t.Context())) }()

	var repo shelf
	title := decorate.Wrap(cache, titleKey, repo.Title)
	family, err := decorate.Define(cache, titlesKey, decorate.TTL(10*time.Minute))
	succeed(t, err)
	titles := family.Wrap(repo.Titles)
	for round := 1; round <= 2; round++ {
		for range 2 {
			_, err = title(t.Context(), 42)
			succeed(t, err)
			_, err = titles(t.Context(), x)
			succeed(t, err)
		}
		equal(t, "calls", repo.calls, 2*round)
		stored, err := e.server.Do("EXISTS", "cw:"+e.namespace+":{42}").AsBool()
		succeed(t, err)
		equal(t, "the entry is in the default namespace", stored, true)
		succeed(t, cache.Invalidate(t.Context(), titleKey.Entry(42), titlesKey.Matching(x.Group, locale.Is("he"))))
	}
}
