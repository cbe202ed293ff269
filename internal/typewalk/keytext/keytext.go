// Package keytext compiles argument types into encoders of canonical text. The text is injective,
// and the same in every process and on every architecture. It is a stored format: changing it
// hides existing entries from invalidation.
//
// An argument is flattened into leaves, one for each field that is not itself a value struct. No
// leaf is empty, and none holds a separator of package keyspec.
//
// The package may import keyspec, typewalk and protobuf, and nothing public of this module.
package keytext

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"unicode/utf8"
	"unsafe"
)

const (
	// Null is the text of a nil.
	Null = "<null>"
	// Delimiters are the bytes that separate tokens. No token holds one.
	Delimiters = ":|,()[]=&"

	// reserved is every printable ASCII byte that a string escapes.
	reserved = Delimiters + `%{}<>#~"'*?\`

	noLeaves    = "()"
	emptyString = `""`

	maxReadable = 128
	maxDepth    = 100
	maxSize     = 16 << 20
)

var (
	errTooDeep = errors.New("it is cyclic, or nested deeper than 100 levels; use keys.Via to key something flatter")
	errTooLong = errors.New("its text is over 16 MiB; use keys.Via to key a digest of it")
)

// literal marks the bytes that are never escaped. It is never written.
var literal = func() (table [256]bool) {
	for c := '!'; c <= '~'; c++ {
		table[c] = true
	}
	for _, c := range reserved {
		table[c] = false
	}
	return table
}()

// View returns b as a string without copying it. The string must not be used once b changes.
func View(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Escape returns the canonical text of s, however long.
func Escape(s string) string { return string(appendEscaped(nil, s)) }

// AppendPercent appends c as a percent sign and two upper-case hex digits.
func AppendPercent(dst []byte, c byte) []byte {
	const digits = "0123456789ABCDEF"
	return append(dst, '%', digits[c>>4], digits[c&15])
}

func appendEscaped(dst []byte, s string) []byte {
	if s == "" {
		return append(dst, emptyString...)
	}
	done := 0
	for i := 0; i < len(s); {
		c := s[i]
		if literal[c] {
			i++
			continue
		}
		if c >= utf8.RuneSelf {
			if _, size := utf8.DecodeRuneInString(s[i:]); size > 1 {
				i += size
				continue
			}
		}
		dst = AppendPercent(append(dst, s[done:i]...), c)
		i++
		done = i
	}
	return append(dst, s[done:]...)
}

// shorten replaces dst[start:] by its hash if it is too long to be worth reading.
func shorten(dst []byte, start int) []byte {
	if len(dst)-start <= maxReadable {
		return dst
	}
	sum := sha256.Sum256(dst[start:])
	return hex.AppendEncode(append(dst[:start], '#'), sum[:])
}

func shortened(text string) string { return string(shorten([]byte(text), 0)) }

// An encoder appends the text of the value at p. It must not keep p, which may point into a stack.
type encoder func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error)

// A budget is what an encoder may still use. Depth stops cycles, and size stops values that share
// pointers from growing exponentially.
type budget struct {
	depth int // levels left
	end   int // the greatest allowed length of the buffer
}

func newBudget(start int) budget { return budget{depth: maxDepth, end: start + maxSize} }

// descend returns the budget of the next level down.
func (b budget) descend(dst []byte) (budget, error) {
	if b.depth == 0 {
		return b, errTooDeep
	}
	b.depth--
	return b, b.fits(dst, 0)
}

// fits checks that dst may grow by n bytes.
func (b budget) fits(dst []byte, n int) error {
	if n > b.end-len(dst) {
		return errTooLong
	}
	return nil
}
