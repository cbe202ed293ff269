package redis_test

import (
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/backendtest"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

func conform(t *testing.T, url string, naming keys.Naming, opts ...redis.Option) {
	backendtest.Run(t, naming, func() backends.Backend { return open(t, url, append(opts, patient())...) })
}

// untagged names keys without a hash tag, and members so that they cannot be read back.
func untagged() keys.Naming {
	return keys.Naming{Null: "nil", Strategy: func(family string, partition, entry []string) (key, member string) {
		if partition == nil {
			return "e/" + family + "/" + strings.Join(entry, "/"), ""
		}
		return "p/" + family + "/" + strings.Join(partition, "/"), "m/" + strings.Join(entry, "/")
	}}
}

func TestConformanceOnOneServer(t *testing.T) {
	t.Parallel()
	conform(t, redistest.Start(t).URL(), keys.Naming{})
}

func TestConformanceOnSentinel(t *testing.T) {
	t.Parallel()
	conform(t, redistest.StartSentinel(t, 1).URL(), keys.Naming{Null: "nil"})
}

func TestConformanceOnACluster(t *testing.T) {
	t.Parallel()
	url := redistest.StartCluster(t, 1).URL()
	t.Run("by default", func(t *testing.T) {
		t.Parallel()
		conform(t, url, keys.Naming{})
	})
	t.Run("with a naming strategy, waiting for replicas", func(t *testing.T) {
		t.Parallel()
		conform(t, url, untagged(), redis.WaitForReplicas(1))
	})
}

func TestConformanceOverPubSub(t *testing.T) {
	t.Parallel()
	t.Run("on one server without RESP3", func(t *testing.T) {
		t.Parallel()
		s := redistest.Start(t, "--rename-command", "HELLO", "")
		denyTracking(t, s)
		conform(t, s.URL(), keys.Naming{}, redis.PubSubSignals())
	})
	t.Run("on Sentinel, waiting for replicas", func(t *testing.T) {
		t.Parallel()
		g := redistest.StartSentinel(t, 1)
		denyTracking(t, g.Servers()...)
		conform(t, g.URL(), untagged(), redis.PubSubSignals(), redis.WaitForReplicas(1))
	})
	t.Run("on a cluster", func(t *testing.T) {
		t.Parallel()
		cluster := redistest.StartCluster(t, 0)
		denyTracking(t, cluster.Masters()...)
		conform(t, cluster.URL(), keys.Naming{}, redis.PubSubSignals())
	})
}

// denyTracking also checks in the end that nobody asked for it.
func denyTracking(t *testing.T, servers ...*redistest.Server) {
	t.Helper()
	for _, s := range servers {
		do(t, s, "ACL", "SETUSER", "default", "-client|tracking")
		t.Cleanup(func() {
			if denied := do(t, s, "ACL", "LOG"); denied != "[]" {
				t.Errorf("denied: %s", denied)
			}
		})
	}
}
