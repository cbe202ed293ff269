package redis

import (
	"strconv"
	"strings"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// names makes the names of everything in Redis. Those of the backend's own keys start with a tilde,
// which no entry's does, and the version of the layout.
type names struct{ keys.Naming }

func (n names) own() string                     { return n.Prefix() + "~1:" }
func (n names) generation(family string) string { return n.own() + "gen:{" + family + "}" }
func (n names) backlog() string                 { return n.own() + "sweep" }
func (n names) signals() string                 { return n.own() + "sig:" }

// place is where an entry is stored.
type place struct {
	key string
	// field is the entry's name in its partition's hash and sets; it is empty for an exact entry.
	field string
	// member is the canonical member, where the field is not.
	member string
}

func (n names) place(family string, e backends.Entry) place {
	if e.Member == "" {
		return place{key: n.Entry(family, e.Key)}
	}
	p := place{key: n.Partition(family, e.Key), field: n.Member(family, e.Key, e.Member)}
	if p.field != e.Member {
		p.member = e.Member
	}
	return p
}

// pattern matches every key of the family, and under a custom strategy those of all others too.
func (n names) pattern(family string) string {
	prefix := n.Prefix()
	if n.Strategy == nil {
		prefix += family + ":{"
	}
	return strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`).Replace(prefix) + "*"
}

// setPrefix begins the suffix of each set of the family's fingerprint.
func setPrefix(f backends.Family) string {
	if f.Storage != planner.Membership && f.Storage != planner.Enum {
		return ""
	}
	return strconv.FormatUint(f.Fingerprint, 36) + ":"
}

// hashTag returns the text that decides a key's slot. Naming allows no braces that are not a tag.
func hashTag(key string) string {
	if _, rest, ok := strings.Cut(key, "{"); ok {
		key, _, _ = strings.Cut(rest, "}")
	}
	return key
}
