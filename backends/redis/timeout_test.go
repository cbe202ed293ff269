package redis

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachOfManyRoundTripsTimesOutAtItsOwnDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit = time.Second
		shared, random := &timeouts{limit: limit}, rand.New(rand.NewPCG(1, 2))
		defer shared.close()
		var trips sync.WaitGroup
		for range 500 {
			time.Sleep(time.Duration(random.IntN(3) * random.IntN(3) * random.IntN(400) * int(time.Millisecond)))
			takes := time.Duration(random.IntN(2000))*time.Millisecond + 1
			trips.Go(func() {
				start, ctx := time.Now(), shared.start(t.Context())
				select {
				case <-ctx.Done():
				case <-time.After(takes):
				}
				shared.end(ctx)
				if took := time.Since(start); took != min(takes, limit) || errors.Is(context.Cause(ctx), errTimeout) != (takes > limit) {
					t.Errorf("a round trip of %v ended after %v, with %v", takes, took, context.Cause(ctx))
				}
			})
		}
		trips.Wait()
		if shared.oldest != nil || shared.newest != nil {
			t.Error("a round trip that has ended is still listed")
		}
	})
}
