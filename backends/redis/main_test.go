package redis_test

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more can run than there are cores. The command line overrides this.
	_ = flag.Set("test.parallel", "6")
	code := m.Run()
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

// patient is for tests that are not about timeouts, so that a busy machine causes none.
func patient() redis.Option { return redis.CommandTimeout(20 * time.Second) }

func app() backends.Host { return backends.Host{Naming: keys.Naming{Namespace: "app"}} }

// logged is app with a logger, whose lines can be read.
func logged() (backends.Host, *observer.ObservedLogs) {
	core, logs := observer.New(zap.DebugLevel)
	host := app()
	host.Logger = zap.New(core)
	return host, logs
}

func open(t *testing.T, url string, opts ...redis.Option) *redis.Backend {
	t.Helper()
	b, err := redis.Open(url, opts...)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// connect returns a patient process in the namespace app.
func connect(t *testing.T, url string, opts ...redis.Option) *peer.Peer {
	t.Helper()
	return peer.Connect(t, open(t, url, append([]redis.Option{patient()}, opts...)...), app())
}

// view returns p's use of the family that is named for its storage.
func view(t *testing.T, p *peer.Peer, storage planner.Storage) peer.View {
	return peer.View{T: t, Peer: p, Now: time.Now(), Family: backends.Family{Name: storage.String(), Storage: storage, Fingerprint: 1, Track: true}}
}

func views(t *testing.T, p *peer.Peer) []peer.View {
	var all []peer.View
	for _, storage := range peer.Storages() {
		all = append(all, view(t, p, storage))
	}
	return all
}

// keyOf returns the name of e's string or hash, and setOf that of one of its sets.
func keyOf(v peer.View, e backends.Entry) string { return "app:" + v.Family.Name + ":{" + e.Key + "}" }

func setOf(v peer.View, e backends.Entry, label string) string { return keyOf(v, e) + ":~1:" + label }

func generationOf(v peer.View) string { return "app:~1:gen:{" + v.Family.Name + "}" }

// do runs a command that must succeed, and returns its reply as text.
func do(t *testing.T, s *redistest.Server, args ...string) string {
	t.Helper()
	reply, err := s.Do(args...).ToAny()
	if err != nil {
		t.Fatalf("%v: %v", args, err)
	}
	return fmt.Sprint(reply)
}

func keysOn(t *testing.T, s *redistest.Server, pattern string) []string {
	t.Helper()
	names, err := s.Do("KEYS", pattern).AsStrSlice()
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func invalidate(v peer.View, reach backends.Reach, e backends.Entry) error {
	return v.Peer.Invalidate(v.T.Context(), []backends.Scope{v.Scope(reach, e)})
}

func awaitAnswers(v peer.View) {
	v.T.Helper()
	peer.Await(v.T, "a read is answered", func() bool { return v.Try(v.Entry(0), backends.Peek).Err == nil })
}

func awaitLoss(t *testing.T, p *peer.Peer, before peer.Heard) {
	t.Helper()
	peer.Await(t, "Disconnected is called", func() bool { return p.Heard().Losses > before.Losses })
}

// exercise stores, reads and invalidates under every storage, in a partition of its own.
func exercise(t *testing.T, p *peer.Peer) {
	t.Helper()
	for _, v := range views(t, p) {
		e := v.EntryIn(99, 1)
		for _, reach := range v.Reaches() {
			v.Store(e, v.Value("true"))
			v.Hit(e, v.Value("true"))
			v.Invalidate(v.Scope(reach, e))
			v.Miss(e)
		}
	}
}

// eventuallyWithin passes once an attempt takes less than limit. A busy machine can make any attempt slow, but
// cannot make a slow one fast.
func eventuallyWithin(t *testing.T, limit time.Duration, what string, attempt func() time.Duration) {
	t.Helper()
	var took []string
	for range 8 {
		d := attempt()
		if d < limit {
			return
		}
		took = append(took, d.String())
	}
	t.Errorf("%s took %s; want less than %v", what, strings.Join(took, ", "), limit)
}

func timed(fn func()) time.Duration {
	start := time.Now()
	fn()
	return time.Since(start)
}
