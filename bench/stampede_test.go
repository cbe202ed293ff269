package bench

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
)

const (
	stampedeProcesses = 4
	stampedeCallers   = 100 // in each process
	stampedeLoad      = 50 * time.Millisecond
)

// BenchmarkStampede times the last of many callers of one cold key, against the load alone.
func BenchmarkStampede(b *testing.B) {
	s := harness.Schedule{Rounds: 21, Ops: 1}
	var own, theirs atomic.Int64
	harness.Compare(b, s,
		stampedes(b, peer[song]{"cachewrap", cachewrapLibrary[song]}, &own),
		harness.Contender{Name: "load", Run: func(int) { time.Sleep(stampedeLoad) }},
		stampedes(b, peer[song]{"aside", asideLibrary}, &theirs))
	b.ReportMetric(float64(own.Load())/float64(s.Rounds), "loads/op")
	b.ReportMetric(float64(theirs.Load())/float64(s.Rounds), "aside-loads/op")
}

func stampedes(b *testing.B, p peer[song], loads *atomic.Int64) harness.Contender {
	ctx, addr := context.Background(), harness.StartRedis(b).Addr()
	load := counted(loads, func(context.Context, query) (song, error) {
		time.Sleep(stampedeLoad)
		return newSong(), nil
	})
	var processes [stampedeProcesses]library[song]
	for i := range processes {
		processes[i] = p.open(b, setup[song]{addr, localSize, load})
		check(b, errorOf(processes[i].get(ctx, requestOf(i)))) // connects
	}
	loads.Store(0)
	next := len(processes)
	return harness.Contender{Name: p.name, Run: func(int) {
		const callers = stampedeProcesses * stampedeCallers
		r := requestOf(next)
		next++
		fillFrom(b, callers, callers, func(i int) error { return errorOf(processes[i%len(processes)].get(ctx, r)) })
	}}
}
