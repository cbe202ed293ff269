package keys

import (
	"context"
	"errors"
	"fmt"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// Via returns a key for arguments of type A that identifies each one by the K that derive makes of it.
// Use it to leave a field out, to normalise one, or to add a tenant from the context. Invalidate
// with the refs of key.
//
// Arguments that derive the same K share an entry. derive runs on every call, hits too, and its
// error fails the call.
func Via[A, K, R any](key Key[K, R], derive func(context.Context, A) (K, error)) Key[A, R] {
	inner := keyspec.Of[K, R](key)
	if inner == nil {
		return newFamily(keyspec.Shape[R]{Err: keyspec.ErrZeroKey}, keyspec.Encoder[A]{})
	}
	shape := inner.Shape
	if shape.Err == nil && derive == nil {
		shape.Err = familyError(shape.Name, errors.New("the function given to Via is nil; pass one, or use the key itself"))
	}
	return newFamily(shape, keyspec.Encoder[A]{AppendID: func(ctx context.Context, dst []byte, a A) ([]byte, error) {
		k, err := derive(ctx, a)
		if err != nil {
			return dst, familyError(inner.Name, fmt.Errorf("deriving the key: %w", err))
		}
		return inner.AppendID(ctx, dst, k)
	}})
}
