package grpccache

import (
	"slices"
	"strings"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// reply is what a family stores. Only its message is handed out, from a copy that Clone has made.
type reply struct {
	// Exactly one of message and status is set. Under an Encoded rule, message is one that pack has made.
	message         proto.Message
	status          *spb.Status
	header, trailer metadata.MD
}

// Clone is how decorate copies r for each caller.
func (r *reply) Clone() *reply {
	c := *r
	c.message = proto.Clone(r.message)
	return &c
}

// outcome is how a call ended, and belongs to that call's caller.
type outcome struct {
	message         any
	err             error
	header, trailer metadata.MD
	// peer is the server that a client reached, if any.
	peer *peer.Peer
	// delivered says that the handler has already put header and trailer on the caller's stream.
	delivered bool
	// partial says that some of header and trailer may be missing.
	partial bool
}

// keep returns a copy of o for other callers, or nil if they may not have it.
func (m *method) keep(o *outcome) *reply {
	r := &reply{header: storedMetadata(o.header), trailer: storedMetadata(o.trailer)}
	if o.partial || !m.mayShare(r.header) || !m.mayShare(r.trailer) {
		return nil
	}
	if o.err != nil {
		st, ok := status.FromError(o.err)
		if !ok || !m.stores(st.Code()) {
			return nil
		}
		r.status = st.Proto()
		return r
	}
	message, ok := asMessage(o.message, m.desc.Output())
	if !ok {
		return nil
	}
	// A message that cannot be sent would fail every hit, and Clone drops a float field that is -0.
	r.message = proto.Clone(message)
	if encoded, err := proto.Marshal(r.message); err != nil || len(encoded) != proto.Size(message) {
		return nil
	}
	if m.encoded {
		// A lazyMessage has no way to report that its bytes do not decode.
		var err error
		if r.message, err = pack(r.message); err != nil || unpack(r.message, m.output.New().Interface()) != nil {
			return nil
		}
	}
	return r
}

func (m *method) stores(code codes.Code) bool {
	return code != codes.OK && slices.Contains(m.codes, code)
}

// usable reports whether r may answer a call. A process with other rules may have stored it, and it is nil if
// another call's outcome was not for sharing.
func (m *method) usable(r *reply) bool {
	return r != nil && (r.status == nil || m.stores(codes.Code(r.status.GetCode()))) &&
		m.mayShare(r.header) && m.mayShare(r.trailer)
}

// mayShare reports whether a reply's header or trailer lets other calls have it. No reply can be validated, so
// no-cache and a lifetime of zero forbid that as no-store does.
func (m *method) mayShare(md metadata.MD) bool {
	if len(md) == 0 {
		return true
	}
	control := field.ParseControl(md["cache-control"])
	lifetime := control.MaxAge
	if control.SMaxAge.Given {
		lifetime = control.SMaxAge
	}
	return !m.credentials.in(md) && !control.ForbidsReuse() && (!lifetime.Given || lifetime.Value > 0)
}

func (r *reply) err() error {
	if r.status == nil {
		return nil
	}
	return status.ErrorProto(r.status) // it copies
}

// storedMetadata copies md, less the status of a cache further on, which was true of one call only.
func storedMetadata(md metadata.MD) metadata.MD {
	var stored metadata.MD
	for key, values := range md {
		key = strings.ToLower(key)
		if key != StatusTrailer && len(values) > 0 {
			if stored == nil {
				stored = metadata.MD{}
			}
			stored[key] = append(stored[key], values...)
		}
	}
	return stored
}
