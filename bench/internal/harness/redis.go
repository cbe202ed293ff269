package harness

import (
	"strconv"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

// Redis is a server with default settings and no persistence, which ends with its test.
type Redis struct {
	*redistest.Server
	tb testing.TB
}

// StartRedis runs a server on a loopback port. Without redis-server it skips the test, as [redistest.Start] does.
func StartRedis(tb testing.TB) *Redis {
	tb.Helper()
	return &Redis{redistest.Start(tb), tb}
}

// Flush empties the server, and returns the bytes of used_memory that this freed. Unlike MEMORY USAGE, that
// includes the tables of keys and expiries. It first waits for all clients to leave, as their buffers vary.
func (r *Redis) Flush() int {
	r.tb.Helper()
	redistest.Eventually(r.tb, "all clients have left", func() bool { return r.Info("connected_clients") == 1 })
	before := r.Info("used_memory")
	if err := r.Do("FLUSHALL", "SYNC").Error(); err != nil {
		r.tb.Fatal(err)
	}
	return before - r.Info("used_memory")
}

// Info returns an integer field of INFO.
func (r *Redis) Info(field string) int {
	r.tb.Helper()
	info, err := r.Do("INFO").ToString()
	if err != nil {
		r.tb.Fatal(err)
	}
	_, rest, _ := strings.Cut(info, "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	n, err := strconv.Atoi(value)
	if err != nil {
		r.tb.Fatalf("INFO %s: %v", field, err)
	}
	return n
}
