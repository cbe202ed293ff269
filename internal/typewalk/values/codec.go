package values

import (
	"bytes"
	"fmt"
	"reflect"
)

// maxEncodable is the largest measured size that the built-in codecs accept, which is also the
// most that Redis keeps in one string. The caller's own limit is usually far lower.
const maxEncodable = 512 << 20

// A Codec turns values of type T into bytes and back. Its functions are safe for concurrent use,
// and return an error where a marshaler panics.
type Codec[T any] struct {
	// Append appends the encoding of v to dst. With an error it returns dst at its old length.
	Append func(dst []byte, v T) ([]byte, error)
	// Decode returns the zero T with an error. It neither keeps nor changes data.
	Decode func(data []byte) (T, error)
	// Fingerprint identifies the codec and the structure of T, in every process and on every
	// architecture. Only bytes that were written under the same Fingerprint may be decoded.
	Fingerprint uint64
}

// Custom returns a codec of the given functions, which are trusted to bring a value back equal.
func Custom[T any](name string, marshal func(T) ([]byte, error), unmarshal func([]byte) (T, error)) Codec[T] {
	codec := fmt.Sprintf("codec %q", name)
	return withRecovery(Codec[T]{
		Append: func(dst []byte, v T) ([]byte, error) {
			data, err := marshal(v)
			return append(dst, data...), redact(codec, err)
		},
		Decode: func(data []byte) (T, error) {
			v, err := unmarshal(bytes.Clone(data))
			return v, redact(codec, err)
		},
		Fingerprint: fingerprint(codec, reflect.TypeFor[T](), describer{marshalerOf: func(reflect.Type) string { return "" }}),
	})
}

// withRecovery makes c return an error in place of a panic, and with any error the result that Codec specifies.
func withRecovery[T any](c Codec[T]) Codec[T] {
	return Codec[T]{
		Append: func(dst []byte, v T) (out []byte, err error) {
			defer recoverResult(&out, dst, &err)
			return c.Append(dst, v)
		},
		Decode: func(data []byte) (v T, err error) {
			var zero T
			defer recoverResult(&v, zero, &err)
			return c.Decode(data)
		},
		Fingerprint: c.Fingerprint,
	}
}

// recoverResult is deferred. It turns a panic into an error, and replaces the result if there is an error.
func recoverResult[R any](result *R, onError R, err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("a marshaler or codec panicked with a %T", r)
	}
	if *err != nil {
		*result = onError
	}
}

// withDepthCheck makes encode refuse cyclic and too deep values, before it or a marshaler that it calls
// can overflow the stack, which no recover survives.
func withDepthCheck[T any](encode func([]byte, T) ([]byte, error)) func([]byte, T) ([]byte, error) {
	copier := NewCopier[T]()
	return func(dst []byte, v T) ([]byte, error) {
		if _, err := copier.Measure(v, maxEncodable); err != nil {
			return dst, err
		}
		return encode(dst, v)
	}
}

// redactedError wraps another package's error without printing its text, which may quote the value.
type redactedError struct {
	source string
	err    error
}

func redact(source string, err error) error {
	if err == nil {
		return nil
	}
	return &redactedError{source, err}
}

func (e *redactedError) Error() string { return fmt.Sprintf("%s failed with a %T", e.source, e.err) }
func (e *redactedError) Unwrap() error { return e.err }
