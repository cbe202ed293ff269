package soak

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

// deployment is running servers, in one of the topologies.
type deployment struct {
	url string
	// addrs is everything that a client may dial.
	addrs []string
	// replicas is how many each master has.
	replicas int
	masters  func() []*redistest.Server
	// faults are those that depend on the topology. Each returns once the deployment is whole again.
	faults []fault
}

func startSingle(t *testing.T, args ...string) deployment {
	s := redistest.Start(t, args...)
	return deployment{
		url: s.URL(), addrs: addrsOf(s),
		masters: func() []*redistest.Server { return []*redistest.Server{s} },
		faults: []fault{{name: "kill", whole: func(by *saboteur) {
			s.Stop()
			by.pause()
			s.Restart()
		}}},
	}
}

func startSentinel(t *testing.T, args ...string) deployment {
	g := redistest.StartSentinel(t, 1, args...)
	return deployment{
		url: g.URL(), addrs: append(addrsOf(g.Servers()...), g.Addr()), replicas: 1,
		masters: func() []*redistest.Server { return []*redistest.Server{g.Master()} },
		faults: []fault{
			{name: "kill", whole: func(*saboteur) { g.FailOver() }},
			{name: "depose", whole: func(s *saboteur) { g.Depose(s.pause) }},
		},
	}
}

func startCluster(t *testing.T, args ...string) deployment {
	c := redistest.StartCluster(t, 1, args...)
	return deployment{
		url: c.URL(), addrs: addrsOf(append(c.Masters(), c.Replicas()...)...), replicas: 1,
		masters: c.Masters,
		faults: []fault{
			{name: "kill", whole: func(s *saboteur) { c.FailOver(s.dice.IntN(len(c.Masters()))) }},
			{name: "depose", whole: func(s *saboteur) { c.Depose(s.dice.IntN(len(c.Masters())), s.pause) }},
			{name: "migrate", whole: func(s *saboteur) { migrate(s, c) }},
		},
	}
}

// migrate moves some of the slots that are in use, slowly enough for calls to find them half moved.
func migrate(s *saboteur, c *redistest.Cluster) {
	masters := c.Masters()
	s.dice.Shuffle(len(masters), func(i, j int) { masters[i], masters[j] = masters[j], masters[i] })
	from, to := masters[0], masters[1]
	var slots []string
	for range 12 {
		key, err := from.Do("RANDOMKEY").ToString()
		if err != nil {
			continue // the master is empty
		}
		slot, err := from.Do("CLUSTER", "KEYSLOT", key).ToInt64()
		succeed(s.t, err)
		slots = append(slots, strconv.FormatInt(slot, 10))
	}
	slices.Sort(slots)
	m := c.StartMigration(from, to, slices.Compact(slots)...)
	for range 12 {
		time.Sleep(upTo(s.dice, stalenessBound/8))
		m.MoveKey()
	}
	m.Finish()
}

func addrsOf(servers ...*redistest.Server) (addrs []string) {
	for _, s := range servers {
		addrs = append(addrs, s.Addr())
	}
	return addrs
}

func pick[T any](dice *rand.Rand, from []T) T { return from[dice.IntN(len(from))] }
