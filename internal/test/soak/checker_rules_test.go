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
	restore, heldUp := []span{{3 * s, 4 * s}}, []span{{3 * s, 5 * s}}
	for name, c := range map[string]struct {
		at               moment
		read             read
		pending          bool
		deliveries       []delivery
		stalls, restores []span
		// stop is of the reading instance, and journalCalls are of the invalidating one.
		stop         span
		journalCalls []span
		want         rule
	}{
		"during the invalidation":      {at: 3*s - ms, want: legal},
		"own Cache":                    {at: 3*s + ms, want: ownCache},
		"own Cache while pending":      {at: 3*s + ms, pending: true, deliveries: replay, want: ownCache},
		"own Cache, cut off":           {at: 3*s + ms, read: read{source: decorate.FromStale, unheard: true}, want: ownCache},
		"L1 off":                       {at: 3*s + ms, read: read{instance: 1}, want: atOnce},
		"L1 off, unreached":            {at: 3*s + ms, read: read{instance: 1, unreached: true}, want: legal},
		"L1 off, unreached, late":      {at: late, read: read{instance: 1, unreached: true}, want: withinBound},
		"L1 on":                        {at: late - 2*ms, read: read{instance: 2}, want: legal},
		"L1 on, late":                  {at: late, read: read{instance: 2}, want: withinBound},
		"L1 on, late by a stall":       {at: late + 100*ms, read: read{instance: 2}, stalls: []span{{3 * s, 3*s + 200*ms}}, want: withinBound},
		"stopped":                      {at: late - 2*ms, read: read{instance: 2}, stop: span{s, 9 * s}, want: legal},
		"stopped, late":                {at: late, read: read{instance: 2}, stop: span{s, 9 * s}, want: afterStop},
		"stopped, late for the replay": {at: 8 * s, read: read{instance: 2}, stop: span{s, 9 * s}, pending: true, deliveries: replay, want: afterStop},
		"just resumed, late":           {at: late, read: read{instance: 2}, stop: span{s, late - ms}, want: withinBound},
		"restored":                     {at: 9 * s, restores: restore, want: ownCache},
		"restored, slow store":         {at: 9 * s, restores: restore, journalCalls: heldUp, want: legal},
		"restored, writer stalled":     {at: 9 * s, restores: restore, stalls: heldUp, want: legal},
		"restored, writer stopped":     {at: 9 * s, restores: restore, stop: heldUp[0], want: legal},
		"restored, reader stopped":     {at: 9 * s, read: read{instance: 2}, restores: restore, stop: heldUp[0], want: withinBound},
		"restored, brief stall":        {at: 9 * s, restores: restore, stalls: []span{{3 * s, 3*s + 400*ms}}, want: ownCache},
		"slow store, no restore":       {at: 9 * s, journalCalls: heldUp, want: ownCache},
		"slow store, earlier restore":  {at: 9 * s, restores: []span{{s, 2*s - ms}}, journalCalls: heldUp, want: ownCache},
		"slow store, later restore":    {at: 9 * s, restores: []span{{6*s + ms, 8 * s}}, journalCalls: heldUp, want: ownCache},
		"stale, cut off":               {at: late, read: read{instance: 2, source: decorate.FromStale, unheard: true}, want: legal},
		"stale, not cut off":           {at: late, read: read{instance: 2, source: decorate.FromStale}, want: withinBound},
		"during the replay":            {at: 6*s - ms, read: read{instance: 1}, pending: true, deliveries: replay, want: legal},
		"after the replay":             {at: 6*s + ms, read: read{instance: 1}, pending: true, deliveries: replay, want: afterReplay},
		"never replayed":               {at: late, read: read{instance: 1}, pending: true, deliveries: []delivery{{span{s, 4 * s}, 0}}, want: replayed},
		"a reload":                     {at: s + ms, read: read{reload: true}, want: forcedReload},
		"another entry's value":        {at: s + ms, read: read{value: row{Entry: 1}}, want: rightValue},
		"a value before its load":      {at: s - 2*ms, want: rightValue},
	} {
		h := newHistory(&clock{stalls: c.stalls}, true, false, true)
		h.stops[c.read.instance], h.journalCalls[0] = []span{c.stop}, c.journalCalls
		c.read.span = span{c.at, c.at + ms}
		h.entries[0] = entryHistory{
			origins: []origin{{span: span{s, s}}}, reads: []read{c.read}, deliveries: c.deliveries, restores: c.restores,
			invalidations: []invalidation{{span: span{2 * s, 3 * s}, pending: c.pending}},
		}
		for r, violations := range check(h).violations {
			if (violations != nil) != (rule(r) == c.want) {
				t.Errorf("%s: the rule %q gives %v", name, rule(r), violations)
			}
		}
	}
}
