package soak

import (
	"fmt"
	"sync"
	"sync/atomic"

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
	// For each instance: when its process was stopped, and when it waited for the store on behalf of the journal.
	stops, journalCalls [][]span
	// restored counts the entries that restores have put back.
	restored atomic.Int64
}

func newHistory(c *clock, hasL1 ...bool) *history {
	return &history{clock: c, hasL1: hasL1, stops: make([][]span, len(hasL1)), journalCalls: make([][]span, len(hasL1))}
}

type entryHistory struct {
	origins       []origin
	reads         []read
	invalidations []invalidation
	deliveries    []delivery
	// restores each last from before the journal was read until the entry had been offered to the backend.
	restores []span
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
func (h *history) addStop(instance int, s span)              { add(h, &h.stops[instance], s) }

func (h *history) addReport(instance int, r Report) {
	took := span{r.Start, h.now()}
	switch r.Kind {
	case tookInvalidation:
		for _, e := range r.Entries {
			add(h, &h.entries[e].deliveries, delivery{took, instance})
		}
	case restoredEntries:
		for _, e := range r.Entries {
			add(h, &h.entries[e].restores, took)
		}
		h.restored.Add(int64(r.Stored))
	case usedJournal:
		add(h, &h.journalCalls[instance], took)
	}
}

func (h *history) fail(format string, args ...any) { add(h, &h.failures, fmt.Sprintf(format, args...)) }

func add[T any](h *history, list *[]T, event T) {
	h.mu.Lock()
	defer h.mu.Unlock()
	*list = append(*list, event)
}
