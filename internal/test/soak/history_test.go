package soak

import (
	"fmt"
	"sync"

	"github.com/cachewrap/cachewrap/decorate"
)

// history is everything that the checker judges. It is safe for concurrent use until the work has stopped.
type history struct {
	*clock
	// hasL1 says for each instance whether it has a memory layer.
	hasL1 []bool

	mu      sync.Mutex
	entries [allEntries]entryHistory
	// failures are calls that went wrong in a way that needs no history to see.
	failures []string
}

type entryHistory struct {
	origins       []origin
	reads         []read
	invalidations []invalidation
	deliveries    []delivery
}

// origin is a load or a Set. A load's span is the moment at which it began. A Set's is its whole call, since it
// may take effect anywhere in that.
type origin struct {
	span
	value row
}

// read is a call that returned a value.
type read struct {
	span
	instance int
	value    row
	source   decorate.Source
	// unreached says that the backend failed to answer this call, and unheard that the link was down during it.
	unreached, unheard bool
	// reload says that the call was forced to load.
	reload bool
}

// invalidation is an Invalidate, a Set, or the end of a transaction or of a wrapped write.
type invalidation struct {
	span
	instance int
	pending  bool
	// version is the one that was committed before it.
	version int
}

// delivery is an invalidation that the backend took, be it at once or in a replay.
type delivery struct {
	span
	instance int
}

func (h *history) addOrigin(e entryID, o origin) { add(h, &h.entries[e].origins, o) }
func (h *history) addRead(e entryID, r read)     { add(h, &h.entries[e].reads, r) }

func (h *history) addInvalidation(e entryID, i invalidation) { add(h, &h.entries[e].invalidations, i) }
func (h *history) addDelivery(e entryID, d delivery)         { add(h, &h.entries[e].deliveries, d) }

func (h *history) fail(format string, args ...any) { add(h, &h.failures, fmt.Sprintf(format, args...)) }

func add[T any](h *history, list *[]T, event T) {
	h.mu.Lock()
	defer h.mu.Unlock()
	*list = append(*list, event)
}
