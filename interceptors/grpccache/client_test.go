package grpccache_test

import (
	"context"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/grpccache/internal/testpb"
)

func saying(text string) *library {
	return &library{handle: func(context.Context, *testpb.Query) (*testpb.Answer, error) {
		return &testpb.Answer{Text: text}, nil
	}}
}

func TestTargetsAndAuthoritiesHaveTheirOwnEntries(t *testing.T) {
	for name, rule := range map[string]grpccache.Rule{"plain": grpccache.Method(get), "keyed": grpccache.KeyedMethod(get, shelfKey)} {
		t.Run(name, func(t *testing.T) {
			inEachLayering(t, func(w world) {
				cached := w.clientInterceptor(w.newCache(), rule.Public())
				east, west := w.dial(w.listen(saying("east")), cached), w.dial(w.listen(saying("west")), cached)
				for _, verdict := range []string{"miss", "hit"} {
					w.expect(east.get(shelf(1)), verdict+" east")
					w.expect(west.get(shelf(1)), verdict+" west")
					w.expect(west.call(w.Context(), get, shelf(1), grpc.CallAuthority("other.test")), verdict+" west")
				}
			})
		})
	}
}

func TestAServerAndAClientOnOneCacheKeepApart(t *testing.T) {
	inEachLayering(t, func(w world) {
		cache, rule := w.newCache(), grpccache.Method(get).Public()
		if w.redisURL != "" { // a client that shared the server's entry would wait for its own lease
			rule = grpccache.Method(get, decorate.SingleFlight(decorate.FlightDistributed)).Public()
		}
		addr, cached := w.listen(&library{handle: numbered}, w.serverInterceptor(cache, rule)), w.clientInterceptor(cache, rule)
		c, direct := w.dial(addr, cached), w.dial(addr)
		w.expect(c.get(shelf(1)), "miss,miss 1")
		w.expect(c.get(shelf(1)), "hit 1")
		w.expect(direct.get(shelf(2)), "miss 2")
		w.expect(c.get(shelf(2)), "hit,miss 2")

		elsewhere := w.dial(w.listen(saying("elsewhere")), cached)
		w.expect(elsewhere.get(shelf(1)), "miss elsewhere")
		w.expect(elsewhere.get(shelf(3)), "miss elsewhere")
		w.expect(direct.get(shelf(3)), "miss 3")

		refs, err := grpccache.All(get)
		w.must(err)
		w.must(cache.Invalidate(w.Context(), refs...))
		w.expect(c.get(shelf(1)), "miss,miss 4")
	})
}

func TestAHitReplacesWhatTheReplyHeld(t *testing.T) {
	w := world{T: t, onClient: true}
	c := w.start(func(context.Context, *testpb.Query) (*testpb.Answer, error) { return richAnswer(), nil }, grpccache.Method(get).Public())
	for range 3 {
		reply := &testpb.Answer{Score: 1, Related: map[string]*testpb.Answer{"old": {}}}
		w.must(c.conn.Invoke(w.Context(), get, shelf(1), reply))
		if !proto.Equal(reply, richAnswer()) {
			t.Errorf("got %v", reply)
		}
		reply.Related["a"].Text, reply.Data[0] = "changed", 9
	}
}

func TestRepliesOfOtherGoTypes(t *testing.T) {
	w, l := world{T: t, onClient: true}, &library{handle: numbered}
	c := w.connect(w.newCache(), l, grpccache.Method(get).Public())
	w.must(c.conn.Invoke(w.Context(), get, shelf(1), &emptypb.Empty{}))
	w.expect(c.get(shelf(1)), "miss 2")

	dynamic := dynamicpb.NewMessage((&testpb.Answer{}).ProtoReflect().Descriptor())
	w.must(c.conn.Invoke(w.Context(), get, shelf(1), dynamic))
	if !proto.Equal(dynamic, &testpb.Answer{Text: "2"}) {
		t.Errorf("got %v", dynamic)
	}
}

func TestCallOptionsAreHonoured(t *testing.T) {
	w := world{T: t, onClient: true}
	c := w.start(numbered, grpccache.Method(get).Public())
	for _, want := range []string{"miss 1", "hit 1"} {
		var reached peer.Peer
		finished := 0
		w.expect(c.call(w.Context(), get, shelf(1), grpc.Peer(&reached), grpc.OnFinish(func(error) { finished++ })), want)
		if finished != 1 || (reached.Addr != nil) != (want == "miss 1") {
			t.Errorf("%s: finished %d times, with the peer %v", want, finished, reached.Addr)
		}
	}
	w.expect(c.call(w.Context(), get, shelf(2), grpc.MaxCallSendMsgSize(1)), "miss ResourceExhausted")
}

func TestARequestThatCannotBeEncodedGetsGRPCsOwnError(t *testing.T) {
	w := world{T: t, onClient: true}
	w.expect(w.start(numbered, grpccache.Method(get).Public()).get(&testpb.Query{Locale: "\xff"}), "bypass Internal")
}

func TestACancelledCallFailsEvenIfItWouldHit(t *testing.T) {
	w := world{T: t, onClient: true}
	c := w.start(numbered, grpccache.Method(get).Public())
	w.expect(c.get(shelf(1)), "miss 1")
	ctx, cancel := context.WithCancel(w.Context())
	cancel()
	if r := c.call(ctx, get, shelf(1)); status.Code(r.err) != codes.Canceled {
		t.Errorf("got %v", r)
	}
}

func TestTheContextCanBypassOrReload(t *testing.T) {
	w := world{T: t, onClient: true}
	c := w.start(numbered, grpccache.KeyedMethod(get, shelfKey).Public())
	w.expect(c.get(shelf(1)), "miss 1")
	w.expect(c.call(decorate.Bypass(w.Context()), get, shelf(1)), "miss 2")
	w.expect(c.get(shelf(1)), "hit 1")
	w.expect(c.call(decorate.Reload(w.Context()), get, shelf(1)), "miss 3")
	w.expect(c.get(shelf(1)), "hit 3")
}
