package snapshots_test

import (
	"flag"
	"fmt"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more can run than there are cores. The command line overrides this.
	_ = flag.Set("test.parallel", "5")
	code := m.Run()
	for _, cleanup := range shared.cleanups {
		cleanup()
	}
	// rueidis's cluster client has goroutines that sleep for up to five seconds, whatever happens.
	for deadline := time.Now().Add(15 * time.Second); code == 0; {
		err := goleak.Find()
		if err == nil {
			break
		}
		if time.Now().After(deadline) {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	os.Exit(code)
}

// shared are the servers on which each test has a namespace. The first test to ask starts them.
var shared struct {
	sync.Mutex
	server   *redistest.Server
	cluster  *redistest.Cluster
	cleanups []func()
}

// outliving keeps what a test starts until all have ended.
type outliving struct{ testing.TB }

func (outliving) Cleanup(cleanup func()) { shared.cleanups = append(shared.cleanups, cleanup) }

// topology is where a cache keeps its entries.
type topology string

const (
	inMemory  topology = "memory"
	onRedis   topology = "redis"
	onCluster topology = "cluster"
)

var (
	everywhere   = []topology{inMemory, onRedis, onCluster}
	withRedis    = []topology{onRedis, onCluster}
	onOneMachine = []topology{inMemory, onRedis}
)

func (at topology) servers(t *testing.T) (url string, masters []*redistest.Server) {
	shared.Lock()
	defer shared.Unlock()
	switch at {
	case onRedis:
		if shared.server == nil {
			shared.server = redistest.Start(outliving{t})
		}
		return shared.server.URL(), []*redistest.Server{shared.server}
	case onCluster:
		if shared.cluster == nil {
			shared.cluster = redistest.StartCluster(outliving{t}, 0)
		}
		return shared.cluster.URL(), shared.cluster.Masters()
	}
	return "", nil
}

// each runs a test in a new world of every topology and plan. In memory, time is free. With Redis the tests
// mostly wait, so more run at once than there are CPUs.
func each(t *testing.T, topologies []topology, plans []plan, test func(*world)) {
	t.Parallel()
	var running sync.WaitGroup
	defer running.Wait()
	for _, at := range topologies {
		for _, p := range plans {
			run := func(t *testing.T) { test(newWorld(t, at, p)) }
			if name := string(at) + "/" + p.name; at == inMemory {
				t.Run(name, func(t *testing.T) { synctest.Test(t, run) })
			} else {
				running.Go(func() { t.Run(name, run) })
			}
		}
	}
}

// inBubble runs a test of an exact key in memory, where time is free and exact.
func inBubble(t *testing.T, test func(*world)) {
	synctest.Test(t, func(t *testing.T) { test(newWorld(t, inMemory, exact)) })
}
