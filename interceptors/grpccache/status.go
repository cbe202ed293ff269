package grpccache

import "google.golang.org/grpc/metadata"

// StatusTrailer is the key of the trailer that says how a call of a cached method was answered:
//
//   - "hit": by a stored reply, or by another call's that was under way;
//   - "stale": by an expired reply, under decorate.StaleOnFailure or decorate.StaleOnTimeout;
//   - "miss": by the call itself;
//   - "bypass": by the call itself, because it may not be cached.
//
// A client interceptor adds its value after the server's, if the call got that far.
const StatusTrailer = "cachewrap-status"

// verdict is a value of StatusTrailer. That is no header, because a handler may have sent its header before the
// verdict is known, and because gRPC does not retry a call that has had one.
type verdict string

const (
	hit    verdict = "hit"
	stale  verdict = "stale"
	miss   verdict = "miss"
	bypass verdict = "bypass"
)

// withVerdict returns a copy of trailer that ends with v.
func withVerdict(trailer metadata.MD, v verdict) metadata.MD {
	trailer = trailer.Copy()
	trailer[StatusTrailer] = append(trailer[StatusTrailer], string(v))
	return trailer
}
