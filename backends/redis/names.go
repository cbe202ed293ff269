package redis

import (
	"strconv"
	"strings"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// names makes the names of everything in Redis. The backend's own keys start with a tilde and the
// version of the layout. No entry's name starts with a tilde.
type names struct {
	keys.Naming
	// own begins the names of the backend's keys, and signals those of its signals.
	own, signals string
}

func newNames(naming keys.Naming) names {
	own := naming.Prefix() + "~1:"
	return names{naming, own, own + "sig:"}
}

func (n names) generation(family string) string { return n.own + "gen:{" + family + "}" }
func (n names) marker(family string) string     { return n.own + "warm:{" + family + "}" }
func (n names) watched(family string) string    { return n.own + "watch:{" + family + "}" }
func (n names) backlog() string                 { return n.own + "sweep" }

// isWatched reports whether key is one that watched returns.
func (n names) isWatched(key string) bool { return strings.HasPrefix(key, n.own+"watch:") }

// place is where an entry is stored.
type place struct {
	key string
	// field is the entry's name in its partition's hash and sets; it is empty for an exact entry.
	field string
	// id is the entry in canonical text. It is set only if the naming strategy cannot be reversed.
	id string
}

func (n names) place(family string, e backends.Entry) (p place) {
	if e.Member == "" {
		p.key = n.Entry(family, e.Key)
	} else {
		p.key, p.field = n.Partition(family, e.Key), n.Member(family, e.Key, e.Member)
	}
	if !n.Reversible() {
		p.id = keyspec.Join(e.Key, e.Member)
	}
	return p
}

// The fields of a partition's hash that are not entries.
const (
	generationField = "~gen"
	setsField       = "~sets"
	searchField     = "~search"
)

// setName must agree with set_name in lua/record.lua.
func setName(partition, suffix string) string {
	if strings.Contains(partition, "{") {
		return partition + ":~" + suffix
	}
	return partition + ":{" + partition + "}:~" + suffix
}

// familyOf returns the family in a key's name, under the default naming.
func (n names) familyOf(key string) string {
	family, _, _ := strings.Cut(strings.TrimPrefix(key, n.Prefix()), ":{")
	return family
}

// pattern matches every key of the families. It may match those of others too, and does under a custom strategy.
func (n names) pattern(families ...string) string {
	prefix := n.Prefix()
	if n.Strategy == nil {
		common := families[0] + ":{"
		for _, family := range families[1:] {
			for !strings.HasPrefix(family, common) {
				common = common[:len(common)-1]
			}
		}
		prefix += common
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
