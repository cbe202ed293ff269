package field

import "strings"

// SameTag is the weak comparison of two entity tags.
func SameTag(a, b string) bool {
	return a != "" && strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/")
}

// ListsTag reports whether an If-None-Match field covers a representation with this tag, which may be empty.
func ListsTag(lines []string, tag string) bool {
	for member := range Members(lines) {
		if member == "*" || SameTag(tag, member) {
			return true
		}
	}
	return false
}
