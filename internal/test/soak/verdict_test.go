package soak

import (
	"fmt"
	"strings"

	"github.com/cachewrap/cachewrap/decorate"
)

// verdict is what was done in a run, and what the checker found.
type verdict struct {
	operations int
	faults     map[string]int
	// constrained counts the reads for which a rule excluded a value that existed, and alone those for which
	// no other rule excluded that one too.
	constrained, alone [rules]int
	violations         [rules][]string
	reads, pending     int
	bySource           [decorate.FromFallback + 1]int
	// cutOffStale counts the reads that only their own Cache's invalidations bind: stale values of a cut-off process.
	cutOffStale int
	// restored counts the entries that restores put back, and unjournaled the invalidations of an entry that bind no
	// read, because a restore may have come before the journal had them.
	restored, unjournaled int
	// linearized counts the reads that porcupine judged.
	linearized int
}

func (v *verdict) violate(r rule, format string, args ...any) {
	v.violations[r] = append(v.violations[r], fmt.Sprintf(format, args...))
}

func (v *verdict) add(other *verdict) {
	v.operations += other.operations
	v.reads += other.reads
	v.pending += other.pending
	v.cutOffStale += other.cutOffStale
	v.restored += other.restored
	v.unjournaled += other.unjournaled
	v.linearized += other.linearized
	if v.faults == nil {
		v.faults = map[string]int{}
	}
	for name, n := range other.faults {
		v.faults[name] += n
	}
	for s, n := range other.bySource {
		v.bySource[s] += n
	}
	for r := range rules {
		v.constrained[r] += other.constrained[r]
		v.alone[r] += other.alone[r]
		v.violations[r] = append(v.violations[r], other.violations[r]...)
	}
}

func (v *verdict) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%d operations and %d faults: %v\n", v.operations, sum(v.faults), v.faults)
	fmt.Fprintf(&b, "%d values read, %d of them stale in a cut-off process; porcupine judged %d\n", v.reads, v.cutOffStale, v.linearized)
	fmt.Fprintf(&b, "%d entries restored; %d entries' invalidations pending, %d excused for a late journal\n", v.restored, v.pending, v.unjournaled)
	for s := decorate.FromLocal; s <= decorate.FromStale; s++ {
		fmt.Fprintf(&b, "%v %d, ", s, v.bySource[s])
	}
	fmt.Fprintf(&b, "untraced %d\n%-22s %11s %9s %10s", v.bySource[0], "rule", "constrained", "alone", "violations")
	for r := range rules {
		fmt.Fprintf(&b, "\n%-22v %11d %9d %10d", r, v.constrained[r], v.alone[r], len(v.violations[r]))
	}
	return b.String()
}

func sum(counts map[string]int) (n int) {
	for _, count := range counts {
		n += count
	}
	return n
}
