package grpccache

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// Write has each call of a unary method invalidate what refs gives for its request, before its caller gets the
// reply. It follows [decorate.WrapWrite]: refs runs first, and the invalidation is made even if the call fails.
//
// A bad ref fails the call with [codes.Internal] before it runs. So does a closed Cache, after it has run. An
// invalidation that is pending does not.
func Write[Req proto.Message](fullMethod string, refs func(context.Context, Req) []keys.Ref) Option {
	w := write{fullMethod: fullMethod}
	w.check = func(desc protoreflect.MethodDescriptor) error {
		if refs == nil {
			return errors.New("the function given to Write is nil")
		}
		return checkRequestType[Req](desc)
	}
	w.around = func(ctx context.Context, cache *decorate.Cache, req any, call func(context.Context) error) error {
		request, ok := req.(Req)
		if !ok {
			return status.Errorf(codes.Internal, "grpccache: %s was not called: its Write does not take a %T", fullMethod, req)
		}
		var callErr error // kept apart, so that its status is not wrapped
		err := decorate.WrapExec(cache, func(ctx context.Context, _ Req) error {
			callErr = call(ctx)
			return nil
		}, refs)(ctx, request)
		if callErr != nil || err == nil {
			return callErr
		}
		return status.Errorf(codes.Internal, "grpccache: %s cannot invalidate: %v", fullMethod, err)
	}
	return optionFunc(func(c *config) { c.writes = append(c.writes, w) })
}

// write is a method that invalidates, whatever its request type.
type write struct {
	fullMethod string
	check      func(protoreflect.MethodDescriptor) error
	around     func(ctx context.Context, cache *decorate.Cache, req any, call func(context.Context) error) error
}
