package values

import (
	"bytes"
	"encoding"
	"encoding/gob"
	"encoding/json"
	"reflect"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// A marshaler is a pair of interfaces by which a type encodes itself. Its functions take a pointer
// to the value.
type marshaler struct {
	name             string // part of fingerprints
	encoder, decoder reflect.Type
	marshal          func(ptr any) ([]byte, error)
	unmarshal        func(ptr any, data []byte) error
}

func newMarshaler[E, D any](name string, marshal func(E) ([]byte, error), unmarshal func(D, []byte) error) marshaler {
	return marshaler{
		name:      name,
		encoder:   reflect.TypeFor[E](),
		decoder:   reflect.TypeFor[D](),
		marshal:   func(ptr any) ([]byte, error) { return marshal(ptr.(E)) },
		unmarshal: func(ptr any, data []byte) error { return unmarshal(ptr.(D), data) },
	}
}

// msgpackMarshalers lists what the msgpack codec falls back on, in order of preference.
func msgpackMarshalers() []marshaler {
	return []marshaler{
		newMarshaler("binary", encoding.BinaryMarshaler.MarshalBinary, encoding.BinaryUnmarshaler.UnmarshalBinary),
		newMarshaler("gob", gob.GobEncoder.GobEncode, gob.GobDecoder.GobDecode),
		textMarshaler(),
		newMarshaler("msgpack", msgpack.Marshaler.MarshalMsgpack, msgpack.Unmarshaler.UnmarshalMsgpack),
		newMarshaler("msgpack stream", encodeStream, decodeStream),
	}
}

// jsonMarshalers lists what encoding/json calls, in its order of preference.
func jsonMarshalers() []marshaler {
	return []marshaler{
		newMarshaler("json", json.Marshaler.MarshalJSON, json.Unmarshaler.UnmarshalJSON),
		textMarshaler(),
	}
}

func textMarshaler() marshaler {
	return newMarshaler("text", encoding.TextMarshaler.MarshalText, encoding.TextUnmarshaler.UnmarshalText)
}

func encodeStream(v msgpack.CustomEncoder) ([]byte, error) {
	var buf bytes.Buffer
	err := v.EncodeMsgpack(msgpack.NewEncoder(&buf))
	return buf.Bytes(), err
}

func decodeStream(v msgpack.CustomDecoder, data []byte) error {
	r := bytes.NewReader(data)
	if err := v.DecodeMsgpack(msgpack.NewDecoder(r)); err != nil {
		return err
	}
	if r.Len() > 0 {
		return errTrailing
	}
	return nil
}

// ownMarshaler returns the first of candidates that t has both halves of. Pointers and interfaces
// have none: it is what they refer to that encodes itself.
func ownMarshaler(t reflect.Type, candidates ...marshaler) (marshaler, bool) {
	if t.Kind() != reflect.Pointer && t.Kind() != reflect.Interface {
		for _, m := range candidates {
			if typewalk.Owns(t, m.encoder) && typewalk.Owns(t, m.decoder) {
				return m, true
			}
		}
	}
	return marshaler{}, false
}

// isSealed reports whether t, like big.Int, keeps its state in unexported fields and offers a
// marshaler in their place.
func isSealed(t reflect.Type) bool {
	if t.Kind() != reflect.Struct {
		return false
	}
	for f := range t.Fields() {
		if carriesData(f) && !reachable(f) {
			_, ok := ownMarshaler(t, append(msgpackMarshalers(), jsonMarshalers()...)...)
			return ok
		}
	}
	return false
}
