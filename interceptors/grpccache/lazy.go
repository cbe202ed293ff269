package grpccache

import (
	"encoding/json"
	"fmt"
	"sync/atomic"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/runtime/protoiface"
)

// lazyMessage is one caller's reply under an Encoded rule. Marshaling it copies the stored bytes. Any look at its
// fields decodes them into a message of the caller's own, which is the reply from then on, as it may have been changed.
//
// A generated message with the bytes as its unknown fields would be as fast. But it would look empty: a JSON codec
// would send nothing, and an interceptor that clears a field would not keep that field from being sent.
type lazyMessage struct {
	// An encoder that walks Go structs would find no exported field, and send an empty reply. This makes it fail.
	NeedsProtobufCodec needsProtobufCodec

	kind protoreflect.MessageType
	// data is shared with the cache.
	data    []byte
	decoded atomic.Pointer[proto.Message]
}

type needsProtobufCodec func()

func alreadyDecoded(message proto.Message) *lazyMessage {
	l := &lazyMessage{}
	l.decoded.Store(&message)
	return l
}

// message may be called concurrently, as any message may be read.
func (l *lazyMessage) message() proto.Message {
	if l.decoded.Load() == nil {
		message := l.kind.New().Interface()
		if err := proto.Unmarshal(l.data, message); err != nil { // only what has been decoded before is stored
			panic(fmt.Errorf("grpccache: the stored reply cannot be decoded: %w", err))
		}
		l.decoded.CompareAndSwap(nil, &message)
	}
	return *l.decoded.Load()
}

func (l *lazyMessage) ProtoReflect() protoreflect.Message {
	if l.decoded.Load() != nil {
		return l.message().ProtoReflect()
	}
	return (*lazyReflection)(l)
}

func (l *lazyMessage) String() string { return fmt.Sprint(l.message()) }

func (l *lazyMessage) MarshalJSON() ([]byte, error) { return json.Marshal(l.message()) }

// lazyReflection is the [protoreflect.Message] of a lazyMessage that had not been decoded when it was asked for one.
type lazyReflection lazyMessage

// ProtoMethods gives protobuf its shortcuts. Without them it uses the other methods.
func (r *lazyReflection) ProtoMethods() *protoiface.Methods {
	if r.decoded.Load() != nil {
		return nil
	}
	return &copyingMethods
}

// copyingMethods is never changed.
var copyingMethods = protoiface.Methods{
	Flags: protoiface.SupportMarshalDeterministic,
	Size: func(in protoiface.SizeInput) protoiface.SizeOutput {
		return protoiface.SizeOutput{Size: len(in.Message.(*lazyReflection).data)}
	},
	Marshal: func(in protoiface.MarshalInput) (protoiface.MarshalOutput, error) {
		return protoiface.MarshalOutput{Buf: append(in.Buf, in.Message.(*lazyReflection).data...)}, nil
	},
	// A message that lacks a required field is not stored.
	CheckInitialized: func(protoiface.CheckInitializedInput) (protoiface.CheckInitializedOutput, error) {
		return protoiface.CheckInitializedOutput{}, nil
	},
}

func (r *lazyReflection) Descriptor() protoreflect.MessageDescriptor { return r.kind.Descriptor() }
func (r *lazyReflection) Type() protoreflect.MessageType             { return r.kind }
func (r *lazyReflection) New() protoreflect.Message                  { return r.kind.New() }
func (r *lazyReflection) IsValid() bool                              { return true }

// The remaining methods decode the message.

func (r *lazyReflection) Interface() proto.Message     { return (*lazyMessage)(r).message() }
func (r *lazyReflection) fields() protoreflect.Message { return r.Interface().ProtoReflect() }

type fieldDesc = protoreflect.FieldDescriptor

func (r *lazyReflection) Range(f func(fieldDesc, protoreflect.Value) bool) { r.fields().Range(f) }
func (r *lazyReflection) Has(f fieldDesc) bool                             { return r.fields().Has(f) }
func (r *lazyReflection) Clear(f fieldDesc)                                { r.fields().Clear(f) }
func (r *lazyReflection) Get(f fieldDesc) protoreflect.Value               { return r.fields().Get(f) }
func (r *lazyReflection) Set(f fieldDesc, v protoreflect.Value)            { r.fields().Set(f, v) }
func (r *lazyReflection) Mutable(f fieldDesc) protoreflect.Value           { return r.fields().Mutable(f) }
func (r *lazyReflection) NewField(f fieldDesc) protoreflect.Value          { return r.fields().NewField(f) }
func (r *lazyReflection) GetUnknown() protoreflect.RawFields               { return r.fields().GetUnknown() }
func (r *lazyReflection) SetUnknown(raw protoreflect.RawFields)            { r.fields().SetUnknown(raw) }

func (r *lazyReflection) WhichOneof(o protoreflect.OneofDescriptor) fieldDesc {
	return r.fields().WhichOneof(o)
}
