// Package inline lays a cache's entry out as one allocation: a header, a value, and the words of a key. A hit then
// follows no pointer between them.
//
// It imports nothing of this module.
package inline

import (
	"reflect"
	"unsafe"
)

// Outer returns the T whose first field is at head. There must be one.
func Outer[T, H any](head *H) *T { return (*T)(unsafe.Pointer(head)) }

// Layout allocates entries whose header is an H, for one type of value.
type Layout[H any] struct {
	// types has the entry's type for each number of words.
	types   []reflect.Type
	wordsAt uintptr
}

// NewLayout returns the Layout for values of type V, and keys of up to maxWords.
func NewLayout[H, V any](maxWords int) Layout[H] {
	return newLayout[H](reflect.TypeFor[V](), maxWords)
}

func newLayout[H any](value reflect.Type, maxWords int) (l Layout[H]) {
	for words := range maxWords + 1 {
		l.types = append(l.types, reflect.StructOf([]reflect.StructField{
			{Name: "Head", Type: reflect.TypeFor[H]()},
			{Name: "Value", Type: value},
			{Name: "Words", Type: reflect.ArrayOf(words, reflect.TypeFor[uint64]())},
		}))
	}
	l.wordsAt = l.types[0].Field(2).Offset
	return l
}

// New returns the header of a new entry, which has the zero value and a copy of words.
func (l *Layout[H]) New(words []uint64) *H {
	head := (*H)(reflect.New(l.types[len(words)]).UnsafePointer())
	copy(l.Words(head, len(words)), words)
	return head
}

// Size returns the bytes of an entry with n words.
func (l *Layout[H]) Size(n int) int { return int(l.types[n].Size()) }

// Words returns the words of an entry that New has made with n of them.
func (l *Layout[H]) Words(head *H, n int) []uint64 {
	return unsafe.Slice((*uint64)(unsafe.Add(unsafe.Pointer(head), l.wordsAt)), n)
}

// HasWords reports whether an entry that New has made with that many words has these.
func (l *Layout[H]) HasWords(head *H, words []uint64) bool {
	own := unsafe.Add(unsafe.Pointer(head), l.wordsAt)
	if len(words) == 1 {
		return *(*uint64)(own) == words[0]
	}
	return unsafe.String((*byte)(own), 8*len(words)) == unsafe.String((*byte)(unsafe.Pointer(unsafe.SliceData(words))), 8*len(words))
}

// Value returns the value of an entry from a Layout for V.
func Value[V, H any](head *H) *V {
	return &(*struct {
		head  H
		value V
	})(unsafe.Pointer(head)).value
}
