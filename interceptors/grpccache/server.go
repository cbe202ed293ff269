package grpccache

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/cachewrap/cachewrap/decorate"
)

// UnaryServerInterceptor returns an interceptor that caches the methods that opts name, and passes all others
// through. It fails for a bad option, an unknown method, and where [decorate.Define] would.
//
// Put it last in the chain, after authentication and authorization: a hit skips all that comes after it. A Cache
// takes each method once for its servers, and all servers that share a namespace in Redis share their replies.
func UnaryServerInterceptor(cache *decorate.Cache, opts ...Option) (grpc.UnaryServerInterceptor, error) {
	r, err := newRoutes(cache, serverSide, opts)
	if err != nil {
		return nil, err
	}
	return r.serve, nil
}

func (r *routes) serve(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	if m := r.reads[info.FullMethod]; m != nil {
		return m.serve(ctx, req, info.FullMethod, handler)
	}
	w, ok := r.writes[info.FullMethod]
	if !ok {
		return handler(ctx, req)
	}
	var message any
	err := w.around(ctx, r.cache, req, func(ctx context.Context) (err error) {
		message, err = handler(ctx, req)
		return err
	})
	return message, err
}

func (m *method) serve(ctx context.Context, req any, fullMethod string, handler grpc.UnaryHandler) (any, error) {
	id, ok := m.identifyIncoming(ctx, req)
	if !ok {
		message, err := handler(ctx, req)
		m.sendMetadata(ctx, nil, nil, bypass)
		return m.ownMessage(ctx, fullMethod, message), err
	}
	a := m.answer(ctx, id, req.(proto.Message), metadata.ValueFromIncomingContext, func(ctx context.Context, request proto.Message, detached bool) *outcome {
		if stream, ok := grpc.ServerTransportStreamFromContext(ctx).(readableStream); ok && !detached {
			return handleOn(ctx, stream, request, handler)
		}
		return handleRecorded(ctx, fullMethod, request, handler)
	})
	if a.stored == nil {
		if a.own.delivered {
			m.sendMetadata(ctx, nil, nil, a.cacheStatus)
		} else {
			m.sendMetadata(ctx, a.own.header, a.own.trailer, a.cacheStatus)
		}
		return m.ownMessage(ctx, fullMethod, a.own.message), a.own.err
	}
	header, trailer := a.stored.header, a.stored.trailer
	if a.own != nil && a.own.delivered { // what a failed run has set cannot be taken back, and must not come twice
		header, trailer = without(header, a.own.header), without(trailer, a.own.trailer)
	}
	m.sendMetadata(ctx, header, trailer, a.cacheStatus)
	if err := a.stored.err(); err != nil {
		return nil, err
	}
	return m.storedMessage(ctx, fullMethod, a.stored.message)
}

// identifyIncoming reports whether the call may be cached, and as what.
func (m *method) identifyIncoming(ctx context.Context, req any) (identity, bool) {
	if !m.public && m.scope == nil && m.credentials.inCall(ctx) {
		return identity{}, false
	}
	return m.identify(ctx, req, destination{}, metadata.ValueFromIncomingContext)
}

// sendMetadata can fail only if the caller has left or the header has gone, and neither is a
// reason to hold back the reply.
func (m *method) sendMetadata(ctx context.Context, header, trailer metadata.MD, v cacheStatus) {
	stream := grpc.ServerTransportStreamFromContext(ctx)
	if stream == nil {
		return
	}
	if len(header) > 0 {
		_ = stream.SetHeader(header.Copy())
	}
	if _, copies := stream.(readableStream); copies && v == hit && len(trailer) == 0 {
		_ = stream.SetTrailer(m.hitTrailer) // making one is a good part of the cost of a hit
		return
	}
	_ = stream.SetTrailer(withStatus(trailer, v))
}

func without(md, other metadata.MD) metadata.MD {
	md = md.Copy()
	for key := range other {
		md.Delete(key)
	}
	return md
}
