package keytext

import (
	"bytes"
	"reflect"
	"slices"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

func (c *compiler) mapEncoder(t reflect.Type, where string) (encoder, error) {
	encodeKey, err := c.encoder(t.Key(), where+"[key]")
	if err != nil {
		return nil, err
	}
	encodeValue, err := c.encoder(t.Elem(), where+"[]")
	if err != nil {
		return nil, err
	}
	return orNull(func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
		var starts []int
		err := typewalk.EachEntry(reflect.NewAt(t, p).Elem(), func(key, value unsafe.Pointer) (err error) {
			starts = append(starts, len(dst))
			dst, err = encodeKey(dst, key, b)
			if err != nil {
				return err
			}
			dst, err = encodeValue(append(dst, '='), value, b)
			if err != nil {
				return err
			}
			return b.fits(dst, 0)
		})
		if err != nil {
			return dst, err
		}
		return sortEntries(dst, starts), nil
	}), nil
}

// sortEntries turns the entries at the end of dst, which begin at starts, into a sorted list. It
// compares whole entries, because distinct keys (pointers, NaNs) can have equal text.
func sortEntries(dst []byte, starts []int) []byte {
	if len(starts) == 0 {
		return append(dst, "[]"...)
	}
	first := starts[0]
	rest := bytes.Clone(dst[first:])
	entries := make([][]byte, len(starts))
	for i, start := range slices.Backward(starts) {
		rest, entries[i] = rest[:start-first], rest[start-first:]
	}
	slices.SortFunc(entries, bytes.Compare)
	dst = append(dst[:first], '[')
	for _, entry := range entries {
		dst = append(append(dst, entry...), ',')
	}
	dst[len(dst)-1] = ']'
	return dst
}
