package values

import (
	"reflect"
	"unsafe"
)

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
			receiver = reflect.NewAt(t, boxed(v))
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
