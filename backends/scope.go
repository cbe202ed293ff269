package backends

import (
	"strings"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// Reach is how much of a family a [Scope] covers.
type Reach uint8

const (
	// WholeFamily is every entry.
	WholeFamily Reach = iota
	// OneEntry is the scope's Entry. For an exact entry that is whatever is stored under its name.
	OneEntry
	// Partition is every entry with the scope's Key.
	Partition
	// Matching is the entries with the scope's Key whose Member meets every condition.
	Matching
)

// Condition holds for a member whose part at Position is Text. A member's parts are separated by
// colons, and counted from zero.
type Condition struct {
	Position int
	Text     string
}

// Scope is a set of entries of one family, in canonical text.
type Scope struct {
	Family string
	Reach  Reach
	Entry
	Match []Condition
	// Replaced tells a [Listener] that the cause was a Publish. It means nothing to a backend.
	Replaced bool
}

// Covers reports whether the scope includes e, an entry of its family.
func (s Scope) Covers(e Entry) bool {
	switch s.Reach {
	case OneEntry:
		return s.Key == e.Key && (s.Member == "" || s.Member == e.Member)
	case Partition:
		return s.Key == e.Key
	case Matching:
		return s.Key == e.Key && matches(e.Member, s.Match)
	default:
		return true
	}
}

func matches(member string, conditions []Condition) bool {
	for _, c := range conditions {
		rest := member
		for range c.Position {
			_, rest, _ = strings.Cut(rest, keyspec.PartSeparator)
		}
		if part, _, _ := strings.Cut(rest, keyspec.PartSeparator); part != c.Text {
			return false
		}
	}
	return true
}
