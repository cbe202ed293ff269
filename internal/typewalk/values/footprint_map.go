package values

import (
	"math"
	"reflect"
	"sync"
	"unsafe"
)

// These describe Go's maps. A map of up to groupSlots entries is a header and one group. A larger
// one has a directory of tables, each with an array of groups. A table doubles when seven eighths
// of its slots are used, or splits in two if it has maxTableSlots.
const (
	mapHeaderSize, tableHeaderSize = 48, 32
	groupSlots, groupControlSize   = 8, 8
	maxTableSlots                  = 1024
	maxTableEntries                = maxTableSlots * 7 / 8
	// A key or element that is larger than maxInSlot is an object of its own.
	maxInSlot = 128
)

// A mapLayout is what the size of a map depends on, apart from its length.
type mapLayout struct {
	groupSize int
	pointers  bool
	// outside is what each entry takes for a key or element that is not in its slot.
	outside int64
}

func mapLayoutOf(key, elem reflect.Type) mapLayout {
	var outside heapCount
	inSlot := func(t reflect.Type) reflect.Type {
		if t.Size() <= maxInSlot {
			return t
		}
		outside.add(int(t.Size()), !pointerFree(t))
		return reflect.TypeFor[unsafe.Pointer]()
	}
	key, elem = inSlot(key), inSlot(elem)
	// A slot is a struct of the two, and a struct is padded if its last field is empty.
	slot := roundUp(int(key.Size()), elem.Align()) + max(int(elem.Size()), 1)
	return mapLayout{
		groupSize: groupControlSize + groupSlots*roundUp(slot, max(key.Align(), elem.Align())),
		pointers:  !pointerFree(key) || !pointerFree(elem),
		outside:   outside.bytes,
	}
}

// count adds a map that was made for its n entries, or has grown to them.
func (l mapLayout) count(h *heapCount, n int) {
	h.bytes += mapHeaderSize + int64(n)*l.outside
	if n <= groupSlots {
		h.add(min(n, 1)*l.groupSize, l.pointers)
		return
	}
	slots := powerOfTwo((n*8 + 6) / 7)
	var table heapCount
	table.add(tableHeaderSize, true)
	table.add(min(slots, maxTableSlots)/groupSlots*l.groupSize, l.pointers)
	tables := max(slots/maxTableSlots, 1)
	h.add(tables*wordSize, true)
	h.bytes += int64(float64(table.bytes) * (float64(tables) + expectedSplits(n, tables)))
}

// expectedSplits returns how many of the tables overflow, on average, when n entries are spread
// over them at random.
func expectedSplits(n, tables int) float64 {
	if tables == 1 {
		return 0
	}
	mean := float64(n) / float64(tables)
	variance := mean * (1 - 1/float64(tables))
	return float64(tables) * math.Erfc((maxTableEntries+0.5-mean)/math.Sqrt(2*variance)) / 2
}

// A mapCursor holds a copy of one entry, since the entries of a map have no address.
type mapCursor struct {
	iter      reflect.MapIter
	key, elem reflect.Value
}

func footprintMap(t reflect.Type, key, elem *shape) func(*heapCount, unsafe.Pointer) {
	whole, layout := viewerOf(t), mapLayoutOf(t.Key(), t.Elem())
	cursors := &sync.Pool{New: func() any {
		return &mapCursor{key: reflect.New(t.Key()).Elem(), elem: reflect.New(t.Elem()).Elem()}
	}}
	return func(h *heapCount, p unsafe.Pointer) {
		if isNil(p) {
			return
		}
		m := whole.at(p)
		layout.count(h, m.Len())
		if key.heapless && elem.heapless || m.Len() == 0 {
			return
		}
		c := cursors.Get().(*mapCursor)
		for c.iter.Reset(m); c.iter.Next(); {
			if !key.heapless {
				c.key.SetIterKey(&c.iter)
				key.footprint(h, unsafe.Pointer(c.key.UnsafeAddr()))
			}
			if !elem.heapless {
				c.elem.SetIterValue(&c.iter)
				elem.footprint(h, unsafe.Pointer(c.elem.UnsafeAddr()))
			}
		}
		// The pool must not keep any of the value alive.
		c.iter.Reset(reflect.Value{})
		c.key.SetZero()
		c.elem.SetZero()
		cursors.Put(c)
	}
}
