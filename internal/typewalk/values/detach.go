package values

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// detachEach detaches n adjacent values of the given size.
func (s *shape) detachEach(p unsafe.Pointer, n int, size uintptr) {
	if s.flat {
		return
	}
	for i := range uintptr(n) {
		s.detach(unsafe.Add(p, i*size))
	}
}

func detachString(p unsafe.Pointer) { *(*string)(p) = strings.Clone(*(*string)(p)) }

func detachPointer(t reflect.Type, elem *shape) func(unsafe.Pointer) {
	target := t.Elem()
	if typewalk.IsMessage(target) && cloneMethod(target) == nil {
		return detachMessagePointer(target)
	}
	return func(p unsafe.Pointer) {
		if ptr := (*unsafe.Pointer)(p); *ptr != nil {
			*ptr = typewalk.Box(valueAt(target, *ptr))
			elem.detachEach(*ptr, 1, 0)
		}
	}
}

func detachSlice(t reflect.Type, elem *shape) func(unsafe.Pointer) {
	move, size, empty := sliceMover(t), t.Elem().Size(), emptySlice(t)
	return func(p unsafe.Pointer) {
		h := (*sliceHeader)(p)
		switch {
		case h.data == nil:
		case h.len == 0:
			*h = empty // lets go of the old array
		case size > 0:
			move(h)
			elem.detachEach(h.data, h.len, size)
		}
		h.cap = h.len
	}
}

// sliceMover returns a function that moves a slice of type t to an array of its own. The garbage
// collector needs to know only where an array's pointers are, so the common layouts avoid reflect.
func sliceMover(t reflect.Type) func(*sliceHeader) {
	elem := t.Elem()
	switch size := int(elem.Size()); {
	case elem.Kind() == reflect.String:
		return func(h *sliceHeader) { h.data = duplicate[string](h.data, h.len) }
	case elem.Kind() == reflect.Pointer:
		return func(h *sliceHeader) { h.data = duplicate[unsafe.Pointer](h.data, h.len) }
	case pointerFree(elem) && size%8 == 0:
		return func(h *sliceHeader) { h.data = duplicate[uint64](h.data, h.len*size/8) }
	case pointerFree(elem) && elem.Align() == 1:
		return func(h *sliceHeader) { h.data = duplicate[byte](h.data, h.len*size) }
	}
	slice := viewerOf(t)
	return func(h *sliceHeader) {
		old := *h
		*h = sliceHeader{}
		// Unlike reflect.MakeSlice, Grow allocates no header.
		fresh := slice.at(unsafe.Pointer(h))
		fresh.Grow(old.len)
		h.len = old.len
		reflect.Copy(fresh, slice.at(unsafe.Pointer(&old)))
	}
}

func duplicate[E any](p unsafe.Pointer, n int) unsafe.Pointer {
	src := unsafe.Slice((*E)(p), n)
	dst := make([]E, len(src))
	copy(dst, src)
	return unsafe.Pointer(&dst[0])
}

func pointerFree(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return pointerFree(t.Elem())
	case reflect.Struct:
		return !slices.ContainsFunc(slices.Collect(t.Fields()), func(f reflect.StructField) bool { return !pointerFree(f.Type) })
	default:
		return reflect.Bool <= t.Kind() && t.Kind() <= reflect.Complex128
	}
}

func detachMap(t reflect.Type, key, elem *shape) func(unsafe.Pointer) {
	if elem.flat && t.ConvertibleTo(reflect.TypeFor[map[string]string]()) {
		return func(p unsafe.Pointer) {
			m := (*map[string]string)(p)
			*m = maps.Clone(*m)
		}
	}
	whole, keys, elems := viewerOf(t), viewerOf(t.Key()), viewerOf(t.Elem())
	return func(p unsafe.Pointer) {
		if isNil(p) {
			return
		}
		m := whole.at(p)
		fresh := reflect.MakeMapWithSize(t, m.Len())
		_ = typewalk.EachEntry(m, func(k, e unsafe.Pointer) error {
			key.detachEach(k, 1, 0)
			elem.detachEach(e, 1, 0)
			fresh.SetMapIndex(keys.at(k), elems.at(e))
			return nil
		})
		m.Set(fresh)
	}
}

func detachInterface(t reflect.Type, ss *shapes) func(unsafe.Pointer) {
	return func(p unsafe.Pointer) {
		v := valueAt(t, p)
		if v.IsNil() {
			return
		}
		held := v.Elem()
		if s := ss.of(held.Type()); !s.flat && !sharedInInterface(held.Type()) {
			box := typewalk.Box(held)
			s.detach(box)
			v.Set(valueAt(held.Type(), box))
		}
	}
}

// cloneMethod returns a detach function that calls t's Clone method, or nil if t has none that
// returns its own type. A nil stays nil without a call.
func cloneMethod(t reflect.Type) func(unsafe.Pointer) {
	if t.Kind() == reflect.Interface {
		return cloneInterface(t)
	}
	ptr := reflect.PointerTo(t)
	method, ok := t.MethodByName("Clone")
	if !ok {
		method, ok = ptr.MethodByName("Clone")
	}
	if !ok || method.Type.NumIn() != 1 || method.Type.NumOut() != 1 {
		return nil
	}
	result := method.Type.Out(0)
	if result != t && result != ptr {
		return nil
	}
	byPointer, canBeNil := method.Type.In(0) == ptr, nullable(t)
	return func(p unsafe.Pointer) {
		if canBeNil && isNil(p) {
			return
		}
		v := valueAt(t, p)
		receiver := v
		if byPointer {
			// The method may keep its receiver, and p may be in a pooled frame.
			receiver = reflect.NewAt(t, typewalk.Box(v))
		}
		clone := method.Func.Call([]reflect.Value{receiver})[0]
		switch {
		case result == t:
			v.Set(clone)
		case clone.IsNil():
			v.SetZero()
		default:
			v.Set(clone.Elem())
		}
	}
}

func cloneInterface(t reflect.Type) func(unsafe.Pointer) {
	method, ok := t.MethodByName("Clone")
	if !ok || method.Type.NumIn() != 0 || method.Type.NumOut() != 1 || method.Type.Out(0) != t {
		return nil
	}
	return func(p unsafe.Pointer) {
		v := valueAt(t, p)
		if v.IsNil() || nullable(v.Elem().Type()) && v.Elem().IsNil() {
			return
		}
		v.Set(v.MethodByName("Clone").Call(nil)[0])
	}
}
