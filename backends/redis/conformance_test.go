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
