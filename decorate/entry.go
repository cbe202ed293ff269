package decorate

import (
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

// entry is a result that the cache owns. No caller ever holds its value, unless the family is Shared, and
// nothing in it changes once it is in memory, apart from what slide points to.
type entry struct {
	value boxed
	// checked says that being in memory is not enough to make it a hit.
	checked bool
	// plain is that of its lifetime.
	plain  bool
	weight int32
	// epoch and member are set by local.put.
	epoch            uint64
	member           *member
	written, expires instant
	// rare is nil for most entries, which keeps them to 64 bytes.
	rare *rare
}

type rare struct {
	// slide is nil unless the entry expires after access.
	slide *slide
	// trusted is until when memory may answer with it, if the backend does not vouch for it, and otherwise zero.
	trusted instant
	// token is the backend's for this value, if it has it and it may be needed.
	token backends.Token
	// failure is the text of a remembered error, which stands in place of the value.
	failure string
}

func failureEntry(text string) *entry { return &entry{rare: &rare{failure: text}} }

// more is for changing what is rare, before the entry is shared.
func (e *entry) more() *rare {
	if e.rare == nil {
		e.rare = &rare{}
	}
	return e.rare
}

func (e *entry) slide() *slide {
	if e.rare == nil {
		return nil
	}
	return e.rare.slide
}

func (e *entry) trusted() instant {
	if e.rare == nil || e.rare.trusted == 0 {
		return never
	}
	return e.rare.trusted
}

func (e *entry) token() backends.Token {
	if e.rare == nil {
		return ""
	}
	return e.rare.token
}

func (e *entry) failure() string {
	if e.rare == nil {
		return ""
	}
	return e.rare.failure
}

// lifetime is how long a new entry is good for.
type lifetime struct {
	ttl     time.Duration
	sliding bool
	// plain says that a member of a set would do: the entry needs no age, no exact TTL and no grace.
	plain bool
}

// start gives a new entry its lifetime.
func (e *entry) start(now instant, life lifetime) {
	e.plain, e.written, e.expires = life.plain, now, now.add(max(life.ttl, 0))
	if life.sliding {
		e.more().slide = newSlide(life.ttl, e.expires)
	}
}

func (e *entry) deadline() instant {
	if e.slide() != nil {
		return instant(e.slide().deadline.Load())
	}
	return e.expires
}

func (e *entry) ttl() time.Duration {
	if e.slide() != nil {
		return e.slide().ttl
	}
	return e.expires.since(e.written)
}

// good reports whether an entry in memory may answer a call.
func (e *entry) good(now instant) bool { return now < e.trusted() && now < e.deadline() }
