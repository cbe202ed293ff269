package redis_test

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap/zaptest/observer"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

// linesWith counts the log lines that have text in their message or their fields.
func linesWith(logs *observer.ObservedLogs, text string) int {
	return logs.Filter(func(line observer.LoggedEntry) bool {
		return strings.Contains(fmt.Sprint(line.Message, line.ContextMap()), text)
	}).Len()
}

func awaitLine(t *testing.T, logs *observer.ObservedLogs, text string) {
	t.Helper()
	if !peer.Within(30*time.Second, func() bool { return linesWith(logs, text) > 0 }) {
		t.Fatalf("no log line has %q: %v", text, logs.All())
	}
}

// counting returns a tap that counts the writes that have text.
func counting(text string, count *atomic.Int64) func(*wire) {
	return func(w *wire) {
		w.sending = func(data []byte) {
			if bytes.Contains(data, []byte(text)) {
				count.Add(1)
			}
		}
	}
}

func TestAClusterThatRefusesACommandIsLoggedAndNotTakenForOneServer(t *testing.T) {
	t.Parallel()
	for name, args := range map[string][]string{"with HELLO": nil, "without HELLO": {"--rename-command", "HELLO", ""}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := redistest.StartCluster(t, 0, args...)
			masters := cluster.Masters()
			allow := func(rules ...string) {
				for _, s := range masters {
					do(t, s, append([]string{"ACL", "SETUSER", "app", "on", "nopass", "~*", "+@all"}, rules...)...)
				}
			}
			urls := []string{masters[0].URL(), cluster.URL()}
			for rule, command := range map[string]string{"-cluster": "SLOTS", "-cluster|slots": "SLOTS", "-cluster|shards": "SHARDS", "-cluster|nodes": "NODES", "-cluster|info": "INFO"} {
				for _, url := range urls {
					t.Run(rule, func(t *testing.T) {
						allow(rule)
						host, logs := logged()
						v := view(t, peer.Start(t, open(t, strings.Replace(url, "//", "//app:any@", 1), patient()), host), planner.String)
						works := func() bool { return v.Try(v.Entry(0), backends.Peek).Err == nil }
						if command == "SHARDS" { // rueidis needs it only from version 8 on
							peer.Await(t, "it works or says why not", func() bool { return works() || linesWith(logs, "CLUSTER SHARDS") > 0 })
						} else {
							awaitLine(t, logs, "CLUSTER "+command)
						}
						allow()
						awaitAnswers(v)
						for n := range 10 { // they are on all masters
							v.Miss(v.Entry(n))
						}
					})
				}
			}
		})
	}
}

func TestALoneServerMayRefuseClusterCommands(t *testing.T) {
	t.Parallel()
	host, logs := logged()
	exercise(t, peer.Connect(t, open(t, redistest.Start(t, "--rename-command", "CLUSTER", "").URL(), patient()), host))
	if logs.Len() > 0 {
		t.Errorf("logged %v", logs.All())
	}
}

func TestTrackingWithoutBroadcastIsNoTracking(t *testing.T) {
	t.Parallel()
	var attempts, probes atomic.Int64
	refuseBroadcast := func(w *wire) {
		w.sending = func(data []byte) {
			if at := bytes.Index(data, []byte("BCAST")); at >= 0 {
				copy(data[at:], "WRONG")
				attempts.Add(1)
			} else if bytes.Contains(data, []byte("HELLO")) {
				probes.Add(1)
			}
		}
	}
	host, logs := logged()
	host.StalenessBound = 20 * time.Millisecond // for many checks
	p := peer.Start(t, openWired(t, redistest.Start(t).URL(), refuseBroadcast), host)
	awaitLoss(t, p, peer.Heard{})
	exercise(t, p)
	peer.Await(t, "the server is checked often", func() bool { return probes.Load() > 40 })
	if p.Heard().Connected || attempts.Load() != 1 || logs.Len() != 1 || linesWith(logs, "PubSubSignals") != 1 {
		t.Errorf("connected %t, %d attempts, logged %v", p.Heard().Connected, attempts.Load(), logs.All())
	}
}

func TestADeniedSubscriptionIsLoggedAndRetriedWithoutNewConnections(t *testing.T) {
	t.Parallel()
	for _, rule := range []string{"-subscribe", "resetchannels"} {
		s := redistest.Start(t)
		do(t, s, "ACL", "SETUSER", "default", rule)
		var handshakes atomic.Int64
		host, logs := logged()
		p := peer.Start(t, openWired(t, s.URL(), counting("HELLO\r\n$1\r\n3", &handshakes), redis.PubSubSignals()), host)
		awaitLine(t, logs, "&app:~1:sig:0")
		before := handshakes.Load()
		if p.Heard().Connected {
			t.Errorf("%s: the link is up", rule)
		}
		do(t, s, "ACL", "SETUSER", "default", "+subscribe", "resetchannels", "&app:*")
		p.AwaitConnected(t)
		if n := handshakes.Load() - before; n != 0 {
			t.Errorf("%s: %d new connections", rule, n)
		}
	}
}

func TestADeniedPublicationFailsTheInvalidation(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	do(t, s, "ACL", "SETUSER", "default", "-publish")
	v := subscribed(t, s.URL())
	if invalidate(v, backends.OneEntry, v.Entry(1)) == nil {
		t.Error("it succeeded, though nobody was told")
	}
}

func TestEachCauseOfAnOutageIsLoggedOnce(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	do(t, s, "ACL", "SETUSER", "app", "on", ">hunter2", "~*", "+@all")
	host, logs := logged()
	p := peer.Connect(t, open(t, "redis://app:hunter2@"+s.Addr(), patient()), host)
	s.Stop()
	awaitLine(t, logs, "connection refused")
	s.Restart() // without the user
	awaitLine(t, logs, "WRONGPASS")
	peer.Await(t, "it has tried again", func() bool {
		return regexp.MustCompile(`count:([5-9]|\d\d)`).MatchString(do(t, s, "ACL", "LOG"))
	})
	do(t, s, "ACL", "SETUSER", "app", "on", ">hunter2", "~*", "+@all")
	p.AwaitConnected(t)
	if linesWith(logs, "connection refused") != 1 || linesWith(logs, "WRONGPASS") != 1 {
		t.Errorf("logged %v", logs.All())
	}
}

func TestAnOldServerGetsAWarningWithTheLeastVersion(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	// The greeting is changed in place, so spaces after the version make up its length.
	facts := regexp.MustCompile(`(?s)\$\d+\r\n(redis|valkey)\r\n\$7\r\nversion\r\n\$\d+\r\n[\d.]+\r\n\$5\r\nproto`)
	for version, warnings := range map[string]int{"6.2.7": 1, "6.2.8": 0, "7.0.0": 1, "7.0.4": 1, "7.0.5": 0, "7.2.0": 0} {
		pretend := func(w *wire) {
			w.received = func(data []byte) {
				if at := facts.FindIndex(data); at != nil {
					format := "$5\r\nredis\r\n$7\r\nversion\r\n+" + version + "%s\r\n$5\r\nproto"
					copy(data[at[0]:], fmt.Sprintf(format, strings.Repeat(" ", at[1]-at[0]-len(format)+2)))
				}
			}
		}
		host, logs := logged()
		p := peer.Connect(t, openWired(t, s.URL(), pretend), host)
		if err := p.Hear(t.Context()); err != nil || linesWith(logs, "6.2.8 and, in Redis 7, 7.0.5") != warnings {
			t.Errorf("%s: %v, logged %v", version, err, logs.All())
		}
	}
}
