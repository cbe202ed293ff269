package values

import (
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// A shape is how one type is copied and measured.
//
// A shape that is still being compiled is not flat, inline or heapless. That is also its final answer,
// because only a type that refers to itself is reached again while it compiles.
// Its closures are not set yet, so others must read them when they run, not when they compile.
type shape struct {
	flat     bool // assignment isolates; detach is not to be called
	inline   bool // holds no bytes beyond its own size; measure is not to be called
	heapless bool // keeps nothing on the heap; footprint is not to be called

	// detach turns the shallow copy at p into a deep one.
	detach func(p unsafe.Pointer)
	// measure charges m for what the value at p refers to, not for the value's own size.
	measure func(m *meter, p unsafe.Pointer) error
	// footprint adds to h the heap objects that the value at p refers to. It follows no reference
	// that measure does not follow, so it ends on every value that measure accepts.
	footprint func(h *heapCount, p unsafe.Pointer)
	// boxing is how an interface holds the type.
	boxing boxing
}

// shapes compiles and keeps the shapes of one Copier. It outlives NewCopier because the types
// inside interfaces are known only at run time.
type shapes struct {
	// cloning says that one of the types has a Clone method.
	cloning atomic.Bool
	// copiesStrings says that strings are not shared, although they are immutable.
	copiesStrings bool

	ready sync.Map // reflect.Type to *shape; complete shapes only

	mu    sync.Mutex
	known map[reflect.Type]*shape
}

func (ss *shapes) of(t reflect.Type) *shape {
	if s, ok := ss.ready.Load(t); ok {
		return s.(*shape)
	}
	ss.mu.Lock()
	defer ss.mu.Unlock()
	s := ss.compileLocked(t)
	ss.ready.Store(t, s)
	return s
}

func (ss *shapes) compileLocked(t reflect.Type) *shape {
	if s, ok := ss.known[t]; ok {
		return s
	}
	s := new(shape)
	ss.known[t] = s
	*s = ss.walkLocked(t)
	s.boxing = boxingOf(t)
	if isTime(t) {
		s.heapless, s.footprint = false, footprintTime
	}
	if clone := cloneMethod(t); clone != nil {
		s.flat, s.detach = false, clone
		ss.cloning.Store(true)
	}
	return s
}

func (ss *shapes) walkLocked(t reflect.Type) shape {
	switch {
	case isLock(t):
		return shape{inline: true, heapless: true, detach: func(p unsafe.Pointer) { valueAt(t, p).SetZero() }}
	case isOpaque(t):
		return shape{flat: true, inline: true, heapless: !hidesHeap(t), footprint: footprintHidden}
	case typewalk.IsMessage(t):
		return shape{detach: detachMessage(t), measure: measureMessage(t), footprint: footprintMessage(t, ss)}
	case t.PkgPath() == "sync/atomic" && strings.HasPrefix(t.Name(), "Pointer["):
		// It is laid out as the *T that it hides in an unsafe.Pointer.
		load, _ := reflect.PointerTo(t).MethodByName("Load")
		return ss.walkLocked(load.Type.Out(0))
	}
	switch t.Kind() {
	case reflect.String:
		return shape{flat: !ss.copiesStrings, detach: detachString, measure: measureString, footprint: footprintString}
	case reflect.Pointer:
		elem := ss.compileLocked(t.Elem())
		return shape{detach: detachPointer(t, elem), measure: measurePointer(t, elem), footprint: footprintPointer(t, elem)}
	case reflect.Slice:
		elem := ss.compileLocked(t.Elem())
		return shape{detach: detachSlice(t, elem), measure: measureSlice(t, elem), footprint: footprintSlice(t, elem)}
	case reflect.Map:
		key, elem := ss.compileLocked(t.Key()), ss.compileLocked(t.Elem())
		return shape{detach: detachMap(t, key, elem), measure: measureMap(t, key, elem), footprint: footprintMap(t, key, elem)}
	case reflect.Interface:
		return shape{detach: detachInterface(t, ss), measure: measureInterface(t, ss), footprint: footprintInterface(t, ss)}
	case reflect.Array:
		return ss.walkArrayLocked(t)
	case reflect.Struct:
		return ss.walkStructLocked(t)
	default:
		return shape{flat: true, inline: true, heapless: true}
	}
}

func (ss *shapes) walkArrayLocked(t reflect.Type) shape {
	elem, n, size := ss.compileLocked(t.Elem()), t.Len(), t.Elem().Size()
	return shape{
		flat:      elem.flat || n == 0,
		inline:    elem.inline || n == 0,
		heapless:  elem.heapless || n == 0,
		detach:    func(p unsafe.Pointer) { elem.detachEach(p, n, size) },
		measure:   func(m *meter, p unsafe.Pointer) error { return elem.measureEach(m, p, n, size) },
		footprint: func(h *heapCount, p unsafe.Pointer) { elem.footprintEach(h, p, n, size) },
	}
}

type field struct {
	*shape
	offset uintptr
}

func (ss *shapes) walkStructLocked(t reflect.Type) shape {
	var detached, measured, counted []field
	for _, f := range dataFields(t) {
		s := ss.compileLocked(f.Type)
		if !s.flat {
			detached = append(detached, field{s, f.Offset})
		}
		if !s.inline {
			measured = append(measured, field{s, f.Offset})
		}
		if !s.heapless {
			counted = append(counted, field{s, f.Offset})
		}
	}
	return shape{
		flat:     len(detached) == 0,
		inline:   len(measured) == 0,
		heapless: len(counted) == 0,
		detach: func(p unsafe.Pointer) {
			for _, f := range detached {
				f.detach(unsafe.Add(p, f.offset))
			}
		},
		measure: func(m *meter, p unsafe.Pointer) error {
			for _, f := range measured {
				if err := f.measure(m, unsafe.Add(p, f.offset)); err != nil {
					return err
				}
			}
			return nil
		},
		footprint: func(h *heapCount, p unsafe.Pointer) { footprintFields(h, p, counted) },
	}
}
