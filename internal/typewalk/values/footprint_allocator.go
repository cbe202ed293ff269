package values

import (
	"math/bits"
	"slices"
	"time"
	"unsafe"
)

// These describe Go's allocator. The tests compare them with the runtime that they run on.
const (
	wordSize = int(unsafe.Sizeof(uintptr(0)))
	// Objects that are smaller than tinyBlock and have no pointers share blocks of that size.
	tinyBlock = 16
	// An object with pointers that is larger than maxWithoutHeader starts with a header.
	maxWithoutHeader, headerSize = 8 * wordSize * wordSize, 8
	// An object that is larger than maxInClass takes whole pages, and has no header.
	maxInClass, pageSize = 32<<10 - headerSize, 8 << 10
)

// largerClasses are the size classes above 256 bytes. It is never written.
var largerClasses = [...]int{
	288, 320, 352, 384, 416, 448, 480, 512, 576, 640, 704, 768, 896, 1024, 1152, 1280, 1408, 1536, 1792, 2048, 2304,
	2688, 3072, 3200, 3456, 4096, 4864, 5376, 6144, 6528, 6784, 6912, 8192, 9472, 9728, 10240, 10880, 12288, 13568,
	14336, 16384, 18432, 19072, 20480, 21760, 24576, 27264, 28672, 32768,
}

// Allocated returns the bytes of heap that an object of the given size takes, if it has pointers.
// One without them may take less or, if it is smaller than 16 bytes, keep up to 16 in use.
func Allocated(size int) int {
	if maxWithoutHeader < size && size <= maxInClass {
		size += headerSize
	}
	return sizeClass(size)
}

// sizeClass rounds size up to one that the allocator hands out.
func sizeClass(size int) int {
	switch {
	case size <= 32:
		return roundUp(size, 8)
	case size <= 256:
		return roundUp(size, 16)
	case size > maxInClass:
		return roundUp(size, pageSize)
	}
	i, _ := slices.BinarySearch(largerClasses[:], size)
	return largerClasses[i]
}

// roundUp rounds n up to a multiple of unit, which is a power of two.
func roundUp(n, unit int) int { return (n + unit - 1) &^ (unit - 1) }

// powerOfTwo rounds n, which is positive, up to a power of two.
func powerOfTwo(n int) int { return 1 << bits.Len(uint(n-1)) }

// A heapCount adds up the heap objects of one value.
type heapCount struct {
	bytes int64
	// tinyFree is the room left in the current block of tiny objects. A value starts with none,
	// since it keeps a whole block in use when the other objects in that block are gone.
	tinyFree int
	// zone is the fixed time zone that was counted last.
	zone *time.Location
}

// add counts one object.
func (h *heapCount) add(size int, pointers bool) {
	switch {
	case pointers:
		h.bytes += int64(Allocated(size))
	case size >= tinyBlock:
		h.bytes += int64(sizeClass(size))
	case size > 0:
		h.addTiny(size)
	}
}

// addTiny packs objects as the allocator does, supposing that they were made in the order of the walk.
func (h *heapCount) addTiny(size int) {
	alignment := size & -size
	if free := h.tinyFree &^ (alignment - 1); packsTinyObjects && size <= free {
		h.tinyFree = free - size
		return
	}
	h.bytes += tinyBlock
	h.tinyFree = max(h.tinyFree, tinyBlock-size)
}
