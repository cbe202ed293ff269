package grpccache

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// A runFunc makes the real call. If detached is set it is on a goroutine of its own and may outlast its caller, so
// it must touch nothing of that caller's.
type runFunc func(ctx context.Context, request proto.Message, detached bool) *outcome

// attempt is one caller's own run, as a loader. The RPC's outcome is kept here, because whatever the Family
// returns is shared with every waiter.
type attempt struct {
	method *method
	run    runFunc
	// request is the caller's, and requestCopy is for a run that may outlast the call.
	request, requestCopy proto.Message

	started atomic.Bool
	done    chan struct{}
	// outcome may be read once done is closed. It is nil after a panic.
	outcome *outcome
}

func newAttempt(m *method, request proto.Message, run runFunc) *attempt {
	return &attempt{method: m, run: run, request: request, requestCopy: proto.Clone(request), done: make(chan struct{})}
}

var errRanBefore = errors.New("grpccache: the call has run already")

// load gives nil for an outcome that is not for sharing, and an error for one that a stale reply may replace.
// That error holds nothing of the call's, as waiters and observers get it.
func (a *attempt) load(ctx context.Context, l lookup) (*reply, error) {
	if !a.started.CompareAndSwap(false, true) {
		return nil, errRanBefore
	}
	defer close(a.done)
	request := a.request
	if l.detached {
		request = a.requestCopy
	}
	o := a.run(ctx, request, l.detached)
	a.outcome = o
	if err := ctx.Err(); err != nil {
		return nil, err // a handler that was interrupted may have cut its work short
	}
	r := a.method.keep(o)
	if r == nil && failed(o.err) {
		return nil, fmt.Errorf("grpccache: the call failed with %v", status.Code(o.err))
	}
	return r, nil
}

// ended returns the outcome, if there is one yet.
func (a *attempt) ended() *outcome {
	select {
	case <-a.done:
		return a.outcome
	default:
		return nil
	}
}

// await waits for a run that has started.
func (a *attempt) await(ctx context.Context) *outcome {
	select {
	case <-ctx.Done():
		return timedOut(ctx)
	case <-a.done:
	}
	if a.outcome == nil {
		return &outcome{err: status.Error(codes.Internal, "grpccache: the call panicked")}
	}
	return a.outcome
}

// failed reports whether the service could not answer, so that a stale reply may be served. NotFound and
// PermissionDenied are answers.
func failed(err error) bool {
	switch status.Code(err) {
	case codes.Unknown, codes.Internal, codes.Unavailable, codes.DataLoss, codes.ResourceExhausted, codes.DeadlineExceeded, codes.Canceled:
		return true
	default:
		return false
	}
}
