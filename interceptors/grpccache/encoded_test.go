package grpccache_test

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/grpccache/internal/testpb"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func rich(context.Context, *testpb.Query) (*testpb.Answer, error) { return richAnswer(), nil }

func (w world) expectAnswer(got result, verdict string, want *testpb.Answer) {
	w.Helper()
	w.expectValues(got.trailer, grpccache.StatusTrailer, verdict)
	if got.err != nil || !proto.Equal(got.answer, want) {
		w.Errorf("a %s gave %v (%v), want %v", verdict, got.answer, got.err, want)
	}
}

// afterwards is an outer interceptor that gives each reply to use.
func afterwards(use func(ctx context.Context, reply proto.Message)) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		reply, err := next(ctx, req)
		if err == nil {
			use(ctx, reply.(proto.Message))
		}
		return reply, err
	}
}

func TestEveryCallerGetsTheWholeReply(t *testing.T) {
	everywhere(t, func(w world) {
		var now clock
		g := newGate()
		c := w.connect(w.newCache(decorate.WithClock(&now)), &library{handle: func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
			if runOf(ctx) > 1 {
				return nil, status.Error(codes.Unavailable, "")
			}
			g.hold(ctx)
			return rich(ctx, q)
		}}, grpccache.Method(get, decorate.StaleOnFailure(pastTTL*10)).Public())
		call := func(int) result { return c.get(shelf(1)) }
		results := w.crowd(g, 4, call)
		w.expectAnswer(results[0], "miss", richAnswer())
		for _, r := range results[1:] {
			w.expectAnswer(r, "hit", richAnswer())
			r.answer.Data[0]++
		}
		w.expectAnswer(call(0), "hit", richAnswer())
		w.expectAnswer(c.call(w.Context(), get, shelf(1), grpc.UseCompressor(gzip.Name)), "hit", richAnswer())
		now.advance(pastTTL)
		w.expectAnswer(call(0), "stale", richAnswer())
	})
}

func TestProcessesWithAndWithoutEncodedShareEntries(t *testing.T) {
	overRedis(t, func(w world) {
		l := &library{handle: func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
			if q.GetShelf() == 2 {
				return &testpb.Answer{Text: "zero", Score: math.Copysign(0, -1)}, nil
			}
			return rich(ctx, q)
		}}
		rule, cache := grpccache.KeyedMethod(get, shelfKey).Public(), w.newCache()
		writer := w.connect(cache, l, rule)
		w.encoded = !w.encoded
		reader := w.connect(w.newCache(), l, rule)

		w.expectAnswer(writer.get(shelf(1)), "miss", richAnswer())
		w.expectAnswer(reader.get(shelf(1)), "hit", richAnswer())
		w.must(cache.Invalidate(w.Context(), shelfKey.Partition(1)))
		redistest.Eventually(w, "the invalidation arrives", func() bool { return reader.get(shelf(1)).String() == "miss rich" })

		// A process that copies messages would lose the sign.
		w.expect(writer.get(shelf(2)), "miss zero")
		w.expect(reader.get(shelf(2)), "miss zero")
	})
}

func TestAnEncodedReplyIsChangedForItsOwnCallerAlone(t *testing.T) {
	fields := (&testpb.Answer{}).ProtoReflect().Descriptor().Fields()
	text, data, related := fields.ByName("text"), fields.ByName("data"), fields.ByName("related")
	for name, change := range map[string]func(proto.Message){
		"Clear": func(m proto.Message) { m.ProtoReflect().Clear(text) },
		"Set":   func(m proto.Message) { m.ProtoReflect().Set(text, protoreflect.ValueOfString("new")) },
		"Get":   func(m proto.Message) { m.ProtoReflect().Get(data).Bytes()[0]++ },
		"Mutable": func(m proto.Message) {
			m.ProtoReflect().Mutable(related).Map().Clear(protoreflect.ValueOfString("a").MapKey())
		},
		"NewField":   func(m proto.Message) { r := m.ProtoReflect(); r.Set(related, r.NewField(related)) },
		"GetUnknown": func(m proto.Message) { m.ProtoReflect().GetUnknown()[2]++ },
		"SetUnknown": func(m proto.Message) { m.ProtoReflect().SetUnknown(nil) },
		"Interface":  func(m proto.Message) { m.ProtoReflect().Interface().(*testpb.Answer).Related["a"].Text = "new" },
		"Merge":      func(m proto.Message) { proto.Merge(m, &testpb.Answer{Score: 1}) },
		"Reset":      proto.Reset,
		"Unmarshal":  func(m proto.Message) { _ = proto.Unmarshal([]byte("\x0a\x01x"), m) },
		"Marshal":    func(m proto.Message) { encoded, _ := proto.Marshal(m); clear(encoded) },
		"Clone":      func(m proto.Message) { proto.Clone(m).(*testpb.Answer).Data[0]++ },
		"WhichOneof": func(m proto.Message) { r := m.ProtoReflect(); r.Clear(r.WhichOneof(r.Descriptor().Oneofs().Get(0))) },
		"Range": func(m proto.Message) {
			r := m.ProtoReflect()
			r.Range(func(f protoreflect.FieldDescriptor, _ protoreflect.Value) bool { r.Clear(f); return true })
		},
		"Size after a change": func(m proto.Message) {
			r := m.ProtoReflect()
			r.Clear(text)
			r.Set(text, protoreflect.ValueOfString(fmt.Sprint(proto.Size(reflected{r}))))
		},
	} {
		t.Run(name, func(t *testing.T) {
			w, changed := world{T: t, encoded: true}, richAnswer()
			change(changed)
			c := w.behind(afterwards(func(ctx context.Context, reply proto.Message) {
				if userOf(ctx) == "ann" {
					change(reply)
				}
			}), rich)
			w.expectAnswer(c.get(shelf(1), "user", "ann"), "miss", changed)
			w.expectAnswer(c.get(shelf(1), "user", "ann"), "hit", changed)
			w.expectAnswer(c.get(shelf(1), "user", "bob"), "hit", richAnswer())
		})
	}
}

// reflected is a message whose reflection was asked for earlier.
type reflected struct{ message protoreflect.Message }

func (r reflected) ProtoReflect() protoreflect.Message { return r.message }

func TestAnEncodedReplyCanBeReadConcurrently(t *testing.T) {
	w, want := world{T: t, encoded: true}, richAnswer()
	c := w.behind(afterwards(func(_ context.Context, reply proto.Message) {
		var readers sync.WaitGroup
		for name, agrees := range map[string]func() bool{
			"Equal":  func() bool { return proto.Equal(reply, want) && proto.Equal(want, reply) },
			"Size":   func() bool { return proto.Size(reply) == proto.Size(want) },
			"Format": func() bool { return protojson.Format(reply) == protojson.Format(want) },
			"String": func() bool { return fmt.Sprint(reply) == fmt.Sprint(want) },
			"Has":    func() bool { r := reply.ProtoReflect(); return r.Has(r.Descriptor().Fields().Get(0)) },
			"Type":   func() bool { return reply.ProtoReflect().Type() == want.ProtoReflect().Type() },
		} {
			readers.Go(func() {
				if !agrees() {
					t.Errorf("%s differs from that of the handler's message", name)
				}
			})
		}
		readers.Wait()
	}), rich)
	w.expectAnswer(c.get(shelf(1)), "miss", want)
	for range 20 {
		w.expectAnswer(c.get(shelf(1)), "hit", want)
	}
}

func TestMarshalingAnEncodedHitDecodesNothing(t *testing.T) {
	w, replies := world{T: t, encoded: true}, make(chan proto.Message, 3)
	c := w.behind(afterwards(func(_ context.Context, reply proto.Message) { replies <- reply }), rich)
	w.expect(c.get(shelf(1)), "miss rich")
	w.expect(c.get(shelf(1)), "hit rich")
	<-replies
	// The shortcuts of a generated message include one for Unmarshal.
	if methods := (<-replies).ProtoReflect().ProtoMethods(); methods == nil || methods.Unmarshal != nil {
		t.Error("sending the reply decoded it")
	}
}

func TestAMissHasTheTypeOfAnEncodedHit(t *testing.T) {
	w, types := world{T: t, encoded: true}, make(chan string, 3)
	c := w.behind(afterwards(func(_ context.Context, reply proto.Message) { types <- fmt.Sprintf("%T", reply) }), numbered)
	w.expect(c.get(shelf(1)), "miss 1")
	w.expect(c.get(shelf(1)), "hit 1")
	w.expect(c.get(shelf(1), "cookie", "1"), "bypass 2")
	if miss, hit, bypass := <-types, <-types, <-types; miss != hit || bypass != hit {
		t.Errorf("a miss is a %s, a hit a %s and a bypass a %s", miss, hit, bypass)
	}
}

func TestACallerInTheProcessGetsTheGeneratedType(t *testing.T) {
	w := world{T: t}
	cached, err := grpccache.UnaryServerInterceptor(w.newCache(), grpccache.Method(get).Encoded())
	w.must(err)
	l := &library{handle: rich}
	direct := func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
		reply, err := cached(ctx, q, &grpc.UnaryServerInfo{FullMethod: get}, func(ctx context.Context, _ any) (any, error) { return l.Get(ctx, q) })
		answer, _ := reply.(*testpb.Answer)
		return answer, err
	}
	for range 3 {
		answer, err := direct(w.Context(), shelf(1))
		if err != nil || !proto.Equal(answer, richAnswer()) || l.runs.Load() != 1 {
			t.Fatalf("got %v, %v after %d runs", answer, err, l.runs.Load())
		}
		answer.Data[0]++
	}
	// The context now has a real stream, which is another method's.
	w.expectAnswer(w.dial(w.listen(&library{handle: direct})).call(w.Context(), find, shelf(1)), "hit", richAnswer())
}

// codec is a gRPC codec that is made of two functions.
type codec struct {
	name      string
	marshal   func(any) ([]byte, error)
	unmarshal func([]byte, any) error
}

func (c codec) Name() string                       { return c.name }
func (c codec) Marshal(v any) ([]byte, error)      { return c.marshal(v) }
func (c codec) Unmarshal(data []byte, v any) error { return c.unmarshal(data, v) }

func TestAnotherCodecSendsAnEncodedReplyWholeOrFails(t *testing.T) {
	want := &testpb.Answer{Text: "plain", Score: 2}
	generatedOnly := func(v any) ([]byte, error) {
		if answer, ok := v.(*testpb.Answer); ok {
			return proto.Marshal(answer)
		}
		return nil, fmt.Errorf("cannot marshal a %T", v)
	}
	binary := func(data []byte, v any) error { return proto.Unmarshal(data, v.(proto.Message)) }
	for name, tc := range map[string]struct {
		codec codec
		// refusal is part of the error, if the codec answers a client that has asked for protobuf.
		refusal string
	}{
		"protojson": {codec: codec{
			marshal:   func(v any) ([]byte, error) { return protojson.Marshal(v.(proto.Message)) },
			unmarshal: func(data []byte, v any) error { return protojson.Unmarshal(data, v.(proto.Message)) },
		}},
		"json":      {codec: codec{marshal: json.Marshal, unmarshal: json.Unmarshal}},
		"generated": {codec{marshal: generatedOnly, unmarshal: binary}, "cannot marshal"},
	} {
		for _, subtype := range []string{"other", "proto"} {
			t.Run(name+"/"+subtype, func(t *testing.T) {
				w, server := world{T: t, encoded: true}, tc.codec
				server.name = subtype
				var client encoding.Codec = server
				if name == "generated" {
					client = codec{subtype, func(v any) ([]byte, error) { return proto.Marshal(v.(proto.Message)) }, binary}
				}
				l := &library{handle: func(context.Context, *testpb.Query) (*testpb.Answer, error) { return proto.CloneOf(want), nil }}
				c := w.dial(w.listen(l, grpc.ForceServerCodec(server), w.serverInterceptor(w.newCache(), grpccache.Method(get))))
				for _, verdict := range []string{"miss", "hit"} {
					if r := c.call(w.Context(), get, shelf(1), grpc.ForceCodec(client)); subtype == "proto" && tc.refusal != "" {
						w.expectError(r.err, tc.refusal)
					} else {
						w.expectAnswer(r, verdict, want)
					}
				}
			})
		}
	}
}

func TestAnEncoderOfStructsRefusesAnEncodedReply(t *testing.T) {
	w := world{T: t, encoded: true}
	c := w.behind(afterwards(func(_ context.Context, reply proto.Message) {
		_, err := xml.Marshal(reply)
		w.expectError(err, "needsProtobufCodec")
		w.expectError(gob.NewEncoder(&bytes.Buffer{}).Encode(reply), "no exported fields")
	}), numbered)
	w.expect(c.get(shelf(1)), "miss 1")
	w.expect(c.get(shelf(1)), "hit 1")
}

// sentPayloads is a stats handler.
type sentPayloads chan *stats.OutPayload

func (sentPayloads) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context   { return ctx }
func (sentPayloads) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return ctx }
func (sentPayloads) HandleConn(context.Context, stats.ConnStats)                       {}

func (s sentPayloads) HandleRPC(_ context.Context, event stats.RPCStats) {
	if payload, ok := event.(*stats.OutPayload); ok {
		s <- payload
	}
}

func TestAStatsHandlerSeesAnEncodedReply(t *testing.T) {
	w, sent := world{T: t, encoded: true}, make(sentPayloads, 1)
	c := w.dial(w.listen(&library{handle: rich}, grpc.StatsHandler(sent), w.serverInterceptor(w.newCache(), grpccache.Method(get))))
	for _, verdict := range []string{"miss", "hit"} {
		w.expectAnswer(c.get(shelf(1)), verdict, richAnswer())
		if p := <-sent; p.Length != proto.Size(richAnswer()) || !proto.Equal(p.Payload.(proto.Message), richAnswer()) {
			t.Errorf("a %s was reported as %d bytes: %v", verdict, p.Length, p.Payload)
		}
	}
}

func TestBytesThatDoNotDecodeAreNotStored(t *testing.T) {
	w := world{T: t, encoded: true}
	l := &library{handle: func(context.Context, *testpb.Query) (*testpb.Answer, error) {
		answer := &testpb.Answer{}
		answer.ProtoReflect().SetUnknown([]byte("\x0a\x05x"))
		return answer, nil
	}}
	c := w.connect(w.newCache(), l, grpccache.Method(get))
	for range 2 {
		w.expectError(c.get(shelf(1)).err, "failed to unmarshal")
	}
	if runs := l.runs.Load(); runs != 2 {
		t.Errorf("the handler ran %d times", runs)
	}
}

func TestAnEncodedReplyIsMeasuredByItsBytes(t *testing.T) {
	answer := &testpb.Answer{Text: "many", Related: map[string]*testpb.Answer{}}
	for i := range 100 {
		answer.Related[fmt.Sprint(i)] = &testpb.Answer{Text: strings.Repeat("x", 20)}
	}
	handle := func(context.Context, *testpb.Query) (*testpb.Answer, error) { return answer, nil }
	w, size := world{T: t, encoded: true}, proto.Size(answer)
	for limit, want := range map[int]string{size: "miss many", size + 256: "hit many"} {
		c := w.start(handle, grpccache.Method(get, decorate.MaxValueSize(limit)))
		w.expect(c.get(shelf(1)), "miss many")
		w.expect(c.get(shelf(1)), want)
	}
}
