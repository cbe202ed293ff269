package harness

import (
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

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
	return int(r.numbers("default", field)[0])
}

// CPU returns the CPU time that the server has used.
func (r *Redis) CPU() time.Duration {
	r.tb.Helper()
	seconds := r.numbers("cpu", "used_cpu_user", "used_cpu_sys")
	return time.Duration((seconds[0] + seconds[1]) * float64(time.Second))
}

func (r *Redis) numbers(section string, fields ...string) (values []float64) {
	r.tb.Helper()
	info, err := r.Do("INFO", section).ToString()
	if err != nil {
		r.tb.Fatal(err)
	}
	for _, field := range fields {
		_, rest, _ := strings.Cut(info, "\n"+field+":")
		text, _, _ := strings.Cut(rest, "\r")
		value, err := strconv.ParseFloat(text, 64)
		if err != nil {
			r.tb.Fatalf("INFO %s: %v", field, err)
		}
		values = append(values, value)
	}
	return values
}

// LongestCommand returns how long the slowest command since its last call took, or zero if none took 100 µs. The
// server measures elapsed time, so a busy machine adds to it.
func (r *Redis) LongestCommand() (longest time.Duration) {
	r.tb.Helper()
	entries, err := r.Do("SLOWLOG", "GET", "-1").ToArray()
	err = errors.Join(err,
		r.Do("CONFIG", "SET", "slowlog-log-slower-than", "100").Error(),
		r.Do("CONFIG", "SET", "slowlog-max-len", "1000000").Error(),
		r.Do("SLOWLOG", "RESET").Error())
	if err != nil {
		r.tb.Fatal(err)
	}
	for _, entry := range entries {
		fields, _ := entry.ToArray()
		micros, _ := fields[2].AsInt64()
		longest = max(longest, time.Duration(micros)*time.Microsecond)
	}
	return longest
}
