package values

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

var errChangedByJSON = errors.New("value would not come back equal from JSON; use decorate.Msgpack, or pass decorate.Codec")

// JSON returns an encoding/json codec for T, or says which part of T could never come back equal.
// Other losses depend on the value, such as an int inside an interface, so Append decodes what it
// has encoded and fails if that differs. A T that is a protobuf message keeps its own encoding.
func JSON[T any]() (Codec[T], error) {
	t := reflect.TypeFor[T]()
	id := fingerprint("json", t, describer{tag: "json", marshalerOf: func(t reflect.Type) string {
		m, _ := ownMarshaler(t, jsonMarshalers()...)
		return m.name
	}})
	if typewalk.IsMessage(indirect(t)) {
		c, err := Msgpack[T]()
		c.Fingerprint = id
		return c, err
	}
	if err := (jsonChecker{}).check(t, ""); err != nil {
		return Codec[T]{}, err
	}
	return withRecovery(Codec[T]{Append: withDepthCheck(appendJSON[T]), Decode: decodeJSON[T], Fingerprint: id}), nil
}

func appendJSON[T any](dst []byte, v T) ([]byte, error) {
	buf := bytes.NewBuffer(dst)
	enc := json.NewEncoder(buf)
	enc.SetEscapeHTML(false) // escaping would rewrite a json.RawMessage
	// By pointer, so that marshalers with pointer receivers are found.
	if err := enc.Encode(&v); err != nil {
		return dst, redact("encoding JSON", err)
	}
	out := bytes.TrimSuffix(buf.Bytes(), []byte("\n"))
	back, err := decodeJSON[T](out[len(dst):])
	if err != nil {
		return dst, err
	}
	if !equal(reflect.ValueOf(&v).Elem(), reflect.ValueOf(&back).Elem()) {
		return dst, errChangedByJSON
	}
	return out, nil
}

func decodeJSON[T any](data []byte) (v T, err error) {
	// An UnmarshalJSON method is handed a part of the input, and might keep it.
	err = json.Unmarshal(bytes.Clone(data), &v)
	return v, redact("decoding JSON", err)
}
