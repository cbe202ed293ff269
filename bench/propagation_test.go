package bench

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/redis/rueidis/rueidisaside"
	"github.com/vmihailenco/msgpack/v5"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// BenchmarkPropagation times from the start of an invalidation in one process until another's memory has
// dropped the entry. Its figures are the percentiles; ns/op also covers the wait for the invalidation's reply.
func BenchmarkPropagation(b *testing.B) {
	exact, partitioned := exactKey[song](), partitionedKey[song]()
	for _, c := range []struct {
		name string
		key  keys.Key[query, song]
		ref  keys.Ref
	}{
		{"key=exact", exact, exact.Entry(queryOf(0))},
		{"key=partitioned", partitioned, partitioned.Entry(queryOf(0))},
	} {
		b.Run(c.name, func(b *testing.B) {
			addr := harness.StartRedis(b).Addr()
			ours, theirs := cachewrapRelay(b, addr, c.key, c.ref), asideRelay(b, addr)
			harness.Compare(b, harness.Schedule{Rounds: 5000, Ops: 1}, ours.contender(b, "cachewrap"), theirs.contender(b, "aside"))
			for _, percent := range []int{50, 99} {
				unit := fmt.Sprint("p", percent)
				b.ReportMetric(ours.percentile(percent), unit+"-ns")
				b.ReportMetric(theirs.percentile(percent), "aside-"+unit+"-ns")
				b.ReportMetric(ours.percentile(percent)/theirs.percentile(percent), unit+"-x-aside")
			}
		})
	}
}

// A relay is two processes, of which one holds an entry in memory and the other invalidates it. Both libraries
// drop the entry on the goroutine that reads Redis's push, and are watched there: a reader that polled would
// take a core from Redis.
type relay struct {
	// hold puts the entry in the first process's memory.
	hold, invalidate func() error
	dropped          chan time.Time
	took             []time.Duration
}

func newRelay() *relay { return &relay{dropped: make(chan time.Time, 1)} }

// drop keeps the time of the first push that names the entry.
func (r *relay) drop() {
	select {
	case r.dropped <- time.Now():
	default:
	}
}

func (r *relay) contender(b *testing.B, name string) harness.Contender {
	return harness.Contender{
		Name: name,
		Before: func() {
			for settled := false; !settled; { // the last turn's pushes, and those of the fill, are not this one's
				check(b, r.hold())
				select {
				case <-r.dropped:
				case <-time.After(time.Millisecond):
					settled = true
				}
			}
		},
		Run: func(int) {
			start := time.Now()
			check(b, r.invalidate())
			select {
			case at := <-r.dropped:
				r.took = append(r.took, at.Sub(start))
			case <-time.After(30 * time.Second):
				b.Fatal("the other process never dropped the entry")
			}
		},
	}
}

func (r *relay) percentile(percent int) float64 {
	slices.Sort(r.took)
	return float64(r.took[len(r.took)*percent/100])
}

func cachewrapRelay(b *testing.B, addr string, key keys.Key[query, song], ref keys.Ref) *relay {
	r := newRelay()
	backend, err := redis.Open("redis://"+addr, redis.CommandTimeout(30*time.Second))
	check(b, err)
	holder := newInstance(b, "", decorate.WithBackend(&overheard{Backend: backend, after: r.drop}), decorate.WithStalenessBound(30*time.Second))
	get, writer := wrap(holder, key, loadSong), newInstance(b, addr)
	r.hold = func() error { return errorOf(get(b.Context(), queryOf(0))) }
	r.invalidate = func() error { return writer.Invalidate(b.Context(), ref) }
	return r
}

// overheard is a backend that calls after once its cache has dealt with a push.
type overheard struct {
	*redis.Backend
	backends.Listener
	after func()
}

func (o *overheard) Start(host backends.Host) error {
	o.Listener, host.Listener = host.Listener, o
	return o.Backend.Start(host)
}

func (o *overheard) Invalidated(s backends.Scope) { o.Listener.Invalidated(s); o.after() }
func (o *overheard) Changed(name string)          { o.Listener.Changed(name); o.after() }

func asideRelay(b *testing.B, addr string) *relay {
	r, key := newRelay(), queryOf(0).String()
	open := func(hear func([]rueidis.RedisMessage)) rueidisaside.CacheAsideClient {
		client, err := rueidisaside.NewClient(rueidisaside.ClientOption{
			ClientOption: rueidis.ClientOption{InitAddress: []string{addr}, ForceSingleClient: true},
			// rueidisaside sets OnInvalidations itself, and rueidis calls that once its cache has dropped the keys.
			ClientBuilder: func(o rueidis.ClientOption) (rueidis.Client, error) {
				own := o.OnInvalidations
				o.OnInvalidations = func(names []rueidis.RedisMessage) { hear(names); own(names) }
				return rueidis.NewClient(o)
			},
		})
		check(b, err)
		b.Cleanup(client.Close)
		return client
	}
	writer := open(func([]rueidis.RedisMessage) {})
	holder := open(func(names []rueidis.RedisMessage) {
		for _, message := range names {
			if name, _ := message.ToString(); name == key {
				r.drop()
			}
		}
	})
	r.hold = func() error {
		return errorOf(holder.Get(b.Context(), ttl, key, func(context.Context, string) (string, error) {
			data, err := msgpack.Marshal(newSong())
			return string(data), err
		}))
	}
	r.invalidate = func() error { return writer.Del(b.Context(), key) }
	return r
}
