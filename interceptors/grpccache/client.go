package grpccache

import (
	"context"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/protobuf/proto"

	"github.com/cachewrap/cachewrap/decorate"
)

// UnaryClientInterceptor is [UnaryServerInterceptor] for a client. It may serve several connections: a
// connection's target is part of the key.
//
// Every [Rule] must be public or scoped. gRPC adds a connection's certificate and per-RPC credentials after
// interceptors have run, so none can tell that a call is anonymous.
func UnaryClientInterceptor(cache *decorate.Cache, opts ...Option) (grpc.UnaryClientInterceptor, error) {
	r, err := newRoutes(cache, clientSide, opts)
	if err != nil {
		return nil, err
	}
	return r.invoke, nil
}

func (r *routes) invoke(ctx context.Context, fullMethod string, req, out any, cc *grpc.ClientConn, invoker grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	if m := r.reads[fullMethod]; m != nil {
		return m.invoke(ctx, req, out, &clientCall{fullMethod: fullMethod, cc: cc, invoker: invoker, options: sortOptions(opts)})
	}
	call := func(ctx context.Context) error { return invoker(ctx, fullMethod, req, out, cc, opts...) }
	if w, ok := r.writes[fullMethod]; ok {
		return w.around(ctx, r.cache, req, call)
	}
	return call(ctx)
}

func (m *method) invoke(ctx context.Context, req, out any, c *clientCall) error {
	id, cacheable := m.identifyOutgoing(ctx, req, c)
	into, known := asMessage(out, m.desc.Output())
	if !cacheable || !known {
		return c.options.finish(c.send(ctx, req, out), bypass)
	}
	outType := into.ProtoReflect().Type()
	a := m.answer(ctx, id, req.(proto.Message), metadata.ValueFromOutgoingContext, func(ctx context.Context, request proto.Message, detached bool) *outcome {
		if detached {
			return c.send(ctx, request, outType.New().Interface())
		}
		return c.send(ctx, request, out)
	})
	o := a.own
	if a.stored != nil {
		o = &outcome{message: a.stored.message, err: a.stored.err(), header: a.stored.header, trailer: a.stored.trailer}
	}
	switch {
	case o.err != nil || o.message == out:
	case m.encoded && a.stored != nil:
		o.err = unpack(a.stored.message, into)
	default:
		proto.Reset(into)
		proto.Merge(into, o.message.(proto.Message))
	}
	return c.options.finish(o, a.cacheStatus)
}

// identifyOutgoing reports whether the call may be cached, and as what.
func (m *method) identifyOutgoing(ctx context.Context, req any, c *clientCall) (identity, bool) {
	if c.cc == nil || ctx.Err() != nil { // gRPC fails a call whose context has ended
		return identity{}, false
	}
	return m.identify(ctx, req, destination{c.cc.CanonicalTarget(), c.options.authority}, metadata.ValueFromOutgoingContext)
}

// clientCall is what it takes to reach the server.
type clientCall struct {
	fullMethod string
	cc         *grpc.ClientConn
	invoker    grpc.UnaryInvoker
	options    callOptions
}

func (c *clientCall) send(ctx context.Context, req, out any) *outcome {
	o := &outcome{message: out, peer: &peer.Peer{}}
	o.err = c.invoker(ctx, c.fullMethod, req, out, c.cc,
		append(slices.Clip(c.options.inputs), grpc.Header(&o.header), grpc.Trailer(&o.trailer), grpc.Peer(o.peer))...)
	return o
}
