package decorate

import (
	"errors"
	"fmt"

	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// encoding is a family's choice of codec. The zero encoding is msgpack.
type encoding struct {
	json bool
	// custom is a values.Codec of the type named customType. An option cannot know its family's result type.
	custom     any
	customType string
	err        error
}

// Msgpack stores results in the backend as MessagePack, and protobuf messages as protobuf. It is the default.
func Msgpack() FamilyOption {
	return func(s *settings) { s.encoding = encoding{} }
}

// JSON stores results in the backend with encoding/json.
func JSON() FamilyOption {
	return func(s *settings) { s.encoding = encoding{json: true} }
}

// Codec stores results in the backend with the given functions, which must bring a value back equal. Change
// the name whenever the encoding changes: values stored under another name are not read.
func Codec[R any](name string, marshal func(R) ([]byte, error), unmarshal func([]byte) (R, error)) FamilyOption {
	e := encoding{err: errors.New("decorate.Codec needs a name and both functions")}
	if name != "" && marshal != nil && unmarshal != nil {
		e = encoding{custom: values.Custom(name, marshal, unmarshal), customType: values.TypeName[R]()}
	}
	return func(s *settings) { s.encoding = e }
}

// customCodec returns the codec that the user gave, if any.
func customCodec[R any](e encoding) (codec values.Codec[R], ok bool, err error) {
	if codec, ok = e.custom.(values.Codec[R]); !ok && e.custom != nil {
		err = fmt.Errorf("its Codec is for %s, but its result is %s", e.customType, values.TypeName[R]())
	}
	return codec, ok, err
}

func newCodec[R any](e encoding) (values.Codec[R], error) {
	if codec, ok, err := customCodec[R](e); ok || err != nil {
		return codec, err
	}
	if e.json {
		return values.JSON[R]()
	}
	return values.Msgpack[R]()
}
