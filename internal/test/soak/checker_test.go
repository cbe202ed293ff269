package soak

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/cachewrap/cachewrap/decorate"
)

// rule is a reason why a read may not get a value whose load began before some moment, its floor.
type rule int

const (
	// ownCache: an invalidation holds on its own Cache once it has returned, pending or not.
	ownCache rule = iota
	// atOnce: one that returned nil holds at once in a process that has L1 off and can reach Redis.
	atOnce
	// withinBound: in any other process it holds after the staleness bound.
	withinBound
	// afterReplay: one that was pending holds in those two ways from the end of its replay.
	afterReplay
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
		"own Cache, at once", "L1 off, at once", "within the bound", "after the replay",
		"forced reload", "the entry's own value", "every replay is done", "no call failed",
	}[r]
}

// verdict is what the checker found.
type verdict struct {
	// constrained counts the reads for which a rule excluded a value that existed, and alone those for which
	// no other rule excluded that one too.
	constrained, alone [rules]int
	violations         [rules][]string
	reads, pending     int
	bySource           [decorate.FromFallback + 1]int
	// cutOffStale counts the reads that only their own Cache's invalidations bind: stale values of a cut-off process.
	cutOffStale int
}

func (v *verdict) violate(r rule, format string, args ...any) {
	v.violations[r] = append(v.violations[r], fmt.Sprintf(format, args...))
}

func (v *verdict) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%d values read, %d of them stale in a cut-off process; %d entries' invalidations pending\n", v.reads, v.cutOffStale, v.pending)
	for s := decorate.FromLocal; s <= decorate.FromStale; s++ {
		fmt.Fprintf(&b, "%v %d, ", s, v.bySource[s])
	}
	fmt.Fprintf(&b, "untraced %d\n%-22s %11s %9s %10s", v.bySource[0], "rule", "constrained", "alone", "violations")
	for r := range rules {
		fmt.Fprintf(&b, "\n%-22v %11d %9d %10d", r, v.constrained[r], v.alone[r], len(v.violations[r]))
	}
	return b.String()
}

// check judges a history whose work has stopped, and whose caches have shut down.
func check(h *history) *verdict {
	v, steady := &verdict{}, h.steady()
	v.violations[notFailed] = h.failures
	for e := range entryID(allEntries) {
		c := newEntryChecker(h, e, v, steady)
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
	entry  entryID
	hasL1  []bool
	steady func(moment) moment
	// origins, and those of each value, are sorted by their end.
	origins []origin
	byValue map[row][]origin
	// Each instance is bound by its own invalidations, and by those of others that were delivered or replayed.
	own, delivered, replays []obligations
}

func newEntryChecker(h *history, e entryID, v *verdict, steady func(moment) moment) *entryChecker {
	events, n := &h.entries[e], len(h.hasL1)
	c := &entryChecker{
		verdict: v, entry: e, hasL1: h.hasL1, steady: steady, origins: events.origins, byValue: map[row][]origin{},
		own: make([]obligations, n), delivered: make([]obligations, n), replays: make([]obligations, n),
	}
	slices.SortFunc(c.origins, func(a, b origin) int { return cmp.Compare(a.end, b.end) })
	for _, o := range c.origins {
		c.byValue[o.value] = append(c.byValue[o.value], o)
	}
	slices.SortFunc(events.deliveries, func(a, b delivery) int { return cmp.Compare(a.end, b.end) })
	for _, inv := range events.invalidations {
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
		others, inForce = withinBound, func(from moment) bool { return c.steady(from)+stalenessBound < c.steady(r.start) }
	}
	floors[others] = c.delivered[r.instance].strictest(inForce)
	floors[afterReplay] = c.replays[r.instance].strictest(inForce)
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
