package soak

import (
	"math/rand/v2"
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
	master   func(*rand.Rand) *redistest.Server
	// kill ends a master, and returns once the deployment is whole again.
	kill func(*rand.Rand)
}

var topologies = map[string]func(*testing.T) deployment{"single": startSingle, "sentinel": startSentinel, "cluster": startCluster}

func startSingle(t *testing.T) deployment {
	s := redistest.Start(t)
	return deployment{
		url: s.URL(), addrs: addrsOf(s),
		master: func(*rand.Rand) *redistest.Server { return s },
		kill: func(dice *rand.Rand) {
			s.Stop()
			time.Sleep(upTo(dice, stalenessBound))
			s.Restart()
		},
	}
}

func startSentinel(t *testing.T) deployment {
	g := redistest.StartSentinel(t, 1)
	return deployment{
		url: g.URL(), addrs: append(addrsOf(g.Servers()...), g.Addr()), replicas: 1,
		master: func(*rand.Rand) *redistest.Server { return g.Master() },
		kill:   func(*rand.Rand) { g.FailOver() },
	}
}

func startCluster(t *testing.T) deployment {
	c := redistest.StartCluster(t, 1)
	return deployment{
		url: c.URL(), addrs: addrsOf(append(c.Masters(), c.Replicas()...)...), replicas: 1,
		master: func(dice *rand.Rand) *redistest.Server { return pick(dice, c.Masters()) },
		kill:   func(dice *rand.Rand) { c.FailOver(dice.IntN(len(c.Masters()))) },
	}
}

func addrsOf(servers ...*redistest.Server) (addrs []string) {
	for _, s := range servers {
		addrs = append(addrs, s.Addr())
	}
	return addrs
}

func pick[T any](dice *rand.Rand, from []T) T { return from[dice.IntN(len(from))] }
