package grpccache

import (
	"bytes"
	"context"
	"fmt"
	"testing"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/cachewrap/cachewrap/interceptors/grpccache/internal/testpb"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// Processes of other releases read these bytes. If they change, so must codecName.
func TestTheStoredFormIsFixed(t *testing.T) {
	for want, r := range map[string]*reply{
		"\x0a\x03\x0a\x01x" + "\x1a\x03\x01a1\x1a\x03\x01b2\x1a\x02\x01b" + "\x22\x03\x01t3": {
			message: &testpb.Answer{Text: "x"}, header: metadata.Pairs("b", "2", "b", "", "a", "1"), trailer: metadata.Pairs("t", "3"),
		},
		"\x12\x02\x08\x05": {status: &spb.Status{Code: 5}},
	} {
		if got, err := encodeReply(r); err != nil || string(got) != want {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
}

// If these change, a new release starts with an empty cache, and cannot share one with the old.
func TestTheDigestsAreFixed(t *testing.T) {
	desc := testpb.File_library_proto.Services().Get(0).Methods().Get(0)
	m := newMethod(Method("").Scope(func(context.Context) string { return "ann" }).Vary("a"), desc)
	id, _ := m.identify(t.Context(), &testpb.Query{Shelf: 1}, destination{"dns:///a.test", "b.test"}, func(context.Context, string) []string { return []string{"1"} })
	if got, want := fmt.Sprintf("%x %s", id, schemaDigest(desc)), "c0e79d9134ed99cad2a1f408520860e032d2ca251df6d8e6265aa9cbca8d5aab 263751b96d3114172e841ebd9cb8fb73"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// The fingerprint of stored values covers the fields of reply, so those must stay as they are too.
func TestTheFingerprintIsFixed(t *testing.T) {
	if got := values.Custom(codecName, encodeReply, nil).Fingerprint; got != 0x10da113bba382819 {
		t.Errorf("got %#x", got)
	}
}

// asEnum gives the reply's first field a new enum type.
func asEnum(name string) func(_, answer *descriptorpb.DescriptorProto) {
	return func(_, answer *descriptorpb.DescriptorProto) {
		answer.EnumType = []*descriptorpb.EnumDescriptorProto{{
			Name: &name, Value: []*descriptorpb.EnumValueDescriptorProto{{Name: new("NONE"), Number: new(int32(0))}},
		}}
		answer.Field[0].Type, answer.Field[0].TypeName = descriptorpb.FieldDescriptorProto_TYPE_ENUM.Enum(), &name
	}
}

func TestAChangedSchemaHasAnotherDigest(t *testing.T) {
	seen := map[string]string{}
	for name, change := range map[string]func(query, answer *descriptorpb.DescriptorProto){
		"none":         func(_, _ *descriptorpb.DescriptorProto) {},
		"reply name":   func(_, answer *descriptorpb.DescriptorProto) { answer.Field[0].Name = new("label") },
		"reply number": func(_, answer *descriptorpb.DescriptorProto) { answer.Field[0].Number = new(int32(20)) },
		"reply field":  func(_, answer *descriptorpb.DescriptorProto) { answer.Field = answer.Field[1:] },
		"request name": func(query, _ *descriptorpb.DescriptorProto) { query.Field[0].Name = new("rack") },
		"out of a oneof": func(query, _ *descriptorpb.DescriptorProto) {
			query.OneofDecl = append(query.OneofDecl, &descriptorpb.OneofDescriptorProto{Name: new("also")})
			query.Field[3].OneofIndex = new(int32(1))
		},
		"one enum":     asEnum("Colour"),
		"another enum": asEnum("Size"),
		"kind in a map": func(query, _ *descriptorpb.DescriptorProto) {
			query.NestedType[0].Field[1].Type = descriptorpb.FieldDescriptorProto_TYPE_BYTES.Enum()
		},
	} {
		source := protodesc.ToFileDescriptorProto(testpb.File_library_proto)
		change(source.MessageType[0], source.MessageType[1])
		file, err := protodesc.NewFile(source, nil)
		if err != nil {
			t.Fatal(err)
		}
		digest := schemaDigest(file.Services().Get(0).Methods().Get(0))
		if other, ok := seen[digest]; ok {
			t.Errorf("%q and %q have one digest", name, other)
		}
		seen[digest] = name
	}
}

func FuzzWhatDecodesSurvivesARoundTrip(f *testing.F) {
	for _, seed := range []string{"", "\x0a\x01x", "\x0a\x05x", "\x0a\x00\x12\x00", "\x0a\x00\x1a\x01\x09", "\x30\x01", "\x12\x02\x08\x05", "\x0a\x03\x0a\x01x\x1a\x03\x01a1"} {
		f.Add([]byte(seed))
	}
	output := (&testpb.Answer{}).ProtoReflect().Type()
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := decodeReply(data, output)
		if err != nil {
			return
		}
		encoded, err := encodeReply(r)
		if err != nil {
			t.Fatal(err)
		}
		again, err := decodeReply(encoded, output)
		if err != nil {
			t.Fatal(err)
		}
		if !proto.Equal(again.message, r.message) || !proto.Equal(again.status, r.status) ||
			!bytes.Equal(appendMetadata(nil, fieldHeader, again.header), appendMetadata(nil, fieldHeader, r.header)) {
			t.Errorf("%v came back as %v", r, again)
		}
	})
}
