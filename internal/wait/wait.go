// Package wait has the ways in which background goroutines pause and are woken.
package wait

import (
	"context"
	"time"
)

// For waits until done is closed or ctx ends. If both have happened, it succeeds.
func For(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	default:
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Sleep waits until d has passed, wake is nudged or ctx ends, and reports whether ctx goes on. wake may be nil.
func Sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	select {
	case <-ctx.Done():
	case <-wake:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// Nudge wakes the goroutine that receives from ch, now or when it next does. ch has a buffer of one.
func Nudge(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

// Doubled returns the pause after another failure: twice the last one, from first up to longest.
func Doubled(last, first, longest time.Duration) time.Duration {
	return min(max(2*last, first), longest)
}
