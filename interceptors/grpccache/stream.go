package grpccache

import (
	"context"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
)

// readableStream is grpc-go's own server stream, which can tell what has been set on it. Leaving it in the
// context matters: grpc.SetSendCompressor and grpc.ClientSupportedCompressors fail on any other.
type readableStream interface {
	Context() context.Context
	Header() (metadata.MD, error)
	Trailer() metadata.MD
}

// handleOn runs the handler on its caller's stream, and takes what that gains meanwhile. What outer interceptors
// have set is theirs, and may be about the caller.
func handleOn(ctx context.Context, stream readableStream, request proto.Message, handler grpc.UnaryHandler) *outcome {
	headerBefore, errBefore := stream.Header()
	trailerBefore := stream.Trailer()
	o := &outcome{delivered: true}
	o.message, o.err = handler(ctx, request)
	headerAfter, errAfter := stream.Header()
	o.header, o.trailer = added(headerBefore, headerAfter), added(trailerBefore, stream.Trailer())
	// A stream that has ended drops what is set on it.
	o.partial = errBefore != nil || errAfter != nil || stream.Context().Err() != nil
	return o
}

// added relies on a stream only ever appending values. It changes after.
func added(before, after metadata.MD) metadata.MD {
	for key, old := range before {
		if len(after[key]) > len(old) {
			after[key] = after[key][len(old):]
		} else {
			delete(after, key)
		}
	}
	return after
}

// handleRecorded runs the handler on a stream of its own, where the caller's cannot be read or may end first.
func handleRecorded(ctx context.Context, fullMethod string, request proto.Message, handler grpc.UnaryHandler) *outcome {
	r, o := &recorder{fullMethod: fullMethod}, &outcome{}
	o.message, o.err = handler(grpc.NewContextWithServerTransportStream(ctx, r), request)
	r.mu.Lock()
	defer r.mu.Unlock()
	o.header, o.trailer = r.header, r.trailer
	return o
}

// recorder is a [grpc.ServerTransportStream] that sends nothing.
type recorder struct {
	fullMethod string

	mu              sync.Mutex
	header, trailer metadata.MD
}

func (r *recorder) Method() string { return r.fullMethod }

func (r *recorder) SetHeader(md metadata.MD) error { return r.add(&r.header, md) }

func (r *recorder) SendHeader(md metadata.MD) error { return r.add(&r.header, md) }

func (r *recorder) SetTrailer(md metadata.MD) error { return r.add(&r.trailer, md) }

func (r *recorder) add(to *metadata.MD, md metadata.MD) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	*to = metadata.Join(*to, md)
	return nil
}
