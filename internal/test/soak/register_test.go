package soak

import (
	"fmt"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/cachewrap/cachewrap/decorate"
)

// versionFloor is promise 2 as its user sees it, in versions where the checker has the times of loads: a write
// raises the floor, and no read is below that. A plain register would be too strict, because between a commit
// and its invalidation a new version may be followed by the old one.
var versionFloor = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, written, got any) (bool, any) {
		if written != nil {
			return true, max(state.(int), written.(int))
		}
		return got.(int) >= state.(int), state
	},
}

// linearize is a second opinion on the rules that hold at once, for the families whose results tell their
// version. It returns how many reads it judged, and which entries have no legal order in which instance.
func linearize(h *history) (reads int, illegal []string) {
	journals := newJournals(h)
	for e := range entryID(allEntries) {
		if e.family().shape().labels > 0 {
			continue
		}
		binding := slices.DeleteFunc(slices.Clone(h.entries[e].invalidations), func(inv invalidation) bool {
			return journals.mayBeUndone(inv, &h.entries[e])
		})
		for instance, hasL1 := range h.hasL1 {
			var ops []porcupine.Operation
			for _, inv := range binding {
				if inv.instance == instance || !hasL1 && !inv.pending {
					ops = append(ops, porcupine.Operation{Input: inv.version, Call: int64(inv.start), Return: int64(inv.end)})
				}
			}
			for _, r := range h.entries[e].reads {
				if r.instance == instance && (hasL1 || !r.unreached && (r.source != decorate.FromStale || !r.unheard)) {
					ops = append(ops, porcupine.Operation{Output: r.value.Version, Call: int64(r.start), Return: int64(r.end)})
					reads++
				}
			}
			if !porcupine.CheckOperations(versionFloor, ops) {
				illegal = append(illegal, fmt.Sprint(e, " in instance ", instance))
			}
		}
	}
	return reads, illegal
}
