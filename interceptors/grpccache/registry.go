package grpccache

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// findMethod looks a unary method up in the protobuf registry. That is how a process knows the type of a reply
// before it has seen one.
func findMethod(fullMethod string) (protoreflect.MethodDescriptor, error) {
	path, rooted := strings.CutPrefix(fullMethod, "/")
	serviceName, name, split := strings.Cut(path, "/")
	if !rooted || !split {
		return nil, errors.New(`the name must have the form "/package.Service/Method"`)
	}
	found, _ := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(serviceName))
	service, ok := found.(protoreflect.ServiceDescriptor)
	if !ok {
		return nil, fmt.Errorf("there is no service %q; check the name, and import its generated package", serviceName)
	}
	switch desc := service.Methods().ByName(protoreflect.Name(name)); {
	case desc == nil:
		return nil, fmt.Errorf("%s has no method %q", serviceName, name)
	case streams(desc):
		return nil, errors.New("it is a stream, and only unary methods are intercepted")
	default:
		return desc, nil
	}
}

// readOnlyMethods returns the unary methods that are marked NO_SIDE_EFFECTS, by full name. IDEMPOTENT ones may write.
func readOnlyMethods() map[string]protoreflect.MethodDescriptor {
	marked := map[string]protoreflect.MethodDescriptor{}
	protoregistry.GlobalFiles.RangeFiles(func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			for j := range service.Methods().Len() {
				desc := service.Methods().Get(j)
				opts, _ := desc.Options().(*descriptorpb.MethodOptions)
				if opts.GetIdempotencyLevel() == descriptorpb.MethodOptions_NO_SIDE_EFFECTS && !streams(desc) {
					marked[fmt.Sprintf("/%s/%s", service.FullName(), desc.Name())] = desc
				}
			}
		}
		return true
	})
	return marked
}

func streams(desc protoreflect.MethodDescriptor) bool {
	return desc.IsStreamingClient() || desc.IsStreamingServer()
}

// messageType prefers the generated type.
func messageType(desc protoreflect.MessageDescriptor) protoreflect.MessageType {
	if t, err := protoregistry.GlobalTypes.FindMessageByName(desc.FullName()); err == nil {
		return t
	}
	return dynamicpb.NewMessageType(desc)
}

// asMessage returns v if it is a message, not nil, with this very descriptor.
func asMessage(v any, desc protoreflect.MessageDescriptor) (proto.Message, bool) {
	message, ok := v.(proto.Message)
	if !ok {
		return nil, false
	}
	m := message.ProtoReflect()
	return message, m.IsValid() && m.Descriptor() == desc
}

func checkRequestType[Req proto.Message](desc protoreflect.MethodDescriptor) error {
	request := messageType(desc.Input()).Zero().Interface()
	if _, ok := request.(Req); !ok {
		return fmt.Errorf("its request is %T, not %s", request, typewalk.TypeName[Req]())
	}
	return nil
}

// schemaDigest changes with the fields of a method's request or reply, at any level. Protobuf would decode
// another version's reply without complaint, and leave the fields that it lacks empty.
func schemaDigest(desc protoreflect.MethodDescriptor) string {
	seen := map[protoreflect.FullName]bool{}
	request := typewalk.AppendSchema(nil, desc.Input(), seen)
	sum := sha256.Sum256(typewalk.AppendSchema(request, desc.Output(), seen))
	return hex.EncodeToString(sum[:16])
}
