// Package redistest runs real Redis servers for tests, on loopback ports, and breaks the links to them.
// It imports nothing of this module.
package redistest

import (
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"
)

const (
	host = "127.0.0.1"
	// patience is generous because tests share their cores, and run under the race detector.
	patience = 30 * time.Second
)

// Eventually polls cond until it holds, and fails the test if it has not within 30 seconds.
func Eventually(t testing.TB, what string, cond func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; !cond(); pause = min(2*pause, 20*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for this: %s", patience, what)
		}
		time.Sleep(pause)
	}
}

// FreePort returns a loopback port that was free just now. It is below the range from which systems pick
// ports themselves, so that no connection takes it while a server restarts.
func FreePort() string {
	port := ""
	for range 100 {
		port = strconv.Itoa(10_000 + rand.IntN(22_000))
		if l, err := net.Listen("tcp", net.JoinHostPort(host, port)); err == nil {
			_ = l.Close()
			break
		}
	}
	return port
}

func requireRedis(t testing.TB) {
	t.Helper()
	if _, err := exec.LookPath("redis-server"); err == nil {
		return
	}
	if os.Getenv("CACHEWRAP_REQUIRE_REDIS") == "1" {
		t.Fatal("redis-server is not on PATH, and CACHEWRAP_REQUIRE_REDIS=1 forbids skipping; install it")
	}
	t.Skip("skipped: redis-server is not on PATH; install it, or run make test")
}
