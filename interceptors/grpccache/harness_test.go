package grpccache_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/grpccache/internal/testpb"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

const (
	get  = testpb.Library_Get_FullMethodName
	find = testpb.Library_Find_FullMethodName
	put  = testpb.Library_Put_FullMethodName

	// patience is so long that a stall of the machine does not pass for an outage.
	patience = time.Minute
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

// world is where a test runs: which end of the connection caches, and in which layers.
type world struct {
	*testing.T
	onClient bool
	// encoded makes every rule Encoded.
	encoded  bool
	redisURL string
	defaults []decorate.Option
}

// inEachLayering runs a test with the server's interceptor.
func inEachLayering(t *testing.T, test func(w world)) {
	t.Run("memory", func(t *testing.T) { test(world{T: t}) })
	t.Run("layered", func(t *testing.T) { test(world{T: t, redisURL: redistest.Start(t).URL()}) })
	t.Run("redis", func(t *testing.T) {
		test(world{T: t, redisURL: redistest.Start(t).URL(), defaults: []decorate.Option{decorate.LocalSize(0)}})
	})
}

// atEachEnd runs a test with each interceptor, with and without Encoded, in the worlds that in makes.
func atEachEnd(t *testing.T, in func(*testing.T, func(w world)), test func(w world)) {
	for _, end := range []struct {
		name              string
		onClient, encoded bool
	}{{"server", false, false}, {"client", true, false}, {"encoded-server", false, true}, {"encoded-client", true, true}} {
		t.Run(end.name, func(t *testing.T) {
			in(t, func(w world) {
				w.onClient, w.encoded = end.onClient, end.encoded
				test(w)
			})
		})
	}
}

// everywhere runs a test with each interceptor, in each layering.
func everywhere(t *testing.T, test func(w world)) { atEachEnd(t, inEachLayering, test) }

// overRedis runs a test with each interceptor, where instances share a Redis.
func overRedis(t *testing.T, test func(w world)) {
	atEachEnd(t, func(t *testing.T, test func(w world)) { test(world{T: t, redisURL: redistest.Start(t).URL()}) }, test)
}

func (w world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w world) newCache(opts ...decorate.Option) *decorate.Cache {
	w.Helper()
	opts = append(opts, w.defaults...)
	if w.redisURL != "" {
		backend, err := redis.Open(w.redisURL, redis.CommandTimeout(patience))
		w.must(err)
		opts = append(opts, decorate.WithBackend(backend), decorate.WithStalenessBound(patience))
	}
	cache, err := decorate.New(opts...)
	w.must(err)
	w.Cleanup(func() { _ = cache.Close() })
	return cache
}

type handler func(context.Context, *testpb.Query) (*testpb.Answer, error)

// library answers every unary method with handle, and counts the runs.
type library struct {
	testpb.UnimplementedLibraryServer
	handle handler
	runs   atomic.Int64
	// addr is where it listens for clients that cache, which must all have one target to share replies.
	addr string
}

type runKey struct{}

// runOf tells a handler which run it is, from 1.
func runOf(ctx context.Context) int64 { return ctx.Value(runKey{}).(int64) }

// numbered answers with the number of its run, so that a reply tells where it came from.
func numbered(ctx context.Context, _ *testpb.Query) (*testpb.Answer, error) {
	return &testpb.Answer{Text: fmt.Sprint(runOf(ctx))}, nil
}

func (l *library) Get(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
	return l.handle(context.WithValue(ctx, runKey{}, l.runs.Add(1)), q)
}

func (l *library) Find(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
	return l.Get(ctx, q)
}

func (l *library) Put(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
	return l.Get(ctx, q)
}

func (l *library) Watch(q *testpb.Query, stream grpc.ServerStreamingServer[testpb.Answer]) error {
	answer, err := l.Get(stream.Context(), q)
	if err != nil {
		return err
	}
	return stream.Send(answer)
}

func (w world) listen(l *library, opts ...grpc.ServerOption) string {
	w.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	w.must(err)
	server := grpc.NewServer(append(opts, grpc.WaitForHandlers(true))...)
	testpb.RegisterLibraryServer(server, l)
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) })
	w.Cleanup(func() {
		server.Stop()
		serving.Wait()
	})
	return listener.Addr().String()
}

func (w world) dial(addr string, opts ...grpc.DialOption) client {
	w.Helper()
	conn, err := grpc.NewClient(addr, append([]grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
	}, opts...)...)
	w.must(err)
	w.Cleanup(func() { _ = conn.Close() })
	return client{w.T, conn}
}

func (w world) adapt(opts []grpccache.Option) []grpccache.Option {
	opts = slices.Clone(opts)
	for i, opt := range opts {
		if rule, ok := opt.(grpccache.Rule); ok && w.encoded {
			opts[i] = rule.Encoded()
		}
	}
	return opts
}

func (w world) serverInterceptor(cache *decorate.Cache, opts ...grpccache.Option) grpc.ServerOption {
	w.Helper()
	cached, err := grpccache.UnaryServerInterceptor(cache, w.adapt(opts)...)
	w.must(err)
	return grpc.ChainUnaryInterceptor(cached)
}

func (w world) clientInterceptor(cache *decorate.Cache, opts ...grpccache.Option) grpc.DialOption {
	w.Helper()
	cached, err := grpccache.UnaryClientInterceptor(cache, w.adapt(opts)...)
	w.must(err)
	return grpc.WithChainUnaryInterceptor(cached)
}

// connect puts cache between a new client and l, at the world's end of the connection.
func (w world) connect(cache *decorate.Cache, l *library, opts ...grpccache.Option) client {
	w.Helper()
	if !w.onClient {
		return w.dial(w.listen(l, w.serverInterceptor(cache, opts...)))
	}
	if l.addr == "" {
		l.addr = w.listen(l)
	}
	return w.dial(l.addr, w.clientInterceptor(cache, opts...))
}

func (w world) start(handle handler, opts ...grpccache.Option) client {
	w.Helper()
	return w.connect(w.newCache(), &library{handle: handle}, opts...)
}

type client struct {
	t    *testing.T
	conn *grpc.ClientConn
}

// result is all that a caller sees.
type result struct {
	answer          *testpb.Answer
	err             error
	header, trailer metadata.MD
}

// String gives the cache's verdicts, and the answer's text or the error's code.
func (r result) String() string {
	text := r.answer.GetText()
	if code := status.Code(r.err); code != codes.OK {
		text = code.String()
	}
	return strings.TrimSpace(strings.Join(r.trailer[grpccache.StatusTrailer], ",") + " " + text)
}

func (c client) call(ctx context.Context, method string, q *testpb.Query, opts ...grpc.CallOption) result {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	r := result{answer: &testpb.Answer{}}
	r.err = c.conn.Invoke(ctx, method, q, r.answer, append(opts, grpc.Header(&r.header), grpc.Trailer(&r.trailer))...)
	return r
}

// get calls Get with metadata, given in pairs.
func (c client) get(q *testpb.Query, pairs ...string) result {
	return c.call(metadata.AppendToOutgoingContext(c.t.Context(), pairs...), get, q)
}

func (w world) expect(got result, want string) {
	w.Helper()
	if got.String() != want {
		w.Errorf("got %q (%v), want %q", got, got.err, want)
	}
}

func shelf(n int64) *testpb.Query { return &testpb.Query{Shelf: n} }

// userOf stands for an identity that authentication has put in the context.
func userOf(ctx context.Context) string {
	return strings.Join(append(metadata.ValueFromIncomingContext(ctx, "user"), metadata.ValueFromOutgoingContext(ctx, "user")...), "")
}

// gate holds a handler until the test opens it.
type gate struct {
	entered, opened chan struct{}
	open            func()
}

func newGate() *gate {
	g := &gate{entered: make(chan struct{}, 64), opened: make(chan struct{})}
	g.open = sync.OnceFunc(func() { close(g.opened) })
	return g
}

func (g *gate) hold(ctx context.Context) {
	g.entered <- struct{}{}
	select {
	case <-g.opened:
	case <-ctx.Done():
	}
}

// holdRun is numbered, with one run held.
func (g *gate) holdRun(n int64) handler {
	return func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
		if runOf(ctx) == n {
			g.hold(ctx)
		}
		return numbered(ctx, q)
	}
}

// await returns once a handler is held.
func (g *gate) await(w world) {
	w.Helper()
	select {
	case <-g.entered:
	case <-time.After(patience):
		w.Fatal("no handler reached the gate")
	}
}

// inBackground starts a call, and returns a function that waits for its result.
func inBackground(call func() result) func() result {
	done := make(chan result, 1)
	go func() { done <- call() }()
	return func() result { return <-done }
}

// crowd makes n calls: the first is held at g, and the others come to wait for it.
func (w world) crowd(g *gate, n int, call func(i int) result) []result {
	w.Helper()
	results := make([]result, n)
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() { results[i] = call(i) })
		if i == 0 {
			g.await(w)
		}
	}
	letWaitersGather()
	g.open()
	calls.Wait()
	return results
}

// letWaitersGather only makes a test sharper. Nothing shows that a call waits for another, so what the test
// asserts also holds for one that comes late.
func letWaitersGather() { time.Sleep(30 * time.Millisecond) }

// clock runs with the system's, as Redis does, and can jump ahead.
type clock struct{ ahead atomic.Int64 }

func (c *clock) Now() time.Time          { return time.Now().Add(time.Duration(c.ahead.Load())) }
func (c *clock) advance(d time.Duration) { c.ahead.Add(int64(d)) }
