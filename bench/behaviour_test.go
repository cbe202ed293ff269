package bench

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// features are what a scenario needs of a library.
type features int

const (
	hasLoader features = 1 << iota
	hasRedis
)

var scenarios = []struct {
	name      string
	needs     features
	observe   func(*trial) string
	cachewrap string
}{
	{"Read after a fill raced an invalidation", hasLoader, (*trial).racingFill, "fresh"},
	{"Read after your own invalidation", 0, (*trial).ownInvalidation, "fresh"},
	{"Another process's L1 after an invalidation", hasRedis, (*trial).otherProcess, "follows"},
	{"Loads in a stampede, 1 process", hasLoader, func(t *trial) string { return t.stampede(1) }, "1"},
	{"Loads in a stampede, 4 processes", hasLoader | hasRedis, func(t *trial) string { return t.stampede(stampedeProcesses) }, "1"},
	{"A waiter whose leader is cancelled", hasLoader, (*trial).cancelledLeader, "value"},
	{"A panicking loader: its caller, then the next", hasLoader, (*trial).panickingLoader, "panic, then value"},
	{"A miss with Redis down", hasRedis, (*trial).redisDown, "value"},
}

// BenchmarkBehaviour prints what each library does in each scenario, as a Markdown table.
func BenchmarkBehaviour(b *testing.B) {
	columns := []struct {
		peer[song]
		has features
	}{
		{peer[song]{"cachewrap", cachewrapLibrary[song]}, hasLoader | hasRedis},
		{peer[song]{"otter", otterLibrary[song]}, hasLoader},
		{peer[song]{"theine", theineLibrary[song]}, hasLoader},
		{peer[song]{"sturdyc", sturdycLibrary[song]}, hasLoader},
		{peer[song]{"go-redis/cache", goRedisLibrary[song]}, hasLoader | hasRedis},
		{peer[song]{"rueidisaside", asideLibrary}, hasLoader | hasRedis},
		{peer[song]{"rueidis `DoCache`", doCacheLibrary}, hasRedis},
	}
	table := []string{"| Scenario |", "|---|"}
	for _, c := range columns {
		table[0] += " " + c.name + " |"
		table[1] += "---|"
	}
	for _, s := range scenarios {
		cells := []string{s.name}
		for _, c := range columns {
			cell := "n/a"
			if c.has&s.needs == s.needs {
				cell = runTrial(b, c.peer, c.has, 5*time.Second, s.observe)
			}
			cells = append(cells, cell)
		}
		table = append(table, "| "+strings.Join(cells, " | ")+" |")
	}
	fmt.Printf("\n%s\n\n", strings.Join(table, "\n")) // b.Log would indent it and cut it short
}

func TestBehaviourOfCachewrap(t *testing.T) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			got := runTrial(t, peer[song]{"cachewrap", cachewrapLibrary[song]}, hasLoader|hasRedis, time.Minute, s.observe)
			if got != s.cachewrap {
				t.Errorf("got %q, want %q", got, s.cachewrap)
			}
		})
	}
}
