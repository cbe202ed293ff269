package table

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestAdaptiveBeatsLRUWhereThatFailsAndKeepsUpWhereItDoesWell(t *testing.T) {
	const size, requests = 500, 60_000
	for name, tc := range map[string]struct {
		key func(random *rand.Rand, zipf *rand.Zipf, i int) int
		// gain is the least by which Adaptive must be ahead, in points.
		gain float64
	}{
		"popular keys": {func(_ *rand.Rand, z *rand.Zipf, _ int) int { return int(z.Uint64()) }, 6},
		"a loop":       {func(_ *rand.Rand, _ *rand.Zipf, i int) int { return i % (2 * size) }, 40},
		"popular keys beside a scan": {func(_ *rand.Rand, z *rand.Zipf, i int) int {
			return []int{int(z.Uint64()), -i}[i%2]
		}, 5},
		"popularity that moves": {func(_ *rand.Rand, z *rand.Zipf, i int) int { return int(z.Uint64()) + i/15_000<<20 }, 2},
		"recent keys":           {func(r *rand.Rand, _ *rand.Zipf, i int) int { return i/10 - r.IntN(size/4) }, -2},
	} {
		hitPercent := func(policy Policy) (hits float64) {
			random := rand.New(rand.NewPCG(1, 2))
			zipf, s := rand.NewZipf(random, 1.01, 1, 100*size), newItems(t, Config{Policy: policy, Bound: size}, wellMixed)
			for i := range requests {
				if key := tc.key(random, zipf, i); s.hit(key) {
					hits += 100.0 / requests
				} else {
					s.set(key, 1, time.Hour)
				}
			}
			return hits
		}
		if adaptive, lru := hitPercent(Adaptive), hitPercent(LRU); adaptive < lru+tc.gain {
			t.Errorf("%s: Adaptive hits %.1f%% and LRU %.1f%%", name, adaptive, lru)
		}
	}
}
