package values

import (
	"reflect"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// mapOverhead estimates a map's header, which even an empty one has.
const mapOverhead = 48

// A meter is what remains of one walk's allowance. Every step into a value costs at least a byte,
// so a small graph with exponentially many paths runs out of bytes early.
type meter struct {
	left  int
	depth int
}

func (m *meter) charge(bytes int) error {
	if bytes > m.left {
		return ErrTooLarge
	}
	m.left -= bytes
	return nil
}

// enter goes one level down, to something of the given size. A walk that fails need not leave.
func (m *meter) enter(bytes int) error {
	m.depth++
	if m.depth > MaxDepth {
		return ErrTooDeep
	}
	return m.charge(bytes)
}

func (m *meter) leave() { m.depth-- }

// follow charges for n adjacent values one level down, and for what they refer to.
func (m *meter) follow(s *shape, p unsafe.Pointer, n int, size uintptr) error {
	if err := m.enter(n * max(int(size), 1)); err != nil {
		return err
	}
	err := s.measureEach(m, p, n, size)
	m.leave()
	return err
}

// measureEach measures n adjacent values of the given size.
func (s *shape) measureEach(m *meter, p unsafe.Pointer, n int, size uintptr) error {
	if s.inline {
		return nil
	}
	for i := range uintptr(n) {
		if err := s.measure(m, unsafe.Add(p, i*size)); err != nil {
			return err
		}
	}
	return nil
}

func measureString(m *meter, p unsafe.Pointer) error {
	return m.charge(len(*(*string)(p)))
}

func measurePointer(t reflect.Type, elem *shape) func(*meter, unsafe.Pointer) error {
	size := t.Elem().Size()
	return func(m *meter, p unsafe.Pointer) error {
		if isNil(p) {
			return nil
		}
		return m.follow(elem, *(*unsafe.Pointer)(p), 1, size)
	}
}

func measureSlice(t reflect.Type, elem *shape) func(*meter, unsafe.Pointer) error {
	size := t.Elem().Size()
	return func(m *meter, p unsafe.Pointer) error {
		if isNil(p) {
			return nil
		}
		h := (*sliceHeader)(p)
		return m.follow(elem, h.data, h.len, size)
	}
}

func measureMap(t reflect.Type, key, elem *shape) func(*meter, unsafe.Pointer) error {
	slot := int(t.Key().Size()+t.Elem().Size()) + 1
	return func(m *meter, p unsafe.Pointer) error {
		if isNil(p) {
			return nil
		}
		v := valueAt(t, p)
		if err := m.enter(mapOverhead + v.Len()*slot); err != nil {
			return err
		}
		defer m.leave()
		if key.inline && elem.inline {
			return nil
		}
		return typewalk.EachEntry(v, func(k, e unsafe.Pointer) error {
			if err := key.measureEach(m, k, 1, 0); err != nil {
				return err
			}
			return elem.measureEach(m, e, 1, 0)
		})
	}
}

func measureInterface(t reflect.Type, ss *shapes) func(*meter, unsafe.Pointer) error {
	return func(m *meter, p unsafe.Pointer) error {
		v := valueAt(t, p)
		if v.IsNil() {
			return nil
		}
		held := v.Elem()
		s, size := ss.of(held.Type()), held.Type().Size()
		if s.inline || sharedInInterface(held.Type()) {
			return m.charge(int(size))
		}
		return m.follow(s, typewalk.Box(held), 1, size)
	}
}
