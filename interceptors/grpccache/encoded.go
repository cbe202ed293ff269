package grpccache

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"
)

// Encoded keeps replies in memory as protobuf's bytes, which take less room than messages. A server sends them as
// they are, so a hit neither copies nor marshals a message. A client decodes them into its caller's. Redis holds the
// same with or without it.
//
// A server's outer interceptors, stats handlers and codec then get a [proto.Message] that is not of the generated
// type, on a miss too. They can read and change it through protobuf's reflection, and its ProtoReflect().Interface()
// is the generated message. Code that checks or redacts a reply after a type assertion or a type switch must use
// that, or it will not match.
func (r Rule) Encoded() Rule {
	r.encoded = true
	return r
}

// pack returns what an Encoded rule stores for a message: one with no fields but unknown ones, which are the bytes.
// It is measured and written to Redis as any message is, so reply needs no further field, which would change the
// fingerprint of the stored form.
func pack(message proto.Message) (proto.Message, error) {
	data, err := proto.MarshalOptions{Deterministic: true}.Marshal(message)
	if err != nil {
		return nil, err
	}
	packed := &emptypb.Empty{}
	packed.ProtoReflect().SetUnknown(data)
	return packed, nil
}

// packedBytes returns the cache's own bytes, which must not be changed or handed out.
func packedBytes(packed proto.Message) []byte { return packed.ProtoReflect().GetUnknown() }

func unpack(packed, into proto.Message) error {
	if err := proto.Unmarshal(packedBytes(packed), into); err != nil {
		return status.Errorf(codes.Internal, "grpccache: the stored reply cannot be decoded: %v", err)
	}
	return nil
}

// storedMessage returns what a server answers with, for the message of a stored reply.
func (m *method) storedMessage(ctx context.Context, fullMethod string, stored proto.Message) (proto.Message, error) {
	if !m.encoded {
		return stored, nil
	}
	if sendsProtobuf(ctx, fullMethod) {
		return &lazyMessage{kind: m.output, data: packedBytes(stored)}, nil
	}
	message := m.output.New().Interface()
	if err := unpack(stored, message); err != nil {
		return nil, err
	}
	return message, nil
}

// ownMessage returns what a server answers with, for a handler's own reply. It has the type that a hit would have, so
// that an interceptor or a codec that needs the generated type fails its first test, and not only once there are hits.
func (m *method) ownMessage(ctx context.Context, fullMethod string, own any) any {
	if m.encoded && sendsProtobuf(ctx, fullMethod) {
		if message, ok := asMessage(own, m.desc.Output()); ok {
			return alreadyDecoded(message)
		}
	}
	return own
}

// sendsProtobuf reports whether the reply goes to grpc-go's own stream, for a client that has asked for protobuf.
// Any other caller may be in this process, and expect the generated type.
func sendsProtobuf(ctx context.Context, fullMethod string) bool {
	stream, ok := grpc.ServerTransportStreamFromContext(ctx).(interface {
		Method() string
		ContentSubtype() string
	})
	return ok && stream.Method() == fullMethod && (stream.ContentSubtype() == "" || stream.ContentSubtype() == "proto")
}
