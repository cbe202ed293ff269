package keytext

import (
	"context"
	"fmt"
	"reflect"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// Raw returns the function that writes the IDs of a raw key: the leaves of all parts, as an exact
// key would write them, then the parts' types as the member. Its errors pass through wrapError.
func Raw(wrapError func(error) error) func(context.Context, []byte, []any) ([]byte, error) {
	types := new(dynamicTypes)
	return func(_ context.Context, dst []byte, parts []any) (_ []byte, err error) {
		start := len(dst)
		for i, part := range parts {
			dst, err = types.appendLeaves(dst, reflect.ValueOf(part), newBudget(start))
			if err != nil {
				return dst[:start], wrapError(fmt.Errorf("part %d: %w", i+1, err))
			}
		}
		dst = append(finish(dst, start), keyspec.MemberSeparator...)

		start = len(dst)
		for _, part := range parts {
			dst = append(types.appendType(dst, reflect.ValueOf(part)), keyspec.PartSeparator...)
		}
		return finish(dst, start), nil
	}
}

// finish completes dst[start:], a list whose every item is followed by a separator.
func finish(dst []byte, start int) []byte {
	if len(dst) == start {
		return append(dst, noLeaves...)
	}
	return shorten(dst[:len(dst)-1], start)
}

func (d *dynamicTypes) appendLeaves(dst []byte, v reflect.Value, b budget) (_ []byte, err error) {
	if !v.IsValid() {
		return append(dst, Null+keyspec.PartSeparator...), nil
	}
	t := d.of(v.Type())
	var base unsafe.Pointer
	switch {
	case t.err != nil:
		return dst, t.err
	case !t.flat.indirect:
		base = typewalk.Box(v)
	case v.IsNil():
		return append(append(dst, nulls(t.flat.nilLeaves())...), keyspec.PartSeparator...), nil
	default:
		base = v.UnsafePointer()
	}
	for i := range t.flat.leaves {
		dst, err = t.flat.leaves[i].append(dst, base, b)
		if err != nil {
			return dst, err
		}
		dst = append(dst, keyspec.PartSeparator...)
	}
	return dst, nil
}

// appendType marks a nil pointer, whose number of leaves its type does not tell.
func (d *dynamicTypes) appendType(dst []byte, v reflect.Value) []byte {
	if !v.IsValid() {
		return append(dst, Null...)
	}
	t := d.of(v.Type())
	dst = append(dst, t.name...)
	if t.flat.indirect && v.IsNil() {
		dst = append(dst, "="+Null...)
	}
	return dst
}
