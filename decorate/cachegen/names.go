package main

import (
	"go/token"
	"go/types"
	"maps"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// scope is a set of identifiers that are taken.
type scope map[string]bool

// with returns a copy of s that also has names.
func (s scope) with(names ...string) scope {
	other := scope{}
	maps.Copy(other, s)
	for _, name := range names {
		other[name] = true
	}
	return other
}

// fresh takes name or, if that is taken or predeclared, the first free one of name2, name3 and so on.
func (s scope) fresh(name string) string {
	free := name
	for n := 2; s[free] || types.Universe.Lookup(free) != nil; n++ {
		free = name + strconv.Itoa(n)
	}
	s[free] = true
	return free
}

// freshAll takes one name for each of wanted. An empty one gets unnamed(i), but only after the others, so that
// a name which the user wrote never gives way to one that is made up.
func (s scope) freshAll(wanted []string, unnamed func(i int) string) []string {
	names := make([]string, len(wanted))
	for i, name := range wanted {
		if name != "" {
			names[i] = s.fresh(name)
		}
	}
	for i, name := range wanted {
		if name == "" {
			names[i] = s.fresh(unnamed(i))
		}
	}
	return names
}

// givenName is empty for what is unnamed or blank, or was named by the compiler.
func givenName(obj types.Object) string {
	if obj.Name() == "_" || !token.IsIdentifier(obj.Name()) {
		return ""
	}
	return obj.Name()
}

// exported returns name as an exported field would have it: id is ID, and urlPath is URLPath.
func exported(name string) string {
	name = strings.TrimLeft(name, "_")
	if name == "" {
		return ""
	}
	end := strings.IndexFunc(name, func(r rune) bool { return !unicode.IsLower(r) })
	if end < 0 {
		end = len(name)
	}
	switch word := name[:end]; word {
	case "api", "db", "html", "http", "id", "ip", "json", "sql", "ttl", "uid", "uri", "url", "uuid", "xml":
		return strings.ToUpper(word) + name[end:]
	case "ids", "ips", "uids", "uris", "urls", "uuids":
		return strings.ToUpper(word[:end-1]) + name[end-1:]
	}
	first, size := utf8.DecodeRuneInString(name)
	first = unicode.ToUpper(first)
	if !unicode.IsUpper(first) {
		return "X" + name
	}
	return string(first) + name[size:]
}
