package grpccache_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/grpccache/internal/testpb"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func TestACallWithCredentialsNeitherReadsNorFills(t *testing.T) {
	inEachLayering(t, func(w world) {
		c := w.start(numbered, grpccache.Method(get).Vary("authorization"), grpccache.CredentialMetadata("X-Session"))
		for i, key := range []string{"authorization", "proxy-authorization", "cookie", "x-api-key", "x-forwarded-client-cert", "grpcgateway-cookie", "x-session"} {
			q, runs := shelf(int64(i)), 3*i
			w.expect(c.get(q, key, "ann"), fmt.Sprint("bypass ", runs+1))
			w.expect(c.get(q), fmt.Sprint("miss ", runs+2))
			w.expect(c.get(q, key, ""), fmt.Sprint("bypass ", runs+3))
			w.expect(c.get(q), fmt.Sprint("hit ", runs+2))
		}
	})
}

type token string

func (t token) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": string(t)}, nil
}

func (token) RequireTransportSecurity() bool { return false }

func TestAServerSeesPerCallCredentials(t *testing.T) {
	w := world{T: t}
	c := w.start(numbered, grpccache.Method(get))
	w.expect(c.call(w.Context(), get, shelf(1), grpc.PerRPCCredentials(token("ann"))), "bypass 1")
	w.expect(c.call(w.Context(), get, shelf(1), grpc.PerRPCCredentials(token("bob"))), "bypass 2")
}

func TestAPublicReplyIsSharedWithEveryone(t *testing.T) {
	everywhere(t, func(w world) {
		c := w.start(numbered, grpccache.Method(get).Public())
		w.expect(c.get(shelf(1), "authorization", "ann"), "miss 1")
		w.expect(c.get(shelf(1), "authorization", "bob"), "hit 1")
		w.expect(c.get(shelf(1)), "hit 1")
	})
}

func TestAScopedReplyStaysInItsScope(t *testing.T) {
	everywhere(t, func(w world) {
		c := w.start(numbered, grpccache.Method(get).Scope(userOf))
		w.expect(c.get(shelf(1), "user", "ann", "authorization", "old"), "miss 1")
		w.expect(c.get(shelf(1), "user", "Ann"), "miss 2")
		w.expect(c.get(shelf(1), "user", "ann", "authorization", "new"), "hit 1")
		w.expect(c.get(shelf(1)), "bypass 3")
		w.expect(c.get(shelf(1)), "bypass 4")
	})
}

func TestChosenMetadataIsInTheKey(t *testing.T) {
	variants := [][]string{
		{}, {"a", ""}, {"b", ""}, {"a", "x"}, {"b", "x"}, {"a", "x,y"}, {"a", "x", "a", "y"}, {"a", "y", "a", "x"}, {"a", "x", "b", "y"},
	}
	everywhere(t, func(w world) {
		c := w.start(numbered, grpccache.Method(get).Public().Vary("B").Vary("a"))
		for _, verdict := range []string{"miss", "hit"} {
			for i, pairs := range variants {
				w.expect(c.get(shelf(1), append(pairs, "other", verdict)...), fmt.Sprint(verdict, " ", i+1))
			}
		}
	})
}

func TestAServerCanVaryByAuthority(t *testing.T) {
	w := world{T: t}
	addr := w.listen(&library{handle: numbered}, w.serverInterceptor(w.newCache(), grpccache.Method(get).Vary(":authority")))
	w.expect(w.dial(addr, grpc.WithAuthority("a.test")).get(shelf(1)), "miss 1")
	w.expect(w.dial(addr, grpc.WithAuthority("b.test")).get(shelf(1)), "miss 2")
	w.expect(w.dial(addr, grpc.WithAuthority("a.test")).get(shelf(1)), "hit 1")
}

func TestADeployThatTightensARuleStartsAfresh(t *testing.T) {
	w, l := world{T: t, redisURL: redistest.Start(t).URL()}, &library{handle: numbered}
	w.expect(w.connect(w.newCache(), l, grpccache.Method(get).Public()).get(shelf(1), "authorization", "ann"), "miss 1")
	w.expect(w.connect(w.newCache(), l, grpccache.Method(get)).get(shelf(1)), "miss 2")
	w.expect(w.connect(w.newCache(), l, grpccache.Method(get).Vary("a")).get(shelf(1)), "miss 3")
}

func TestNoScopeOrMetadataShowsInRedisKeys(t *testing.T) {
	server := redistest.Start(t)
	w := world{T: t, redisURL: server.URL()}
	c := w.start(numbered, grpccache.Method(get).Scope(userOf).Vary("authorization"))
	w.expect(c.get(shelf(1), "user", "secret", "authorization", "secret"), "miss 1")
	names, err := server.Do("KEYS", "*").AsStrSlice()
	w.must(err)
	if all := strings.Join(names, " "); strings.Contains(all, "secret") || !strings.Contains(all, "cw:grpc-server"+get+":{") {
		t.Errorf("the keys are %s", all)
	}
}

func TestWaitersShareAReplyButNotAMessage(t *testing.T) {
	everywhere(t, func(w world) {
		g := newGate()
		c := w.start(g.holdRun(1), grpccache.Method(get).Public())
		results := w.crowd(g, 10, func(int) result { return c.get(shelf(1)) })
		w.expect(results[0], "miss 1")
		for _, r := range results[1:] {
			w.expect(r, "hit 1")
			r.answer.Text = "changed"
		}
	})
}

func TestWaitersGetNothingThatIsAnothersOwn(t *testing.T) {
	failWith := func(code codes.Code) handler {
		return func(ctx context.Context, _ *testpb.Query) (*testpb.Answer, error) {
			return nil, status.Error(code, userOf(ctx))
		}
	}
	named := func(ctx context.Context, _ *testpb.Query) (*testpb.Answer, error) {
		return &testpb.Answer{Text: userOf(ctx)}, nil
	}
	public := grpccache.Method(get).Public()
	for name, tc := range map[string]struct {
		rule   grpccache.Rule
		handle handler
	}{
		"a refusal":  {public, failWith(codes.PermissionDenied)},
		"a failure":  {public, failWith(codes.Unavailable)},
		"a deadline": {public, failWith(codes.DeadlineExceeded)},
		"a scope":    {grpccache.Method(get).Scope(userOf), named},
		"a cookie": {public, func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
			_ = grpc.SetHeader(ctx, metadata.Pairs("set-cookie", userOf(ctx)))
			return named(ctx, q)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			everywhere(t, func(w world) {
				g := newGate()
				l := &library{handle: func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
					g.hold(ctx)
					_ = grpc.SetTrailer(ctx, metadata.Pairs("for", userOf(ctx)))
					return tc.handle(ctx, q)
				}}
				c := w.connect(w.newCache(), l, tc.rule)
				for i, r := range w.crowd(g, 10, func(i int) result { return c.get(shelf(1), "user", fmt.Sprint(i)) }) {
					if got := r.answer.GetText() + status.Convert(r.err).Message(); got != fmt.Sprint(i) {
						w.Errorf("user %d got %q", i, got)
					}
					w.expectValues(r.trailer, "for", fmt.Sprint(i))
				}
				if got := l.runs.Load(); got != 10 {
					w.Errorf("10 calls ran %d times", got)
				}
			})
		})
	}
}

func TestAWaiterOutlivesACancelledCall(t *testing.T) {
	everywhere(t, func(w world) {
		g := newGate()
		c := w.start(g.holdRun(1), grpccache.Method(get).Public())
		ctx, cancel := context.WithCancel(w.Context())
		first := inBackground(func() result { return c.call(ctx, get, shelf(1)) })
		g.await(w)
		second := inBackground(func() result { return c.get(shelf(1)) })
		letWaitersGather()
		cancel()
		if err := first().err; status.Code(err) != codes.Canceled {
			w.Errorf("the first call gave %v", err)
		}
		w.expect(second(), "miss 2") // the first handler answered too, but too late to be trusted
		w.expect(c.get(shelf(1)), "hit 2")
	})
}

func TestCacheControlCanForbidStoring(t *testing.T) {
	for value, second := range map[string]string{
		"no-store": "miss 2", "max-age=60, Private": "miss 2", "no-cache": "miss 2", "max-age=0": "miss 2",
		"max-age=60": "hit 1", "max-age=0, s-maxage=60": "hit 1",
	} {
		for _, set := range []func(context.Context, metadata.MD) error{grpc.SetHeader, grpc.SetTrailer} {
			for _, onClient := range []bool{false, true} {
				w := world{T: t, onClient: onClient}
				c := w.start(func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
					if err := set(ctx, metadata.Pairs("cache-control", value)); err != nil {
						return nil, err
					}
					return numbered(ctx, q)
				}, grpccache.Method(get).Public())
				w.expect(c.get(shelf(1)), "miss 1")
				w.expect(c.get(shelf(1)), second)
			}
		}
	}
}
