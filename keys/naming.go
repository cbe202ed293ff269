package keys

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Strategy builds stored names from a family's name and an entry's parts, all as escaped text. It
// is asked in three ways:
//
//   - for the key of an exact entry, with a nil partition;
//   - for the key of a partition, with a nil entry;
//   - for the member that an entry is within its partition, with both.
//
// It must be pure, the same in every process, and give different things different names. The
// namespace is added to its keys. A name that is empty or starts with "~", and braces in a key
// that do not make a Redis hash tag, are escaped.
type Strategy func(family string, partition, entry []string) (key, member string)

// Naming turns the canonical text of entries into the names they are stored under. By default a
// key is namespace:family:{parts}, and a member is its parts. The zero Naming has no namespace.
type Naming struct {
	// Namespace starts every key. It may not hold braces, spaces or control bytes.
	Namespace string
	// Null is the text of a nil. The default is "<null>".
	Null string
	// Strategy replaces the default names.
	Strategy Strategy
}

// Validate reports why n cannot be used. The other methods assume that it can.
func (n Naming) Validate() error {
	const notInNull = keytext.Delimiters + "{}%#~"

	switch {
	case strings.ContainsAny(n.Namespace, "{}") || !printable(n.Namespace):
		return fmt.Errorf("keys: the namespace %q holds a brace, a space or a control byte; remove it", n.Namespace)
	case strings.ContainsAny(n.Null, notInNull) || !printable(n.Null):
		return fmt.Errorf("keys: the null text %q holds a space, a control byte or one of %s; use a word such as \"nil\"", n.Null, notInNull)
	default:
		return nil
	}
}

func printable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
}

// Prefix returns what every key starts with.
func (n Naming) Prefix() string {
	if n.Namespace == "" {
		return ""
	}
	return n.Namespace + ":"
}

// Entry returns the stored key of an exact or raw entry.
func (n Naming) Entry(family, key string) string {
	if n.Strategy == nil {
		return n.defaultKey(family, key)
	}
	name, _ := n.Strategy(family, nil, n.parts(key))
	return n.Prefix() + safeKey(name)
}

// Partition returns the stored key of a partition.
func (n Naming) Partition(family, key string) string {
	if n.Strategy == nil {
		return n.defaultKey(family, key)
	}
	name, _ := n.Strategy(family, n.parts(key), nil)
	return n.Prefix() + safeKey(name)
}

// Member returns the stored name of an entry within the partition key.
func (n Naming) Member(family, key, member string) string {
	if n.Strategy == nil {
		return n.replaceNulls(member)
	}
	_, name := n.Strategy(family, n.parts(key), n.parts(member))
	return safeName(name)
}

// Reversible reports whether stored names hold canonical text unchanged, so that Parse works.
func (n Naming) Reversible() bool { return n.Strategy == nil && n.defaultNull() }

// Parse undoes Entry. It fails if n is not Reversible, or n did not make the name.
func (n Naming) Parse(name string) (family, key string, ok bool) {
	name, prefixed := strings.CutPrefix(name, n.Prefix())
	name, closed := strings.CutSuffix(name, "}")
	family, key, _ = strings.Cut(name, ":{")
	if !n.Reversible() || !prefixed || !closed || family == "" || key == "" ||
		strings.ContainsAny(family, ":|{}~") || strings.ContainsAny(key, "|{}~") {
		return "", "", false
	}
	return family, key, true
}

func (n Naming) defaultKey(family, key string) string {
	if n.Namespace == "" {
		return family + ":{" + n.replaceNulls(key) + "}"
	}
	return n.Namespace + ":" + family + ":{" + n.replaceNulls(key) + "}"
}

func (n Naming) parts(text string) []string {
	return strings.Split(n.replaceNulls(text), keyspec.PartSeparator)
}

func (n Naming) defaultNull() bool { return n.Null == "" || n.Null == keytext.Null }

// replaceNulls stays injective by escaping the first byte of a real token that reads as n.Null,
// which gives a token that canonical text never has.
func (n Naming) replaceNulls(text string) string {
	if n.defaultNull() {
		return text
	}
	out := make([]byte, 0, len(text))
	for {
		end := strings.IndexAny(text, keytext.Delimiters)
		if end < 0 {
			end = len(text)
		}
		switch token := text[:end]; token {
		case keytext.Null:
			out = append(out, n.Null...)
		case n.Null:
			out = append(keytext.AppendPercent(out, token[0]), token[1:]...)
		default:
			out = append(out, token...)
		}
		if end == len(text) {
			return string(out)
		}
		out, text = append(out, text[end]), text[end+1:]
	}
}

// safeName keeps a strategy out of the names that the library reserves. Here and in safeKey the
// escapes are ones that canonical text never has (it uses upper case), so they make no collisions.
func safeName(name string) string {
	switch {
	case name == "":
		return "%"
	case name[0] == '~':
		return "%7e" + name[1:]
	default:
		return name
	}
}

// safeKey leaves a key with either a hash tag or no braces, since only then can other keys be
// given names in the same cluster slot.
func safeKey(key string) string {
	if _, rest, _ := strings.Cut(key, "{"); strings.IndexByte(rest, '}') <= 0 {
		key = strings.ReplaceAll(strings.ReplaceAll(key, "{", "%7b"), "}", "%7d")
	}
	return safeName(key)
}
