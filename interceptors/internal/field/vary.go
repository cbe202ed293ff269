package field

import (
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"slices"
	"strings"
)

// ParseVary returns the canonical names in a Vary field, sorted. It fails for "*", and for what is not a name,
// since no request is known to match those.
func ParseVary(lines []string) (names []string, ok bool) {
	for member := range Members(lines) {
		if member == "*" || !IsToken(member) {
			return nil, false
		}
		names = append(names, http.CanonicalHeaderKey(member))
	}
	slices.Sort(names)
	return slices.Compact(names), true
}

// Selector is equal for requests that match in some fields, by RFC 9111 section 4.1. It is a digest, so that a
// cookie or a token that a response varies on is never stored.
type Selector [sha256.Size]byte

// Select returns the Selector of a request's header for the canonical names. Unless coding is empty, it is that of
// the same request with only that coding in Accept-Encoding.
func Select(h http.Header, names []string, coding string) Selector {
	if len(names) == 0 {
		return Selector{}
	}
	text := make([]byte, 0, 256)
	for _, name := range names {
		lines := h[name]
		if coding != "" && name == "Accept-Encoding" {
			lines = []string{coding}
		}
		if len(lines) == 0 {
			text = append(text, 0)
			continue
		}
		value := normalise(name, strings.Join(lines, ", "))
		text = append(binary.AppendUvarint(text, uint64(len(value))+1), value...)
	}
	return sha256.Sum256(text)
}

// normalise drops case and spaces where the field's syntax gives them no meaning. It keeps the order, by which
// many servers break ties.
func normalise(name, value string) string {
	if name != "Accept-Encoding" && name != "Accept-Language" {
		return value
	}
	text := make([]byte, 0, 64)
	for member := range strings.SplitSeq(value, ",") {
		text = append(append(text, strings.ToLower(trim(member))...), ',')
	}
	return string(text)
}
