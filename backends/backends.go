// Package backends is the contract between a cache and its shared layer, L2. Its comments are the
// specification, and package backendtest checks an implementation against them.
//
// Users of a backend need nothing from here: they open one, such as backends/redis, and hand it to
// decorate.WithBackend. The package may import keys and planner.
//
// Names, keys and members are in canonical text: what package keys makes of them, escaped, the same in every
// process, and before any namespace or naming strategy is applied.
//
// # Why invalidation is final
//
// Nothing is stored unconditionally. A reader that misses takes a lease in the same step, before it loads, and its
// fill is accepted only while that lease's [Token] is valid. So a late fill is refused:
//  1. A misses, gets the token T, and loads the old value.
//  2. B invalidates the entry, which removes T along with the data.
//  3. A fills under T, which is no longer valid.
//
// A whole family is invalidated by replacing its generation, a random value that is part of every token: data of
// another generation reads as absent. So losing anything stored, even a token or a generation, can only cause a miss.
package backends

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// Backend is a store that several processes share. It serves one cache, and is safe for concurrent
// use once Start has returned.
//
// Each method returns within a bounded time even if the store is silent, and soon after its context
// ends. A write that reports an error may still take effect, also later. The items of one call are
// independent, and should cost one round trip together, unless there are too many for one.
type Backend interface {
	// Start is called once, before any other method but Close. It does not wait for the store, and
	// fails only if the backend is already in use or closed. Within a bounded time the backend then
	// calls the Listener's Connected or Disconnected.
	Start(Host) error

	// Coordinates reports whether leases keep processes apart, so that one can wait for another's load.
	Coordinates() bool

	// Read returns one Result for each request, in order.
	Read(ctx context.Context, f Family, now time.Time, reads []Read) []Result

	// Update applies each change whose token is still valid, and returns one Outcome for each, in order.
	Update(ctx context.Context, f Family, now time.Time, updates []Update) []Outcome

	// Invalidate removes the values and tokens that the scopes cover, under whatever plan and
	// fingerprint they were stored, and then tells the listeners of all other processes. It may remove
	// more. When it returns nil, no Read that starts later, anywhere, returns one of those values, and
	// no Update under one of those tokens is applied. A partition or a family costs the caller the same
	// whatever its size; the backend reclaims the space by itself. The scopes should take effect in order, since
	// a later one may name what is built from an earlier one. There may be any number of them. If only some
	// fail, it may return a [PartialError], so that the cache need not start again from the first.
	Invalidate(ctx context.Context, scopes []Scope) error

	// Watch asks that, for the next [WatchTime], every fill of the family by another process be reported through
	// [Listener.Settled].
	Watch(ctx context.Context, family string) error

	// Hear waits until the Listener has been told of every Invalidate and Publish that returned before Hear was
	// called, unless it has been told Disconnected instead. Hear fails while the backend is disconnected.
	Hear(ctx context.Context) error

	// Drain finishes the backend's background work, or gives up when ctx ends.
	Drain(ctx context.Context) error

	// Close stops the backend and all of its goroutines. It may be called more than once.
	Close() error
}

// WatchTime is how long a call of [Backend.Watch] lasts.
const WatchTime = 15 * time.Second

// Host is what a cache gives its backend.
type Host struct {
	// Naming turns canonical text into stored names. The backend touches nothing outside its prefix.
	Naming keys.Naming
	// StalenessBound is how long a link may be dead before the Listener is told.
	StalenessBound time.Duration
	Listener       Listener
	// TrustUntil, unless it is nil, sets the time from which the memory layer gives no answers until it is called
	// again, or Disconnected is. A backend that notices a dead link by a timer calls it before Connected and after each
	// check of the link, because no timer has run yet when a stopped process resumes. The time comes from time.Now,
	// for its monotonic reading. It is called one at a time with Connected and Disconnected.
	TrustUntil func(time.Time)
	// Logger is never nil. Nothing logged may contain a key, a value or a password.
	Logger *zap.Logger
}

// Listener keeps a cache's memory layer up to date. Its methods do not block and may be called concurrently,
// but Connected and Disconnected are called one at a time.
type Listener interface {
	// Connected says that every invalidation from now on will be reported, or else Disconnected
	// called within the staleness bound.
	Connected()
	// Disconnected says that an invalidation may have been missed, and that more may be.
	Disconnected()
	// Invalidated reports another process's Invalidate or Publish, after it has taken effect.
	Invalidated(Scope)
	// Changed reports that someone else changed or removed the exact entry with this stored name, for
	// whatever reason. It is best effort. It is expected only for a [Family] that has Track set,
	// and only once after each fill, or each read other than a Peek.
	Changed(name string)
	// Settled reports that a lease which this process may be waiting for was filled, released or
	// waived. It is best effort.
	Settled(family string, e Entry)
}

// Family says how one family's entries are stored.
type Family struct {
	// Name is the family's name in canonical text.
	Name    string
	Storage planner.Storage
	// Fingerprint identifies the result type. Labels stored under another one are not seen.
	Fingerprint uint64
	// Track says that the caller keeps what it reads and fills, and wants [Listener.Changed].
	Track bool
}

// Entry names one entry of a family, in canonical text.
type Entry struct {
	// Key is an exact entry's key, or the key of the entry's partition.
	Key string
	// Member names the entry inside its partition. It is empty under [planner.String].
	Member string
}
