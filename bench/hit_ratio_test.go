package bench

import (
	"math/rand/v2"
	"testing"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// BenchmarkHitRatio shows whether keeping a family in one Redis hash costs hits in memory. It would, if a
// change to one field evicted the rest.
func BenchmarkHitRatio(b *testing.B) {
	b.Run("key=indexed", func(b *testing.B) {
		indexedKey := keys.Indexed[query, summary]("song", keys.Matchable[int64]("ArtistID"))
		indexed := newMixedLoad(b, indexedKey, indexedKey.Entry)
		exact := newMixedLoad(b, exactKey[summary](), exactKey[summary]().Entry)
		harness.Compare(b, harness.Schedule{Rounds: 100, Ops: 10_000},
			harness.Contender{Name: "indexed", Run: indexed.run}, harness.Contender{Name: "exact", Run: exact.run})
		b.ReportMetric(indexed.hitPercent(), "hit-%")
		b.ReportMetric(exact.hitPercent(), "exact-hit-%")
	})
}

const mixedEntries = 100_000

// mixedLoad is two instances that start with every entry in memory. Each step picks an instance and an entry
// evenly, and one step in 100 invalidates where the others read. Every mixedLoad takes the same steps.
type mixedLoad struct {
	b         *testing.B
	entry     func(query) keys.Ref
	instances [2]*instance
	get       [2]decorate.Func[query, summary]
	random    *rand.Rand

	reads, hits int
}

func newMixedLoad(b *testing.B, key keys.Key[query, summary], entry func(query) keys.Ref) *mixedLoad {
	m := &mixedLoad{b: b, entry: entry, random: rand.New(rand.NewPCG(1, 2))}
	addr := harness.StartRedis(b).Addr()
	for n := range m.instances {
		m.instances[n] = newInstance(b, addr, decorate.LocalSize(2*mixedEntries))
		m.get[n] = wrap(m.instances[n], key, loadSummary)
		fill(b, mixedEntries, func(i int) error { return errorOf(m.get[n](b.Context(), queryOf(i))) })
	}
	return m
}

func (m *mixedLoad) run(steps int) {
	ctx := m.b.Context()
	for range steps {
		n, q := m.random.IntN(len(m.instances)), queryOf(m.random.IntN(mixedEntries))
		in := m.instances[n]
		if m.random.IntN(100) == 0 {
			check(m.b, in.Invalidate(ctx, m.entry(q)))
			continue
		}
		before := in.reads.Load() + in.loads.Load()
		check(m.b, errorOf(m.get[n](ctx, q)))
		if m.reads++; in.reads.Load()+in.loads.Load() == before {
			m.hits++
		}
	}
}

func (m *mixedLoad) hitPercent() float64 { return 100 * float64(m.hits) / float64(m.reads) }
