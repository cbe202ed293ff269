package soak

import (
	"cmp"
	"slices"
	"sort"

	"github.com/cachewrap/cachewrap/decorate"
)

// rule is a reason why a read may not get a value whose load began before some moment, its floor.
type rule int

const (
	// ownCache: an invalidation holds on its own Cache once it has returned, pending or not.
	ownCache rule = iota
	// atOnce: one that returned nil holds at once in a process that has L1 off and can reach Redis.
	atOnce
	// withinBound: in any other process it holds after the staleness bound, in real time.
	withinBound
	// afterReplay: one that was pending holds in those two ways from the end of its replay.
	afterReplay
	// afterStop is withinBound and afterReplay for a read that waited for a stopped process.
	afterStop
	// forcedReload: a reload gets a load of its own.
	forcedReload
	// rightValue has no floor: a value comes from a load or a Set of the very entry that was asked for.
	rightValue
	// replayed and notFailed are not about reads: nothing stays pending, and the cache fails no call.
	replayed
	notFailed
	rules
)

func (r rule) String() string {
	return [rules]string{
		"own Cache, at once", "L1 off, at once", "within the bound", "after the replay", "after a stop",
		"forced reload", "the entry's own value", "every replay is done", "no call failed",
	}[r]
}

// check judges a history whose work has stopped, and whose caches have shut down.
func check(h *history) *verdict {
	v, journals := &verdict{restored: int(h.restored.Load())}, newJournals(h)
	v.violations[notFailed] = h.failures
	for e := range entryID(allEntries) {
		c := newEntryChecker(h, e, v, journals)
		for _, r := range h.entries[e].reads {
			c.judge(r)
		}
	}
	return v
}

// obligation is an invalidation, and the moment from which it counts.
type obligation struct {
	from moment
	invalidation
}

// obligations are sorted by from, and each has a later start than those before it.
type obligations []obligation

func (all obligations) compact() (kept obligations) {
	slices.SortFunc(all, func(a, b obligation) int { return cmp.Compare(a.from, b.from) })
	for _, o := range all {
		if len(kept) == 0 || o.start > kept[len(kept)-1].start {
			kept = append(kept, o)
		}
	}
	return kept
}

// strictest returns the zero obligation if none is in force.
func (all obligations) strictest(inForce func(from moment) bool) obligation {
	if n := sort.Search(len(all), func(i int) bool { return !inForce(all[i].from) }); n > 0 {
		return all[n-1]
	}
	return obligation{}
}

// entryChecker judges the reads of one entry.
type entryChecker struct {
	*verdict
	entry entryID
	hasL1 []bool
	stops [][]span
	// origins, and those of each value, are sorted by their end.
	origins []origin
	byValue map[row][]origin
	// Each instance is bound by its own invalidations, and by those of others that were delivered or replayed.
	own, delivered, replays []obligations
}

func newEntryChecker(h *history, e entryID, v *verdict, journals journals) *entryChecker {
	events, n := &h.entries[e], len(h.hasL1)
	c := &entryChecker{
		verdict: v, entry: e, hasL1: h.hasL1, stops: h.stops, origins: events.origins, byValue: map[row][]origin{},
		own: make([]obligations, n), delivered: make([]obligations, n), replays: make([]obligations, n),
	}
	slices.SortFunc(c.origins, func(a, b origin) int { return cmp.Compare(a.end, b.end) })
	for _, o := range c.origins {
		c.byValue[o.value] = append(c.byValue[o.value], o)
	}
	slices.SortFunc(events.deliveries, func(a, b delivery) int { return cmp.Compare(a.end, b.end) })
	for _, inv := range events.invalidations {
		if journals.mayBeUndone(inv, events) {
			v.unjournaled++
			continue
		}
		c.own[inv.instance] = append(c.own[inv.instance], obligation{inv.end, inv})
		from, lists := inv.end, c.delivered
		if inv.pending {
			v.pending++
			done, ok := replayOf(inv, events.deliveries)
			if !ok {
				v.violate(replayed, "%v: %+v never reached the backend", e, inv)
				continue
			}
			from, lists = max(from, done), c.replays
		}
		for other := range n {
			if other != inv.instance {
				lists[other] = append(lists[other], obligation{from, inv})
			}
		}
	}
	for i := range n {
		c.own[i], c.delivered[i], c.replays[i] = c.own[i].compact(), c.delivered[i].compact(), c.replays[i].compact()
	}
	return c
}

// replayOf returns when the backend first took the entry's invalidation from inv's instance, once inv had begun.
func replayOf(inv invalidation, deliveries []delivery) (done moment, ok bool) {
	first := sort.Search(len(deliveries), func(i int) bool { return deliveries[i].end >= inv.start })
	for _, d := range deliveries[first:] {
		if d.instance == inv.instance && d.start >= inv.start {
			return d.end, true
		}
	}
	return 0, false
}

// floors returns the obligation that each rule puts on r.
func (c *entryChecker) floors(r read) (floors [rightValue]obligation) {
	inForce := func(from moment) bool { return from < r.start }
	floors[ownCache] = c.own[r.instance].strictest(inForce)
	if r.reload {
		floors[forcedReload].start = r.start
	}
	if r.source == decorate.FromStale && c.entry.family().servesStale() && r.unheard {
		c.cutOffStale++
		return floors
	}
	others := atOnce
	if c.hasL1[r.instance] || r.unreached {
		others, inForce = withinBound, func(from moment) bool { return from+stalenessBound < r.start }
	}
	floors[others] = c.delivered[r.instance].strictest(inForce)
	floors[afterReplay] = c.replays[r.instance].strictest(inForce)
	if slices.ContainsFunc(c.stops[r.instance], func(stop span) bool { return stop.start <= r.start && r.start < stop.end }) {
		floors[afterStop] = slices.MaxFunc([]obligation{floors[others], floors[afterReplay]}, func(a, b obligation) int { return cmp.Compare(a.start, b.start) })
		floors[others], floors[afterReplay] = obligation{}, obligation{}
	}
	return floors
}

// judge gives r the youngest origin that its value can have. Under a plan of sets there are many.
func (c *entryChecker) judge(r read) {
	c.reads++
	c.bySource[r.source]++
	c.constrained[rightValue]++
	var youngest *origin
	for i, o := range slices.Backward(c.byValue[r.value]) {
		if o.start <= r.end {
			youngest = &c.byValue[r.value][i]
			break
		}
	}
	if youngest == nil {
		c.violate(rightValue, "%v: %+v has a value that was not loaded or set for it", c.entry, r)
		return
	}
	floors := c.floors(r)
	var excluded [rightValue]int
	for by, floor := range floors {
		excluded[by] = sort.Search(len(c.origins), func(i int) bool { return c.origins[i].end >= floor.start })
		if youngest.end < floor.start {
			c.violate(rule(by), "%v: %+v has the value of %+v, in spite of %+v", c.entry, r, youngest.span, floor)
		}
	}
	ranked := slices.Sorted(slices.Values(excluded[:]))
	for by, n := range excluded {
		if n > 0 {
			c.constrained[by]++
		}
		if n > ranked[len(ranked)-2] {
			c.alone[by]++
		}
	}
}
