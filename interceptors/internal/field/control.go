package field

import (
	"strings"
	"time"
)

// Forever stands for any number of seconds from 2^31 on, as RFC 9111 section 1.2.2 allows.
const Forever = (1 << 31) * time.Second

// Seconds is a directive that takes a number of seconds. It is zero if that is invalid, and the least if it is
// given twice: in doubt, a response is stale.
type Seconds struct {
	Value time.Duration
	Given bool
}

func (s *Seconds) lower(text string) {
	d := parseSeconds(text)
	if !s.Given || d < s.Value {
		s.Value, s.Given = d, true
	}
}

// Control is the Cache-Control field of a request or a response.
type Control struct {
	MaxAge, SMaxAge, MaxStale, MinFresh, StaleWhileRevalidate, StaleIfError Seconds

	// NoCache and Private hold for the whole message, also where they name fields.
	NoCache, Private                                bool
	NoStore, Public, OnlyIfCached                   bool
	MustRevalidate, ProxyRevalidate, MustUnderstand bool

	// Garbled says that a mistake in the field may hide private or no-store, as an open quote does.
	Garbled bool
}

// Unshared reports whether the message says, or may have meant to say, private or no-store.
func (c Control) Unshared() bool { return c.Private || c.NoStore || c.Garbled }

// ForbidsReuse is Unshared, and is also true for no-cache, under which a response serves no other request as it is.
func (c Control) ForbidsReuse() bool { return c.Unshared() || c.NoCache }

// ParseControl ignores directives that it does not know.
func ParseControl(lines []string) (c Control) {
	for _, rest := range lines {
		for rest != "" {
			member, after, closed := cutMember(rest)
			c.add(member)
			rest, c.Garbled = after, c.Garbled || !closed
		}
	}
	return c
}

func (c *Control) add(directive string) {
	name, value, hasValue := strings.Cut(directive, "=")
	if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
		value = value[1 : len(value)-1]
	}
	c.set(name, value, hasValue)
}

func (c *Control) set(name, value string, hasValue bool) {
	switch strings.ToLower(trim(name)) {
	case "max-age":
		c.MaxAge.lower(value)
	case "s-maxage":
		c.SMaxAge.lower(value)
	case "max-stale":
		c.MaxStale.lower(value)
		if !hasValue {
			c.MaxStale.Value = Forever
		}
	case "min-fresh":
		c.MinFresh.lower(value)
	case "stale-while-revalidate":
		c.StaleWhileRevalidate.lower(value)
	case "stale-if-error":
		c.StaleIfError.lower(value)
	case "no-cache":
		c.NoCache = true
	case "private":
		c.Private = true
	case "no-store":
		c.NoStore = true
	case "public":
		c.Public = !hasValue
	case "only-if-cached":
		c.OnlyIfCached = true
	case "must-revalidate":
		c.MustRevalidate = true
	case "proxy-revalidate":
		c.ProxyRevalidate = true
	case "must-understand":
		c.MustUnderstand = true
	default:
		c.restrict(name)
	}
	c.restrict(value)
}

// restrict sets Garbled if text holds a word that forbids storing, so that a mistyped list, such as
// "max-age=60; private", does not lose it.
func (c *Control) restrict(text string) {
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ';' || r == ' ' }) {
		c.Garbled = c.Garbled || strings.EqualFold(word, "private") || strings.EqualFold(word, "no-store")
	}
}

// Age returns the first member of an Age field, or zero if that is invalid (RFC 9111 section 5.1).
func Age(lines []string) time.Duration {
	for member := range Members(lines) {
		return parseSeconds(member)
	}
	return 0
}

// parseSeconds returns zero for anything but digits.
func parseSeconds(text string) (d time.Duration) {
	for _, c := range []byte(text) {
		if c < '0' || c > '9' {
			return 0
		}
		d = min(min(d, Forever/10+time.Second)*10+time.Duration(c-'0')*time.Second, Forever)
	}
	return d
}
