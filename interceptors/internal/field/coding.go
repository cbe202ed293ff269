package field

import (
	"strconv"
	"strings"
)

// Identity is the content coding of a body that has none.
const Identity = "identity"

// Coding returns the coding that a Content-Encoding field names, in lower case. It returns "" for several.
func Coding(lines []string) string {
	coding := Identity
	for member := range Members(lines) {
		if coding != Identity {
			return ""
		}
		coding = strings.ToLower(member)
	}
	return coding
}

// AcceptsCoding evaluates an Accept-Encoding field by RFC 9110 section 12.5.3. But without the field it accepts
// only identity, since most clients that send none decode nothing.
func AcceptsCoding(lines []string, coding string) bool {
	named, otherwise := false, coding == Identity
	for member := range Members(lines) {
		switch name, wanted := weighted(member); {
		case name == "*":
			otherwise = wanted
		case !strings.EqualFold(name, coding):
		case !wanted:
			return false
		default:
			named = true
		}
	}
	return named || otherwise
}

// MentionsCoding reports whether an Accept-Encoding field names anything but identity. Weights do not count,
// since some compressors overlook them.
func MentionsCoding(lines []string) bool {
	for member := range Members(lines) {
		if name, _ := weighted(member); !strings.EqualFold(name, Identity) {
			return true
		}
	}
	return false
}

// weighted takes a malformed weight for a refusal.
func weighted(member string) (name string, wanted bool) {
	name, weight, hasWeight := strings.Cut(member, ";")
	if !hasWeight {
		return name, true
	}
	key, value, _ := strings.Cut(trim(weight), "=")
	q, err := strconv.ParseFloat(value, 32)
	return trim(name), strings.EqualFold(key, "q") && err == nil && q > 0
}
