package grpccache

import (
	"errors"
	"maps"
	"slices"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// codecName must change with the stored form, which is a protobuf message with these fields, all of them bytes.
const codecName = "grpccache-reply-1"

const (
	fieldMessage protowire.Number = 1
	// fieldStatus is a google.rpc.Status.
	fieldStatus protowire.Number = 2
	// These are repeated. Each is the length of a key as a varint, the key, and one value.
	fieldHeader  protowire.Number = 3
	fieldTrailer protowire.Number = 4
)

var errMalformed = errors.New("grpccache: the stored value is malformed")

func encodeReply(r *reply) ([]byte, error) {
	field, body := fieldMessage, r.message
	if r.status != nil {
		field, body = fieldStatus, r.status
	}
	encoded, err := proto.Marshal(body)
	if err != nil {
		return nil, err
	}
	data := appendField(nil, field, encoded)
	return appendMetadata(appendMetadata(data, fieldHeader, r.header), fieldTrailer, r.trailer), nil
}

func appendField(data []byte, field protowire.Number, value []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(data, field, protowire.BytesType), value)
}

func appendMetadata(data []byte, field protowire.Number, md metadata.MD) []byte {
	for _, key := range slices.Sorted(maps.Keys(md)) {
		for _, value := range md[key] {
			data = appendField(data, field, append(protowire.AppendString(nil, key), value...))
		}
	}
	return data
}

func decodeReply(data []byte, output protoreflect.MessageType) (*reply, error) {
	r := &reply{}
	for len(data) > 0 {
		field, kind, n := protowire.ConsumeTag(data)
		if n < 0 || kind != protowire.BytesType {
			return nil, errMalformed
		}
		value, m := protowire.ConsumeBytes(data[n:])
		if m < 0 {
			return nil, errMalformed
		}
		if err := r.decodeField(field, value, output); err != nil {
			return nil, err
		}
		data = data[n+m:]
	}
	if (r.message == nil) == (r.status == nil) {
		return nil, errMalformed
	}
	return r, nil
}

func (r *reply) decodeField(field protowire.Number, value []byte, output protoreflect.MessageType) error {
	switch field {
	case fieldMessage:
		r.message = output.New().Interface()
		return proto.Unmarshal(value, r.message)
	case fieldStatus:
		r.status = &spb.Status{}
		return proto.Unmarshal(value, r.status)
	case fieldHeader:
		return decodePair(&r.header, value)
	case fieldTrailer:
		return decodePair(&r.trailer, value)
	default:
		return errMalformed
	}
}

func decodePair(md *metadata.MD, pair []byte) error {
	key, n := protowire.ConsumeString(pair)
	if n < 0 {
		return errMalformed
	}
	if *md == nil {
		*md = metadata.MD{}
	}
	md.Append(key, string(pair[n:]))
	return nil
}
