package soak

import (
	"slices"
	"time"
)

// journalLag is how soon an invalidation reaches the journal, if its process runs and its store keeps up.
const journalLag = time.Second

// journals knows when each instance could not write its journal: while it was stopped or stalled, or waited for
// the store. For each instance it gives the time without those spans.
type journals []func(moment) moment

func newJournals(h *history) journals {
	j := make(journals, len(h.hasL1))
	for i := range j {
		j[i] = without(slices.Concat(h.stallsSoFar(), h.stops[i], h.journalCalls[i]))
	}
	return j
}

// mayBeUndone reports whether a restore may rightly have brought back what inv removed from an entry. For that the
// journal must have been held up for half of its lag, and a restore must have offered the entry before the journal
// had had its time. An invalidation is journaled when it begins, and again when it is done.
func (j journals) mayBeUndone(inv invalidation, events *entryHistory) bool {
	done := inv.end
	if inv.pending {
		replayed, _ := replayOf(inv, events.deliveries)
		done = max(done, replayed)
	}
	free, due := j[inv.instance], done+journalLag
	if heldUp := (due - inv.start) - (free(due) - free(inv.start)); heldUp < journalLag/2 {
		return false
	}
	return slices.ContainsFunc(events.restores, func(restore span) bool {
		return restore.end > inv.start && free(restore.start) < free(done)+journalLag
	})
}
