// Package scopes relates many invalidations to many entries without comparing each with each. A Set says whether any
// of its scopes covers an entry, and an Index finds the entries that a scope covers. Neither has a lock.
//
// It may import backends and keyspec.
package scopes

import (
	"slices"
	"strconv"
	"strings"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// ID is a scope in comparable form.
type ID struct {
	family string
	reach  backends.Reach
	entry  backends.Entry
	match  string
}

// IDOf returns the same ID for two scopes only if they cover the same entries.
func IDOf(s backends.Scope) ID {
	if s.Reach == backends.WholeFamily {
		return ID{family: s.Family}
	}
	var match []byte
	for _, c := range s.Match {
		match = appendCondition(match, c.Position, c.Text)
	}
	return ID{s.Family, s.Reach, s.Entry, string(match)}
}

func appendCondition(match []byte, position int, text string) []byte {
	match = append(strconv.AppendInt(match, int64(position), 10), keyspec.PartSeparator...)
	return append(append(match, text...), keyspec.PartSeparator...)
}

// positions is the parts of a member that a match looks at. A key has few matchable parts, so however many matches
// there are, they have few different positions.
type positions []int

func positionsOf(match []backends.Condition) positions {
	p := make(positions, len(match))
	for i, c := range match {
		p[i] = c.Position
	}
	return p
}

func (p positions) fit(match []backends.Condition) bool {
	return slices.EqualFunc(p, match, func(position int, c backends.Condition) bool { return position == c.Position })
}

// matchFor returns the one match on these positions that holds for the member, as an ID has it.
func (p positions) matchFor(member string) string {
	var match []byte
	for _, position := range p {
		rest := member
		for range position {
			_, rest, _ = strings.Cut(rest, keyspec.PartSeparator)
		}
		part, _, _ := strings.Cut(rest, keyspec.PartSeparator)
		match = appendCondition(match, position, part)
	}
	return string(match)
}
