package keys_test

import (
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/gofeaturespb"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/fieldmaskpb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/cachewrap/cachewrap/keys"
)

type protoField = descriptorpb.FieldDescriptorProto

func TestMessagesHaveStableText(t *testing.T) {
	object, err := structpb.NewStruct(map[string]any{"b": []any{true, nil}, "a": 1.5})
	if err != nil {
		t.Fatal(err)
	}
	equal(t, text(t, object), "(1=[a=(2=1.5),b=(6=(1=[(4=true),(1=0)]))])")
	equal(t, text(t, &protoField{Name: new("a:b"), Extendee: new(""), Number: new(int32(3))}), `(1=a%3Ab,2="",3=3)`)
	equal(t, text(t, wrapperspb.Float(0.1)), "(1=0.1)")
	equal(t, text(t, wrapperspb.UInt64(1<<63)), "(1=9223372036854775808)")
	equal(t, text(t, &protoField{}), "()")
	equal(t, text(t, (*protoField)(nil)), "<null>")

	unknown := &timestamppb.Timestamp{Seconds: 5}
	unknown.ProtoReflect().SetUnknown([]byte{0x18, 1})
	equal(t, text(t, unknown), "(1=5,0=1801)")
	equal(t, id(t, keys.Indexed[*timestamppb.Timestamp, int]("k"), unknown), "k|5:0:(0=1801)")
}

func TestMessagesAreKeyedByContentAlone(t *testing.T) {
	m := &descriptorpb.DescriptorProto{Name: new("a"), Field: []*protoField{{Name: new("b")}}, ReservedName: []string{}}
	before := text(t, m)
	wire, err := proto.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	decoded := new(descriptorpb.DescriptorProto)
	if err := proto.Unmarshal(wire, decoded); err != nil {
		t.Fatal(err)
	}
	equal(t, text(t, m), before)
	equal(t, text(t, decoded), before)
}

func TestPresenceOneofsAndExtensionsSeparateMessages(t *testing.T) {
	distinct(t, text(t, &protoField{}), text(t, &protoField{Name: new("")}))
	distinct(t, text(t, &structpb.Value{}), text(t, structpb.NewNullValue()), text(t, structpb.NewNumberValue(0)))

	extended := new(descriptorpb.FeatureSet)
	proto.SetExtension(extended, gofeaturespb.E_Go, &gofeaturespb.GoFeatures{})
	index := keys.Indexed[*descriptorpb.FeatureSet, int]("k")
	equal(t, text(t, extended), "(1002=())")
	distinct(t, id(t, index, extended), id(t, index, &descriptorpb.FeatureSet{}), id(t, index, nil))
}

func TestDynamicMessagesAreKeyedWithTheirName(t *testing.T) {
	dynamic := func(m proto.Message) *dynamicpb.Message { return dynamicpb.NewMessage(m.ProtoReflect().Descriptor()) }
	equal(t, text(t, dynamic(&timestamppb.Timestamp{})), "google.protobuf.Timestamp()")
	equal(t, id(t, keys.Indexed[*dynamicpb.Message, int]("k"), dynamic(&durationpb.Duration{})), "k|google.protobuf.Duration()")
	equal(t, text(t, &dynamicpb.Message{}), "()")
}

func TestCyclicMessageFails(t *testing.T) {
	list := &structpb.ListValue{}
	list.Values = []*structpb.Value{structpb.NewListValue(list)}
	fails(t, textError(list), "cyclic")
}

// reaches checks that v names m both as a partition and in a match.
func reaches[M, T any](t *testing.T, m M, field string, v T) {
	t.Helper()
	part := keys.Matchable[T](field)
	partitioned, indexed := keys.Partitioned[M, int]("k", part), keys.Indexed[M, int]("k", part)
	equal(t, covers(t, partitioned.Partition(v), id(t, partitioned, m)), true)
	equal(t, covers(t, indexed.Matching(part.Is(v)), id(t, indexed, m)), true)
}

func TestMessageFieldsAreParts(t *testing.T) {
	label := descriptorpb.FieldDescriptorProto_LABEL_REPEATED.Enum()
	options := &descriptorpb.FieldOptions{Packed: new(true)}
	m := &protoField{TypeName: new("a b"), Label: label, Options: options, Proto3Optional: new(false)}
	reaches(t, m, "TypeName", new("a b"))
	reaches(t, m, "type_name", new("a b"))
	reaches(t, m, "Proto3Optional", new(false))
	reaches(t, m, "Name", (*string)(nil))
	reaches(t, m, "Label", label)
	reaches(t, m, "Options", options)
	reaches(t, &timestamppb.Timestamp{Nanos: 1}, "Seconds", int64(0))
	reaches(t, wrapperspb.Bytes(nil), "Value", []byte{})
	reaches(t, wrapperspb.Bytes([]byte{1}), "Value", []byte{1})
	reaches(t, &fieldmaskpb.FieldMask{Paths: []string{}}, "Paths", []string(nil))
	reaches(t, &fieldmaskpb.FieldMask{Paths: []string{"a"}}, "Paths", []string{"a"})
	reaches(t, structpb.NewStringValue("x"), "StringValue", new("x"))
	fields := map[string]*structpb.Value{"a": structpb.NewBoolValue(true), "b": nil}
	reaches(t, &structpb.Struct{Fields: fields}, "Fields", fields)
	reaches(t, struct{ M *protoField }{m}, "M", m)
}

func TestBadMessagePartsAreRefused(t *testing.T) {
	refused(t, keys.Partitioned[*protoField, int]("k", keys.Part[string]("Name")), "it is *string")
	refused(t, keys.Partitioned[*protoField, int]("k", keys.Part[int32]("sizeCache")), "not a field")
	refused(t, keys.Partitioned[*protoField, int]("k", keys.Part[*bool]("Options.Packed")), "through a pointer")
	refused(t, keys.Partitioned[*protoField, int]("k", keys.Part[*string]("Name"), keys.Matchable[*string]("name")), "overlap")
}
