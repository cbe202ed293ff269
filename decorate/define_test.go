package decorate_test

import (
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends/noop"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func refusal[A, R any](p *process, key keys.Key[A, R], opts ...decorate.FamilyOption) error {
	_, err := decorate.Define(p.Cache, key, opts...)
	return err
}

func panicOf(fn func()) (err error) {
	defer func() { err, _ = recover().(error) }()
	fn()
	return nil
}

func TestBadKeyIsRefusedWithItsCause(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).start()
	failSaying(t, refusal(p, keys.Partitioned[arg, int]("f", keys.Part[int64]("Missing"))), `"f"`, "Missing")
	failSaying(t, refusal(p, keys.Partitioned[arg, int]("f", keys.Part[string]("Group"))), "Group", "int64")
	failSaying(t, refusal(p, keys.Exact[struct{ Callback func() }, int]("f")), "Callback")
	failSaying(t, refusal(p, keys.Exact[struct{ Events chan int }, int]("f")), "Events")
	failSaying(t, refusal(p, keys.Exact[int, int]("")), "name")
	failSaying(t, refusal(p, keys.Exact[int, int]("item")), `"item"`, "already defined")
	failSaying(t, refusal(p, keys.AsMembership(hashKey)), "matchable")
	failSaying(t, refusal(p, keys.AsEnum(keys.Partitioned[arg, int]("f", group), 1, 1)), `"f"`)
	failSaying(t, refusal[int, int](p, nil), "key")
	failSaying(t, refusal(p, keys.ExactKey[int, int]{}), "key")

	// A refusal takes no name, and harms no family.
	succeed(t, refusal(p, keys.Exact[int, int]("f")))
	p.loads(x, v1)
	p.hits(x, v1)
}

func TestBadFamilyOptionIsRefusedWhereverItIsGiven(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).open()
	for _, tc := range []struct {
		opt  decorate.FamilyOption
		says string
	}{
		{decorate.TTL(-time.Second), "TTL is -1s"},
		{decorate.TTL(0), "NoExpiry"},
		{decorate.ExpireAfterAccess(0), "ExpireAfterAccess"},
		{decorate.LocalSize(-1), "LocalSize"},
		{decorate.LocalWeight(-1), "LocalWeight"},
		{decorate.MaxValueSize(0), "MaxValueSize"},
		{decorate.SingleFlight(99), "SingleFlight"},
		{decorate.Codec[int]("c", nil, nil), "Codec"},
		{nil, "nil"},
	} {
		failSaying(t, refusal(p, intKey, tc.opt), `"number"`, tc.says)
		_, err := decorate.New(tc.opt)
		failSaying(t, err, tc.says)
		_, err = decorate.New(decorate.WithFamily("number", tc.opt))
		failSaying(t, err, `"number"`, tc.says)
	}
}

func TestBadCacheOptionIsRefused(t *testing.T) {
	for says, opt := range map[string]decorate.Option{
		"option is nil":      nil,
		"namespace":          decorate.WithNamespace("a{b}"),
		"null text":          decorate.WithNullText("a:b"),
		"WithStalenessBound": decorate.WithStalenessBound(0),
		"backend is nil":     decorate.WithBackend((*redis.Backend)(nil)),
	} {
		_, err := decorate.New(opt)
		failSaying(t, err, says)
	}
}

func TestBackendServesOneCache(t *testing.T) {
	p := newEnv(t, redisOnly, stringPlan).start()
	_, err := decorate.New(decorate.WithBackend(p.backend.Backend))
	failSaying(t, err, "another cache")
	p.loads(x, v1)
	p.hits(x, v1)
}

func TestResultThatWouldNotSurviveTheBackendIsRefused(t *testing.T) {
	type song struct {
		Title string
		price int
	}
	p := newEnv(t, memoryOnly, stringPlan).openOn(noop.New())
	key := keys.Exact[int, song]("song")
	failSaying(t, refusal(p, key), `"song"`, "song.price", "decorate.Codec")
	failSaying(t, refusal(p, key, decorate.JSON()), "song.price")
	codec := decorate.Codec("price",
		func(s song) ([]byte, error) { return make([]byte, s.price), nil },
		func(b []byte) (song, error) { return song{price: len(b)}, nil })
	failSaying(t, refusal(p, intKey, codec), "Codec is for", "int")
	succeed(t, refusal(p, key, codec))
}

func TestMissingCacheOrLoaderIsAClearError(t *testing.T) {
	for _, cache := range []*decorate.Cache{nil, {}} {
		_, err := decorate.Define(cache, intKey)
		failSaying(t, err, "New")
	}
	p := newEnv(t, memoryOnly, stringPlan).start()
	_, err := p.items.Get(t.Context(), x, nil)
	failSaying(t, err, "loader is nil")
	failSaying(t, panicOf(func() { p.items.Wrap(nil) }), "loader is nil")
}

func TestWrapPanicsWhereDefineFails(t *testing.T) {
	e := newEnv(t, memoryOnly, stringPlan)
	p := e.start()
	failSaying(t, panicOf(func() { decorate.Wrap(p.Cache, e.key, e.source.load) }), "already defined")
}

func TestOptionsByNameBeatThoseOfDefineWhichBeatTheDefaults(t *testing.T) {
	e := newEnv(t, memoryOnly, stringPlan)
	p := e.open(decorate.WithFamily("named", decorate.TTL(3*time.Hour)), decorate.TTL(time.Hour))
	families := []*counted[int, int]{
		counting(t, define(p, keys.Exact[int, int]("default")), identity),
		counting(t, define(p, keys.Exact[int, int]("defined"), decorate.TTL(2*time.Hour)), identity),
		counting(t, define(p, keys.Exact[int, int]("named"), decorate.TTL(2*time.Hour)), identity),
	}
	for _, f := range families {
		f.loads(1)
	}
	for _, f := range families {
		e.clock.advance(time.Hour - time.Second)
		f.hits(1)
		e.clock.advance(time.Second)
		f.loads(1)
	}
}

func TestFamilyCanUndoTheDefaultsOfItsCache(t *testing.T) {
	e := newEnv(t, memoryOnly, stringPlan)
	p := e.openOn(noop.New(), decorate.Disabled(), decorate.LocalWeight(0), decorate.ExpireAfterAccess(time.Hour),
		decorate.JSON(), decorate.MaxValueSize(1), decorate.SingleFlight(decorate.FlightOff))
	undo := []decorate.FamilyOption{
		decorate.Enabled(), decorate.LocalSize(10), decorate.TTL(time.Hour),
		decorate.Msgpack(), decorate.MaxValueSize(1 << 10), decorate.SingleFlight(decorate.FlightLocal),
	}
	succeed(t, refusal(p, keys.Exact[int, complex128]("not-json"), undo...))
	p.items = define(p, e.key, undo...)
	leader, gate := p.beginLoad(x)
	waiter := p.join(x)
	gate.open()
	leader.returns(v1)
	waiter.returns(v1)
	e.clock.advance(30 * time.Minute)
	p.hits(x, v1)
	e.clock.advance(30 * time.Minute)
	p.loads(x, v1)
}
