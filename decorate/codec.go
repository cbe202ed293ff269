package decorate

import (
	"errors"
	"fmt"

	"github.com/cachewrap/cachewrap/internal/typewalk"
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

// Msgpack encodes results as MessagePack, and protobuf messages as protobuf. It is the default. A
// family needs an encoding only for a backend or for snapshots.
func Msgpack() FamilyOption {
	return func(s *settings) { s.encoding = encoding{} }
}

// JSON encodes results with encoding/json.
func JSON() FamilyOption {
	return func(s *settings) { s.encoding = encoding{json: true} }
}

// Codec encodes results with the given functions, which must bring a value back equal. Change
// the name whenever the encoding changes: values stored under another name are not read.
func Codec[R any](name string, marshal func(R) ([]byte, error), unmarshal func([]byte) (R, error)) FamilyOption {
	e := encoding{err: errors.New("decorate.Codec needs a name and both functions")}
	if name != "" && marshal != nil && unmarshal != nil {
		e = encoding{custom: values.Custom(name, marshal, unmarshal), customType: typewalk.TypeName[R]()}
	}
	return func(s *settings) { s.encoding = e }
}

// newCodec checks a codec that the user gave, and compiles another only if one is needed.
func newCodec[R any](e encoding, needed bool) (values.Codec[R], error) {
	codec, ok := e.custom.(values.Codec[R])
	switch {
	case !ok && e.custom != nil:
		return codec, fmt.Errorf("its Codec is for %s, but its result is %s", e.customType, typewalk.TypeName[R]())
	case ok || !needed:
		return codec, nil
	case e.json:
		return values.JSON[R]()
	}
	return values.Msgpack[R]()
}
