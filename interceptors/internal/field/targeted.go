package field

import (
	"regexp"
	"strings"
)

// The grammar of a dictionary, from RFC 8941 section 3.
const (
	sfKey    = `[a-z*][a-z0-9_.*-]*`
	sfItem   = `(?:-?\d{1,12}\.\d{1,3}|-?\d{1,15}|"(?:[ !#-\[\]-~]|\\["\\])*"|[A-Za-z*][\w!#$%&'*+.^|~:/` + "`" + `-]*|:[A-Za-z0-9+/=]*:|\?[01])`
	sfParams = `(?:; *` + sfKey + `(?:=` + sfItem + `)?)*`
	sfList   = `\( *(?:` + sfItem + sfParams + `(?: +` + sfItem + sfParams + `)* *)?\)`
)

// sfMember matches the first member of a dictionary. Its groups are the key, the value and the comma after it.
var sfMember = regexp.MustCompile(`^(` + sfKey + `)(?:=(` + sfItem + `|` + sfList + `))?` + sfParams + `(?:[ \t]*(,)[ \t]*|$)`)

// ParseTargeted parses a targeted field of RFC 9213, such as CDN-Cache-Control. It fails for one that is empty or is
// no dictionary, which a cache must ignore.
func ParseTargeted(lines []string) (c Control, ok bool) {
	directives := map[string]string{}
	for rest, more := trim(strings.Join(lines, ", ")), true; more; {
		groups := sfMember.FindStringSubmatch(rest)
		if groups == nil {
			return Control{}, false
		}
		directives[groups[1]] = groups[2] // the last of one name counts
		rest, more = rest[len(groups[0]):], groups[3] != ""
	}
	for name, value := range directives {
		switch value {
		case "?0":
		case "", "?1":
			c.set(name, "", false)
		default:
			c.set(name, value, true) // a string keeps its quotes, so it is no number
		}
	}
	// Parameters mean nothing, but "max-age=60; private" must not lose its second half.
	c.Garbled = ParseControl(lines).Garbled
	return c, true
}
