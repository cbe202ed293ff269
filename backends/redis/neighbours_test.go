package redis_test

import (
	"bufio"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

// monitored returns the start of each command that the server ran during fn, in scripts too, one on a line.
func monitored(t *testing.T, s *redistest.Server, fn func()) string {
	t.Helper()
	conn, err := net.Dial("tcp", s.Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	lines := bufio.NewReader(conn)
	next := func() string {
		line, err := lines.ReadString('\n')
		if err != nil {
			t.Fatal(err)
		}
		return strings.TrimSpace(line[:min(len(line), 200)])
	}
	if _, err := conn.Write([]byte("MONITOR\r\n")); err != nil {
		t.Fatal(err)
	}
	next()
	fn()
	do(t, s, "ECHO", "the end")
	var all strings.Builder
	for line := next(); !strings.HasSuffix(line, `"the end"`); line = next() {
		all.WriteString(line + "\n")
	}
	return all.String()
}

func TestASmallEntryReadsNoLargeNeighbour(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.Hash)
	large := v.Data(strings.Repeat("x", 100_000))
	for neighbours := 1; neighbours <= 3; neighbours++ {
		v.Store(v.Entry(neighbours), large)
		small, key := v.Entry(0), keyOf(v, v.Entry(0))
		if neighbours == 2 { // as if stored by a process that writes no notes
			do(t, s, "HDEL", key, "1:%7e", "2:%7e")
			v.Apply(backends.Release, small, v.Lease(small), backends.Value{})
		}
		commands := monitored(t, s, func() {
			for range 10 {
				v.Apply(backends.Release, small, v.Lease(small), backends.Value{})
				v.Store(small, v.Data("x"))
				v.Invalidate(v.Scope(backends.OneEntry, small))
			}
		})
		for _, read := range []string{`"HGETALL" "` + key, "WITHVALUES", `"HGET" "` + key + `" "1"`, `"HGET" "` + key + `" "2"`} {
			if strings.Contains(commands, read) {
				t.Errorf("with %d neighbours, Redis ran %s", neighbours, read)
			}
		}
		v.Hit(v.Entry(1), large)
	}
}

func TestALargeEntryLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.Hash)
	e, large := v.Entry(1), v.Data(strings.Repeat("x", 100_000))
	for _, reach := range []backends.Reach{backends.OneEntry, backends.Matching} {
		v.Store(e, large)
		v.Invalidate(v.Scope(reach, e))
		if do(t, s, "EXISTS", keyOf(v, e)) != "0" {
			t.Errorf("reach %d left %s", reach, do(t, s, "HKEYS", keyOf(v, e)))
		}
	}
	v.Store(e, large)
	v = v.Later(2 * time.Hour)
	v.Store(v.Entry(2), v.Data("x"))
	if fields := do(t, s, "HLEN", keyOf(v, e)); fields != "2" {
		t.Errorf("pruning left %s", do(t, s, "HKEYS", keyOf(v, e)))
	}
}
