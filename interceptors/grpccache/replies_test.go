package grpccache_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/grpccache/internal/testpb"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func withUnknown[M proto.Message](m M, value uint64) M {
	m.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), value))
	return m
}

func richAnswer() *testpb.Answer {
	return withUnknown(&testpb.Answer{
		Text:    "rich",
		Kind:    &testpb.Answer_Nested{Nested: withUnknown(&testpb.Answer{Kind: &testpb.Answer_Count{}}, 2)},
		Related: map[string]*testpb.Answer{"a": {Text: "x"}, "": {}},
		Data:    []byte{0, 0xff},
	}, 1)
}

func TestRequestsThatDifferHaveTheirOwnEntries(t *testing.T) {
	queries := func() []*testpb.Query {
		many := map[string]string{}
		for i := range 50 {
			many[fmt.Sprint(i)] = "v"
		}
		return []*testpb.Query{
			{}, shelf(1), {Locale: "1"}, {Inner: &testpb.Query{}},
			{By: &testpb.Query_Id{}}, {By: &testpb.Query_Title{}}, {By: &testpb.Query_Id{Id: 1}}, {By: &testpb.Query_Title{Title: "1"}},
			{Filters: map[string]string{"a": "b,c=d"}}, {Filters: map[string]string{"a": "b", "c": "d"}}, {Filters: many},
			withUnknown(&testpb.Query{}, 1), withUnknown(&testpb.Query{}, 2), {Inner: withUnknown(&testpb.Query{}, 1)},
		}
	}
	everywhere(t, func(w world) {
		c := w.start(numbered, grpccache.Method(get).Public(), grpccache.Method(find).Public())
		for _, verdict := range []string{"miss", "hit"} {
			for i, q := range queries() {
				w.expect(c.get(q), fmt.Sprint(verdict, " ", 2*i+1))
				w.expect(c.call(w.Context(), find, q), fmt.Sprint(verdict, " ", 2*i+2))
			}
		}
	})
}

func TestANewProcessServesTheWholeReplyFromRedis(t *testing.T) {
	overRedis(t, func(w world) {
		for i, want := range []*testpb.Answer{richAnswer(), {}} {
			l := &library{handle: func(ctx context.Context, _ *testpb.Query) (*testpb.Answer, error) {
				return want, errors.Join(
					grpc.SetHeader(ctx, metadata.Pairs("h", "1", "h", "", "raw-bin", "\x00\xff")),
					grpc.SetTrailer(ctx, metadata.Pairs("t", "2")))
			}}
			first := w.connect(w.newCache(), l, grpccache.Method(get).Public()).get(shelf(int64(i)))
			second := w.connect(w.newCache(), l, grpccache.Method(get).Public()).get(shelf(int64(i)))
			w.expect(second, strings.TrimSpace("hit "+want.GetText()))
			if !proto.Equal(second.answer, want) || l.runs.Load() != 1 {
				w.Errorf("got %v after %d runs, want %v", second.answer, l.runs.Load(), want)
			}
			w.expectValues(second.header, "h", "1", "")
			w.expectValues(second.header, "raw-bin", "\x00\xff")
			w.expectValues(second.header, "content-type", first.header["content-type"]...)
			w.expectValues(second.trailer, "t", "2")
		}
	})
}

func (w world) expectValues(md metadata.MD, key string, want ...string) {
	w.Helper()
	if !slices.Equal(md[key], want) {
		w.Errorf("%s is %q, want %q", key, md[key], want)
	}
}

func TestHeadersAndTrailersComeOnce(t *testing.T) {
	handle := func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
		answer, _ := numbered(ctx, q)
		return answer, errors.Join(
			grpc.SetHeader(ctx, metadata.Pairs("h", "1")), grpc.SendHeader(ctx, metadata.Pairs("h", "2")),
			grpc.SetTrailer(ctx, metadata.Pairs("t", "1")), grpc.SetTrailer(ctx, metadata.Pairs("t", "2")))
	}
	everywhere(t, func(w world) {
		// A LoadTimeout moves the call to another goroutine.
		c := w.start(handle, grpccache.Method(get).Public(), grpccache.Method(find, decorate.LoadTimeout(patience)).Public())
		for i, method := range []string{get, find} {
			for _, verdict := range []string{"miss", "hit", "hit"} {
				r := c.call(w.Context(), method, shelf(1))
				w.expect(r, fmt.Sprint(verdict, " ", i+1))
				w.expectValues(r.header, "h", "1", "2")
				w.expectValues(r.trailer, "t", "1", "2")
				r.header["h"][0], r.trailer["t"][0] = "changed", "changed"
			}
		}
	})
}

func TestErrorsKeepTheirStatusAndAreStoredOnlyIfAskedFor(t *testing.T) {
	statusOf := func(q *testpb.Query) *status.Status {
		st, _ := status.New(codes.Code(q.GetShelf()), "no such thing").WithDetails(&testpb.Answer{Text: "detail"})
		return st
	}
	handle := func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
		_ = grpc.SetTrailer(ctx, metadata.Pairs("t", "1"))
		return nil, statusOf(q).Err()
	}
	everywhere(t, func(w world) {
		c := w.start(handle, grpccache.Method(get).Public().StoreCodes(codes.NotFound))
		for code := codes.Canceled; code <= codes.Unauthenticated; code++ {
			q, second := shelf(int64(code)), "miss "
			if code == codes.NotFound {
				second = "hit "
			}
			for _, verdict := range []string{"miss ", second} {
				r := c.get(q)
				w.expect(r, verdict+code.String())
				w.expectValues(r.trailer, "t", "1")
				if got := status.Convert(r.err).Proto(); !proto.Equal(got, statusOf(q).Proto()) {
					w.Errorf("got %v", got)
				}
			}
		}
	})
}

func TestAStoredErrorIsAMissWhereItsCodeIsNotAskedFor(t *testing.T) {
	overRedis(t, func(w world) {
		l := &library{handle: func(context.Context, *testpb.Query) (*testpb.Answer, error) {
			return nil, status.Error(codes.NotFound, "")
		}}
		rule := grpccache.Method(get).Public()
		w.expect(w.connect(w.newCache(), l, rule.StoreCodes(codes.NotFound)).get(shelf(1)), "miss NotFound")
		w.expect(w.connect(w.newCache(), l, rule.StoreCodes(codes.NotFound)).get(shelf(1)), "hit NotFound")
		w.expect(w.connect(w.newCache(), l, rule).get(shelf(1)), "miss NotFound")
	})
}

func TestWhatCannotBeKeptIsStillAnswered(t *testing.T) {
	handle := func(_ context.Context, q *testpb.Query) (*testpb.Answer, error) {
		if q.GetShelf() == 1 {
			return &testpb.Answer{Text: "large", Data: make([]byte, 8<<10)}, nil
		}
		return &testpb.Answer{Text: "zero", Score: math.Copysign(0, -1)}, nil
	}
	everywhere(t, func(w world) {
		c := w.start(handle, grpccache.Method(get, decorate.MaxValueSize(4<<10)).Public())
		for range 2 {
			w.expect(c.get(shelf(1)), "miss large")
			if r := c.get(shelf(2)); !math.Signbit(r.answer.GetScore()) {
				w.Errorf("%v: -0 came back as 0", r)
			}
		}
	})
}

func TestOnlyTheChosenMethodsAreCached(t *testing.T) {
	everywhere(t, func(w world) {
		c := w.start(numbered, grpccache.NoSideEffects().Public(), grpccache.Method(find, decorate.Disabled()).Public())
		w.expect(c.get(shelf(1)), "miss 1")
		w.expect(c.get(shelf(1)), "hit 1")
		w.expect(c.call(w.Context(), find, shelf(1)), "miss 2")
		w.expect(c.call(w.Context(), find, shelf(1)), "miss 3")
		w.expect(c.call(w.Context(), put, shelf(1)), "4")
		w.expect(c.call(w.Context(), put, shelf(1)), "5")
		for _, want := range []string{"6", "7"} {
			stream, err := testpb.NewLibraryClient(c.conn).Watch(w.Context(), shelf(1))
			w.must(err)
			answer, err := stream.Recv()
			w.expect(result{answer: answer, err: err}, want)
		}
	})
}

func TestCallsAreAnsweredWhileRedisIsDown(t *testing.T) {
	proxy := redistest.NewProxy(t, redistest.Start(t).Addr())
	proxy.Cut()
	w := world{T: t, redisURL: proxy.URL()}
	c := w.start(numbered, grpccache.KeyedMethod(get, shelfKey), grpccache.Write(put, shelfRefs))
	w.expect(c.get(shelf(1)), "miss 1")
	w.expect(c.call(w.Context(), put, shelf(1)), "2")
	w.expect(c.get(shelf(1)), "miss 3")
}
