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

// cacheStatus is a value of StatusTrailer. It is a trailer because a handler may have sent its header before the
// status is known, and because gRPC does not retry a call that has received a header.
type cacheStatus string

const (
	hit    cacheStatus = "hit"
	stale  cacheStatus = "stale"
	miss   cacheStatus = "miss"
	bypass cacheStatus = "bypass"
)

// withStatus returns a copy of trailer that ends with v.
func withStatus(trailer metadata.MD, v cacheStatus) metadata.MD {
	trailer = trailer.Copy()
	trailer[StatusTrailer] = append(trailer[StatusTrailer], string(v))
	return trailer
}
