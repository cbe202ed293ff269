package redistest_test

import (
	"bufio"
	"context"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestRestartGivesAnEmptyServer(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--requirepass", "secret")
	if err := s.Do("SET", "k", "v").Error(); err != nil {
		t.Fatal(err)
	}
	s.Stop()
	if s.Do("PING").Error() == nil {
		t.Error("a stopped server answered")
	}
	s.Restart()
	if n, err := s.Do("DBSIZE").ToInt64(); n != 0 || err != nil {
		t.Errorf("DBSIZE = %d, %v", n, err)
	}
}

func TestClusterMastersHaveTheirReplicas(t *testing.T) {
	t.Parallel()
	for _, s := range redistest.StartCluster(t, 1).Masters() {
		if info, _ := s.Do("INFO", "replication").ToString(); !strings.Contains(info, "connected_slaves:1") {
			t.Errorf("%s:\n%s", s.Addr(), info)
		}
	}
}

func TestSentinelReplacesADeadMaster(t *testing.T) {
	t.Parallel()
	g := redistest.StartSentinel(t, 1)
	if g.KillMaster(); g.Master() != g.Servers()[1] {
		t.Errorf("the master is %s", g.Master().Addr())
	}
}

// A sentinel kills the clients of the replica that it promotes. rueidis's keep-alive replaces an idle
// connection within a second or so, which would hide the fault, so this test keeps the connection in use.
func TestDoSurvivesAPromotion(t *testing.T) {
	t.Parallel()
	g := redistest.StartSentinel(t, 1)
	replica := g.Servers()[1]
	ctx, promoted := context.WithCancel(t.Context())
	var polling sync.WaitGroup
	defer polling.Wait()
	defer promoted()
	polling.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
			if err := replica.Do("CONFIG", "SET", "maxmemory", "0").Error(); err != nil {
				t.Error(err)
			}
		}
	})
	g.KillMaster()
}

func TestDoRunsACommandOnceAfterItsConnectionWasKilled(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--requirepass", "secret")
	for want := int64(1); want <= 5; want++ {
		if err := s.Do("CLIENT", "KILL", "TYPE", "normal", "SKIPME", "no").Error(); err != nil {
			t.Fatal(err)
		}
		if got, err := s.Do("INCR", "n").ToInt64(); got != want || err != nil {
			t.Fatalf("INCR = %d, %v; want %d", got, err, want)
		}
	}
}

func TestDoDoesNotRepeatACommandThatRedisRefuses(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	if s.Do("EVAL", "redis.call('INCR', 'n') return redis.error_reply('no')", "0").Error() == nil {
		t.Error("the error was lost")
	}
	if n, err := s.Do("GET", "n").AsInt64(); n != 1 || err != nil {
		t.Errorf("the script ran %d times, %v", n, err)
	}
}

func TestProxyBreaksAndRestoresTheLink(t *testing.T) {
	t.Parallel()
	p := redistest.NewProxy(t, redistest.Start(t).Addr())
	dial := func() net.Conn {
		conn, err := net.Dial("tcp", p.Addr())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	const short, long = 50 * time.Millisecond, 30 * time.Second
	answers := func(conn net.Conn, request string, within time.Duration) bool {
		_ = conn.SetDeadline(time.Now().Add(within))
		_, _ = io.WriteString(conn, request)
		line, _ := bufio.NewReader(conn).ReadString('\n')
		return line == "+PONG\r\n"
	}

	conn := dial()
	p.Delay(short)
	if start := time.Now(); !answers(conn, "PING\r\n", long) || time.Since(start) < short {
		t.Error("the reply was lost, or not delayed")
	}
	if p.Silence(); answers(conn, "PING\r\n", 2*short) {
		t.Error("a silent proxy answered")
	}
	if p.Restore(); !answers(conn, "", long) {
		t.Error("what was held was not delivered")
	}
	if p.Cut(); answers(conn, "PING\r\n", long) || answers(dial(), "PING\r\n", long) {
		t.Error("a cut proxy answered")
	}
	if p.Restore(); !answers(dial(), "PING\r\n", long) {
		t.Error("a restored proxy did not answer")
	}
}
