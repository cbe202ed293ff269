package soak

import (
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

// In each history a load begins at 1 s, instance 0 invalidates from 2 s to 3 s, and a read gets that load's value.
// Instance 1 has L1 off.
func TestEachRuleBindsFromItsMomentAndNoEarlier(t *testing.T) {
	const (
		s, ms = time.Second, time.Millisecond
		legal = rules
		late  = 3*s + stalenessBound + ms
	)
	replay := []delivery{{span{5 * s, 6 * s}, 0}}
	for name, c := range map[string]struct {
		at         moment
		read       read
		pending    bool
		deliveries []delivery
		stalls     []span
		want       rule
	}{
		"during the invalidation":   {at: 3*s - ms, want: legal},
		"own Cache":                 {at: 3*s + ms, want: ownCache},
		"own Cache while pending":   {at: 3*s + ms, pending: true, deliveries: replay, want: ownCache},
		"own Cache, cut off":        {at: 3*s + ms, read: read{source: decorate.FromStale, unheard: true}, want: ownCache},
		"L1 off":                    {at: 3*s + ms, read: read{instance: 1}, want: atOnce},
		"L1 off, unreached":         {at: 3*s + ms, read: read{instance: 1, unreached: true}, want: legal},
		"L1 off, unreached, late":   {at: late, read: read{instance: 1, unreached: true}, want: withinBound},
		"L1 on":                     {at: late - 2*ms, read: read{instance: 2}, want: legal},
		"L1 on, late":               {at: late, read: read{instance: 2}, want: withinBound},
		"L1 on, late by a stall":    {at: late + 100*ms, read: read{instance: 2}, stalls: []span{{3 * s, 3*s + 200*ms}}, want: legal},
		"L1 on, later than a stall": {at: late + 200*ms, read: read{instance: 2}, stalls: []span{{3 * s, 3*s + 200*ms}}, want: withinBound},
		"stale, cut off":            {at: late, read: read{instance: 2, source: decorate.FromStale, unheard: true}, want: legal},
		"stale, not cut off":        {at: late, read: read{instance: 2, source: decorate.FromStale}, want: withinBound},
		"during the replay":         {at: 6*s - ms, read: read{instance: 1}, pending: true, deliveries: replay, want: legal},
		"after the replay":          {at: 6*s + ms, read: read{instance: 1}, pending: true, deliveries: replay, want: afterReplay},
		"never replayed":            {at: late, read: read{instance: 1}, pending: true, deliveries: []delivery{{span{s, 4 * s}, 0}}, want: replayed},
		"a reload":                  {at: s + ms, read: read{reload: true}, want: forcedReload},
		"another entry's value":     {at: s + ms, read: read{value: row{Entry: 1}}, want: rightValue},
		"a value before its load":   {at: s - 2*ms, want: rightValue},
	} {
		h := &history{clock: &clock{stalls: c.stalls}, hasL1: []bool{true, false, true}}
		c.read.span = span{c.at, c.at + ms}
		h.entries[0] = entryHistory{
			origins: []origin{{span: span{s, s}}}, reads: []read{c.read}, deliveries: c.deliveries,
			invalidations: []invalidation{{span: span{2 * s, 3 * s}, pending: c.pending}},
		}
		for r, violations := range check(h).violations {
			if (violations != nil) != (rule(r) == c.want) {
				t.Errorf("%s: the rule %q gives %v", name, rule(r), violations)
			}
		}
	}
}
