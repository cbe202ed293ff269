package grpccache_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/grpccache/internal/testpb"
)

// behind serves Get from a cache that comes after the interceptor outer.
func (w world) behind(outer grpc.UnaryServerInterceptor, handle handler, opts ...decorate.FamilyOption) client {
	w.Helper()
	return w.dial(w.listen(&library{handle: handle},
		grpc.ChainUnaryInterceptor(outer), w.serverInterceptor(w.newCache(), grpccache.Method(get, opts...))))
}

func TestAnOuterInterceptorChangesOnlyItsOwnReply(t *testing.T) {
	sign := func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		reply, err := next(ctx, req)
		if err == nil {
			answer := reply.(*testpb.Answer)
			answer.Related["a"].Text += userOf(ctx)
			answer.Data[0]++
		}
		return reply, err
	}
	inEachLayering(t, func(w world) {
		g := newGate()
		w.defaults = append(w.defaults, decorate.Shared()) // a default of the Cache must not count
		c := w.behind(sign, func(ctx context.Context, _ *testpb.Query) (*testpb.Answer, error) {
			g.hold(ctx)
			return richAnswer(), nil
		})
		call := func(i int) result { return c.get(shelf(1), "user", fmt.Sprint(i)) }
		for i, r := range append(w.crowd(g, 5, call), call(5), call(6)) {
			w.must(r.err)
			if r.answer.GetRelated()["a"].GetText() != fmt.Sprint("x", i) || r.answer.GetData()[0] != 1 {
				w.Errorf("user %d got %v", i, r.answer)
			}
		}
	})
}

func TestSharedSavesAServerItsCopy(t *testing.T) {
	w, replies := world{T: t}, make(chan any, 3)
	c := w.behind(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		reply, err := next(ctx, req)
		replies <- reply
		return reply, err
	}, numbered, decorate.Shared())
	for _, want := range []string{"miss 1", "hit 1", "hit 1"} {
		w.expect(c.get(shelf(1)), want)
	}
	if own, first, second := <-replies, <-replies, <-replies; own == first || first != second {
		t.Errorf("the handler's message is at %p, and those of two hits at %p and %p", own, first, second)
	}
}

// wrappedStream hides all but the documented methods of a stream, as tracing interceptors do.
type wrappedStream struct{ grpc.ServerTransportStream }

func TestAnOuterInterceptorsMetadataIsNotStored(t *testing.T) {
	set := func(ctx context.Context, value string) error {
		return errors.Join(grpc.SetHeader(ctx, metadata.Pairs("h", value)), grpc.SetTrailer(ctx, metadata.Pairs("t", value)))
	}
	for _, wrap := range []bool{false, true} {
		t.Run(fmt.Sprint("wrapped=", wrap), func(t *testing.T) {
			w := world{T: t}
			c := w.behind(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
				if wrap {
					ctx = grpc.NewContextWithServerTransportStream(ctx, wrappedStream{grpc.ServerTransportStreamFromContext(ctx)})
				}
				before := errors.Join(set(ctx, userOf(ctx)), grpc.SetHeader(ctx, metadata.Pairs("set-cookie", userOf(ctx))))
				reply, err := next(ctx, req)
				return reply, errors.Join(before, err, set(ctx, "after"))
			}, func(ctx context.Context, _ *testpb.Query) (*testpb.Answer, error) {
				method, _ := grpc.Method(ctx)
				return &testpb.Answer{Text: method}, set(ctx, "handler")
			})
			for _, call := range [][2]string{{"ann", "miss "}, {"bob", "hit "}} {
				r := c.get(shelf(1), "user", call[0])
				w.expect(r, call[1]+get)
				w.expectValues(r.header, "h", call[0], "handler", "after")
				w.expectValues(r.trailer, "t", call[0], "handler", "after")
				w.expectValues(r.header, "set-cookie", call[0])
			}
		})
	}
}

// This notices if grpc-go's stream stops telling what has been set on it.
func TestAHandlerCanChooseItsCompressor(t *testing.T) {
	w := world{T: t}
	c := w.start(func(ctx context.Context, _ *testpb.Query) (*testpb.Answer, error) {
		return &testpb.Answer{Text: "small"}, grpc.SetSendCompressor(ctx, gzip.Name)
	}, grpccache.Method(get))
	w.expect(c.get(shelf(1)), "miss small")
	w.expect(c.get(shelf(1)), "hit small")
}

func TestAReplyWhoseStreamDroppedItsHeaderIsNotStored(t *testing.T) {
	w, g, ended := world{T: t}, newGate(), make(chan struct{}, 2)
	c := w.behind(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		defer func() { ended <- struct{}{} }()
		return next(context.WithoutCancel(ctx), req)
	}, func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
		if runOf(ctx) == 1 {
			g.hold(grpc.ServerTransportStreamFromContext(ctx).(interface{ Context() context.Context }).Context())
		}
		_ = grpc.SetHeader(ctx, metadata.Pairs("h", "1"))
		return numbered(ctx, q)
	})
	ctx, cancel := context.WithCancel(w.Context())
	first := inBackground(func() result { return c.call(ctx, get, shelf(1)) })
	g.await(w)
	cancel()
	first()
	<-ended
	w.expect(c.get(shelf(1)), "miss 2")
}

func TestAPanicReachesOnlyItsOwnCall(t *testing.T) {
	recovery := func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (reply any, err error) {
		defer func() {
			if recover() != nil {
				err = status.Error(codes.Aborted, "recovered")
			}
		}()
		return next(ctx, req)
	}
	inEachLayering(t, func(w world) {
		g := newGate()
		c := w.behind(recovery, func(ctx context.Context, _ *testpb.Query) (*testpb.Answer, error) {
			if runOf(ctx) == 1 {
				g.hold(ctx)
				panic("the handler is broken")
			}
			return &testpb.Answer{Text: "fine"}, nil
		})
		results := w.crowd(g, 5, func(int) result { return c.get(shelf(1)) })
		w.expect(results[0], "Aborted")
		for _, r := range results[1:] {
			if r.answer.GetText() != "fine" {
				w.Errorf("a waiter got %v", r)
			}
		}
	})
}

func TestAnOuterInterceptorGetsTheHandlersOwnError(t *testing.T) {
	w, errOwn := world{T: t}, errors.New("own")
	c := w.behind(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		_, err := next(ctx, req)
		return &testpb.Answer{Text: fmt.Sprint(errors.Is(err, errOwn))}, nil
	}, func(context.Context, *testpb.Query) (*testpb.Answer, error) { return nil, errOwn })
	w.expect(c.get(shelf(1)), "miss true")
}
