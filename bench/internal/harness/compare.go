// Package harness times contenders against each other, and observes what they ask of Redis. It imports
// none of the libraries that it measures.
package harness

import (
	"math"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"
)

// A Contender is one way of doing the work that is compared.
type Contender struct {
	// Name becomes part of a unit, so it has no spaces.
	Name string
	// Run does the work n times. With several workers, they all call it at once.
	Run func(n int)
	// Before and After surround each turn and are not timed. Either may be nil.
	Before, After func()
}

// A Schedule says how much work is compared.
type Schedule struct {
	// Rounds is how many turns each contender gets, and Ops what each worker does in a turn.
	Rounds, Ops int
	// CPUs sets GOMAXPROCS and the number of workers. Zero is one worker, with GOMAXPROCS as it is.
	CPUs int
}

// Compare gives the contenders one turn in each round, and reports medians over the rounds: the subject's as
// ns/op, B/op and allocs/op, and each peer's with its name before the unit. The unit x-PEER is the subject's
// time over the peer's, taken within each round, so that a change in the machine's speed cancels out.
//
// It ignores b.N, so run it with -benchtime 1x. Each repetition by -count is a whole new comparison.
func Compare(b *testing.B, s Schedule, subject Contender, peers ...Contender) {
	b.Helper()
	costs := interleave(s, append([]Contender{subject}, peers...))
	b.ReportAllocs()
	costs[0].report(b, "")
	for i, peer := range peers {
		costs[i+1].report(b, peer.Name+"-")
		b.ReportMetric(medianRatio(costs[0].nanos, costs[i+1].nanos), "x-"+peer.Name)
	}
}

// costs are one contender's costs per operation, for each round.
type costs struct{ nanos, bytes, allocs []float64 }

func interleave(s Schedule, contenders []Contender) []costs {
	if s.CPUs > 0 {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(s.CPUs))
	}
	all := make([]costs, len(contenders))
	for round := range s.Rounds {
		for turn := range contenders {
			i := (round + turn) % len(contenders) // nobody always goes first
			all[i].takeTurn(s, contenders[i])
		}
	}
	return all
}

// takeTurn counts the allocations of the whole process, so work handed to another goroutine counts too.
func (c *costs) takeTurn(s Schedule, contender Contender) {
	if contender.Before != nil {
		contender.Before()
	}
	workers := max(s.CPUs, 1)
	var others sync.WaitGroup
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	start := time.Now()
	for range workers - 1 {
		others.Go(func() { contender.Run(s.Ops) })
	}
	contender.Run(s.Ops)
	others.Wait()
	elapsed := time.Since(start)
	runtime.ReadMemStats(&after)
	if contender.After != nil {
		contender.After()
	}

	ops := float64(workers * s.Ops)
	c.nanos = append(c.nanos, float64(elapsed)/ops)
	c.bytes = append(c.bytes, float64(after.TotalAlloc-before.TotalAlloc)/ops)
	c.allocs = append(c.allocs, float64(after.Mallocs-before.Mallocs)/ops)
}

func (c *costs) report(b *testing.B, prefix string) {
	b.ReportMetric(median(c.nanos), prefix+"ns/op")
	b.ReportMetric(math.Round(median(c.bytes)), prefix+"B/op")
	b.ReportMetric(math.Round(median(c.allocs)), prefix+"allocs/op")
}

func medianRatio(xs, ys []float64) float64 {
	ratios := make([]float64, len(xs))
	for i := range ratios {
		ratios[i] = xs[i] / ys[i]
	}
	return median(ratios)
}

func median(xs []float64) float64 {
	xs = slices.Sorted(slices.Values(xs))
	return (xs[(len(xs)-1)/2] + xs[len(xs)/2]) / 2
}
