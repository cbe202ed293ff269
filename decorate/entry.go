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
	epoch  uint64
	member *member
	// slide is nil unless the entry expires after access.
	slide            *slide
	written, expires instant
	// trusted is until when memory may answer with it, if it has not expired.
	trusted instant
	// token is the backend's for this value, if it has it.
	token backends.Token
	// failure is the text of a remembered error, which stands in place of the value.
	failure string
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
		e.slide = newSlide(life.ttl, e.expires)
	}
}

func (e *entry) deadline() instant {
	if e.slide != nil {
		return instant(e.slide.deadline.Load())
	}
	return e.expires
}

func (e *entry) ttl() time.Duration {
	if e.slide != nil {
		return e.slide.ttl
	}
	return e.expires.since(e.written)
}

// good reports whether an entry in memory may answer a call.
func (e *entry) good(now instant) bool { return now < e.trusted && now < e.deadline() }
