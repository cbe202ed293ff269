package values

import (
	"reflect"
	"time"
	"unsafe"
)

// footprintEach counts what n adjacent values of the given size refer to.
func (s *shape) footprintEach(h *heapCount, p unsafe.Pointer, n int, size uintptr) {
	if s.heapless {
		return
	}
	for i := range uintptr(n) {
		s.footprint(h, unsafe.Add(p, i*size))
	}
}

func footprintFields(h *heapCount, p unsafe.Pointer, fields []field) {
	for _, f := range fields {
		f.footprint(h, unsafe.Add(p, f.offset))
	}
}

func footprintString(h *heapCount, p unsafe.Pointer) { h.add(len(*(*string)(p)), false) }

// hiddenBytes stands for what is behind an opaque pointer. It is about the size of a compiled regular expression.
const hiddenBytes = 2 << 10

func footprintHidden(h *heapCount, p unsafe.Pointer) {
	if !isNil(p) {
		h.bytes += hiddenBytes
	}
}

func footprintPointer(t reflect.Type, elem *shape) func(*heapCount, unsafe.Pointer) {
	size, pointers := int(t.Elem().Size()), !pointerFree(t.Elem())
	return func(h *heapCount, p unsafe.Pointer) {
		if !isNil(p) {
			h.add(size, pointers)
			elem.footprintEach(h, *(*unsafe.Pointer)(p), 1, 0)
		}
	}
}

// footprintSlice counts spare capacity, but not what the elements there refer to, which Measure has not seen.
func footprintSlice(t reflect.Type, elem *shape) func(*heapCount, unsafe.Pointer) {
	size, pointers := t.Elem().Size(), !pointerFree(t.Elem())
	return func(h *heapCount, p unsafe.Pointer) {
		s := (*sliceHeader)(p)
		h.add(s.cap*int(size), pointers)
		elem.footprintEach(h, s.data, s.len, size)
	}
}

// A boxing is how an interface holds the values of one type.
type boxing struct {
	direct   bool // the value is the interface's second word; otherwise that word points to it
	shared   bool // see sharedInInterface
	pointers bool
	size     int
}

func boxingOf(t reflect.Type) boxing {
	b := boxing{shared: sharedInInterface(t), pointers: !pointerFree(t), size: int(t.Size())}
	if b.size == wordSize {
		zero := reflect.Zero(t).Interface()
		b.direct = isNil(dataWord(unsafe.Pointer(&zero)))
	}
	return b
}

// dataWord returns the address of the second word of the interface at p.
func dataWord(p unsafe.Pointer) unsafe.Pointer { return unsafe.Add(p, wordSize) }

// allocates reports whether boxing the value at p takes heap. The runtime has a table of the numbers below 256.
func (b boxing) allocates(p unsafe.Pointer, kind reflect.Kind) bool {
	switch {
	case b.direct, b.size == 1:
		return false
	case kind < reflect.Int || kind > reflect.Float64:
		return true
	case b.size == 2:
		return *(*uint16)(p) >= 256
	case b.size == 4:
		return *(*uint32)(p) >= 256
	default:
		return *(*uint64)(p) >= 256
	}
}

func footprintInterface(t reflect.Type, ss *shapes) func(*heapCount, unsafe.Pointer) {
	whole := viewerOf(t)
	return func(h *heapCount, p unsafe.Pointer) {
		if isNil(p) {
			return
		}
		held := whole.at(p).Elem()
		s, value := ss.of(held.Type()), dataWord(p)
		if !s.boxing.direct {
			value = *(*unsafe.Pointer)(value)
		}
		if s.boxing.allocates(value, held.Kind()) {
			h.add(s.boxing.size, s.boxing.pointers)
		}
		if !s.boxing.shared {
			s.footprintEach(h, value, 1, 0)
		}
	}
}

// fixedZoneSize is what time.FixedZone allocates: a location, its one zone and its one transition.
const fixedZoneSize = 112 + 32 + 16

// footprintTime counts a fixed zone, because decoders and time.Parse make one for each time. Other
// locations are loaded once and shared, as are the fixed zones of whole hours that have no name.
func footprintTime(h *heapCount, p unsafe.Pointer) {
	t := *(*time.Time)(p)
	zone := t.Location()
	if zone == time.UTC || zone == time.Local || zone == h.zone {
		return
	}
	name, offset := t.Zone()
	if start, end := t.ZoneBounds(); !start.IsZero() || !end.IsZero() || name == "" && offset%3600 == 0 {
		return
	}
	h.zone = zone
	h.bytes += fixedZoneSize
	h.add(len(name), false)
}
