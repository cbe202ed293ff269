package grpccache

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/decorate"
)

// method is one cached method of one interceptor. Servers and clients share its call path.
type method struct {
	Rule
	desc        protoreflect.MethodDescriptor
	output      protoreflect.MessageType
	credentials credentialSet
	replies     *decorate.Family[lookup, *reply]
	// stampOf is nil without a key.
	stampOf stampFunc
	// hitTrailer is never changed.
	hitTrailer metadata.MD
}

func newMethod(rule Rule, desc protoreflect.MethodDescriptor) *method {
	return &method{Rule: rule, desc: desc, output: messageType(desc.Output()), hitTrailer: withStatus(nil, hit)}
}

func (m *method) define(cache *decorate.Cache, on side, fullMethod string) (err error) {
	// Copy even if the Cache's default is Shared, since a server's outer interceptors may change a reply.
	opts := slices.Concat([]decorate.FamilyOption{decorate.Copied()}, m.options)
	if m.key != nil {
		if m.stampOf, err = m.key.define(cache, opts); err != nil {
			return err
		}
		opts = append(opts, decorate.CapExpiry(maxKeyedExpiry))
	}
	if on == clientSide || m.encoded { // no caller gets the stored message itself
		opts = append(opts, decorate.Shared())
	}
	replies, err := decorate.Define(cache, replyKey(familyName(on, fullMethod)), append(opts,
		decorate.Codec(codecName+"-"+schemaDigest(m.desc), encodeReply, m.decode))...)
	if err != nil {
		return err
	}
	m.replies = replies.StoreIf(func(r *reply) bool { return r != nil })
	return nil
}

func (m *method) decode(data []byte) (*reply, error) {
	r, err := decodeReply(data, m.output)
	if err == nil && m.encoded && r.message != nil {
		r.message, err = pack(r.message)
	}
	return r, err
}

// answer is a stored reply, the call's own outcome, or both if a stale reply stands in for a failure.
type answer struct {
	cacheStatus cacheStatus
	stored      *reply
	own         *outcome
}

// answer runs the call at most once. Calls share only replies that may be stored. Any other reply or error goes
// to its own caller alone.
func (m *method) answer(ctx context.Context, id identity, request proto.Message, valuesOf metadataFunc, run runFunc) answer {
	l := lookup{id: id}
	if r, ok := m.replies.GetLocalIf(ctx, l, m.usable); ok {
		return answer{cacheStatus: hit, stored: r}
	}

	own := newAttempt(m, request, run)
	caller, kept := m.callerOf(ctx, request, valuesOf), request
	if m.key != nil {
		kept = proto.Clone(request) // the handler may change both of the attempt's
	}
	l.sameCaller = func(ctx context.Context) bool { return m.callerOf(ctx, kept, valuesOf) == caller }
	traced, source := decorate.Trace(ctx)
	r, err := m.replies.Get(traced, l, own.load) // unlike GetIf, it serves stale replies
	if (err != nil || !m.usable(r)) && !own.started.Load() && !outOfTime(ctx, err) {
		r, err = m.replies.GetIf(traced, l, m.usable, func(ctx context.Context, l lookup, _ *reply, _ bool) (*reply, error) {
			return own.load(ctx, l)
		})
	}

	switch ended := own.ended(); {
	case ended != nil && !failed(ended.err):
		return answer{cacheStatus: miss, own: ended}
	case err == nil && m.usable(r) && source() == decorate.FromStale:
		return answer{cacheStatus: stale, stored: r, own: ended}
	case ended != nil && (err != nil || source() == decorate.FromLoader || !m.usable(r)):
		return answer{cacheStatus: miss, own: ended}
	case err == nil && m.usable(r):
		return answer{cacheStatus: hit, stored: r, own: ended}
	case outOfTime(ctx, err):
		return answer{cacheStatus: miss, own: timedOut(ctx)}
	case own.started.CompareAndSwap(false, true): // such as a call from within its own run
		return answer{cacheStatus: bypass, own: run(ctx, request, false)}
	default:
		return answer{cacheStatus: miss, own: own.await(ctx)}
	}
}

// outOfTime reports whether the caller has left, or the family's LoadTimeout has passed.
func outOfTime(ctx context.Context, err error) bool {
	return ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded)
}

func timedOut(ctx context.Context) *outcome {
	if err := ctx.Err(); err != nil {
		return &outcome{err: status.FromContextError(err).Err()}
	}
	return &outcome{err: status.Error(codes.DeadlineExceeded, "grpccache: the call took longer than its LoadTimeout")}
}
