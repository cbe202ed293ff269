package redis

import (
	"context"
	"sync"
	"time"
)

// timeouts ends each round trip that outlasts the command timeout. They all share one timer, which is set again only
// when it has fired. Setting a timer can wake another thread, and so adds a tenth to a round trip to a nearby server.
type timeouts struct {
	limit time.Duration

	mu sync.Mutex
	// oldest and newest are the ends of the list of round trips under way, which is in the order of their deadlines.
	oldest, newest *timedContext
	// timer is nil, or fires no later than the oldest deadline.
	timer *time.Timer
}

// timedContext is the context of one round trip. At the command timeout it ends with the cause errTimeout.
type timedContext struct {
	context.Context
	cancel   context.CancelCauseFunc
	deadline time.Time

	// timeouts.mu guards these.
	older, newer *timedContext
	listed       bool
}

// Deadline is all that rueidis heeds while it greets a server.
func (c *timedContext) Deadline() (time.Time, bool) {
	if inherited, ok := c.Context.Deadline(); ok && inherited.Before(c.deadline) {
		return inherited, true
	}
	return c.deadline, true
}

// start returns the context of a round trip that begins now. The caller passes it to end.
func (t *timeouts) start(parent context.Context) *timedContext {
	c := &timedContext{listed: true}
	c.Context, c.cancel = context.WithCancelCause(parent)
	t.mu.Lock()
	defer t.mu.Unlock()
	c.deadline, c.older = time.Now().Add(t.limit), t.newest
	if t.newest == nil {
		t.oldest = c
	} else {
		t.newest.newer = c
	}
	t.newest = c
	if t.timer == nil {
		t.timer = time.AfterFunc(t.limit, t.expire)
	}
	return c
}

// end cancels c, unless it has ended already.
func (t *timeouts) end(c *timedContext) {
	t.mu.Lock()
	t.unlistLocked(c)
	t.mu.Unlock()
	c.cancel(nil)
}

func (t *timeouts) unlistLocked(c *timedContext) {
	if !c.listed {
		return
	}
	if c.older == nil {
		t.oldest = c.newer
	} else {
		c.older.newer = c.newer
	}
	if c.newer == nil {
		t.newest = c.older
	} else {
		c.newer.older = c.older
	}
	c.older, c.newer, c.listed = nil, nil, false
}

// expire ends the round trips that are overdue, and sets the timer for the next.
func (t *timeouts) expire() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.timer = nil
	for c := t.oldest; c != nil; c = t.oldest {
		if left := time.Until(c.deadline); left > 0 {
			t.timer = time.AfterFunc(left, t.expire)
			return
		}
		t.unlistLocked(c)
		c.cancel(errTimeout)
	}
}

// close stops the timer, which would keep the backend in memory, unless a round trip still needs it.
func (t *timeouts) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.oldest == nil && t.timer != nil && t.timer.Stop() {
		t.timer = nil
	}
}
