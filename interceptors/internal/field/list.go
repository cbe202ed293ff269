// Package field parses the HTTP header fields that a cache acts on. It imports only the standard library.
package field

import (
	"iter"
	"strings"
)

// Members yields the non-empty members of a comma-separated list, trimmed. A comma inside a quoted string
// separates nothing.
func Members(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, rest := range lines {
			for rest != "" {
				var member string
				member, rest, _ = cutMember(rest)
				if member != "" && !yield(member) {
					return
				}
			}
		}
	}
}

// cutMember reports whether the first member closes each quoted string that it opens.
func cutMember(s string) (member, rest string, closed bool) {
	quoted := false
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		case c == ',' && !quoted:
			return trim(s[:i]), s[i+1:], true
		}
	}
	return trim(s), "", !quoted
}

func trim(s string) string { return strings.Trim(s, " \t") }

// IsToken reports whether s is a token of RFC 9110, as a field's name is.
func IsToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
	})
}

// Lists reports whether a list has this member, in any case.
func Lists(lines []string, member string) bool {
	for other := range Members(lines) {
		if strings.EqualFold(other, member) {
			return true
		}
	}
	return false
}
