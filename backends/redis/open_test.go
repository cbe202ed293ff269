package redis_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/redis/rueidis"
	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

func TestABadURLIsRefusedWithoutItsPassword(t *testing.T) {
	t.Parallel()
	for _, bad := range []string{
		"", "127.0.0.1:6379", "user:hunter2@127.0.0.1", "http://user:hunter2@127.0.0.1",
		"redis://user:hunter2@127.0.0.1:port", "redis://user:hunter2@127.0.0.1/zero", "redis://user:hunter2@127.0.0.1/-1",
		"redis://user:hunter2%zz@127.0.0.1", "redis://user:1/hunter2@127.0.0.1", "redis://user:1/a/hunter2@127.0.0.1",
		"redis://user:1#hunter2@127.0.0.1", "redis://user:1?hunter2@127.0.0.1",
	} {
		if _, err := redis.Open(bad); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("Open(%q): %v", bad, err)
		}
	}
}

func TestBadOptionsAreRefusedByName(t *testing.T) {
	t.Parallel()
	addr := []string{"127.0.0.1:" + redistest.FreePort()}
	for name, c := range map[string]struct {
		client rueidis.ClientOption
		opts   []redis.Option
	}{
		"InitAddress":     {},
		"CommandTimeout":  {rueidis.ClientOption{InitAddress: addr}, []redis.Option{redis.CommandTimeout(0)}},
		"WaitForReplicas": {rueidis.ClientOption{InitAddress: addr}, []redis.Option{redis.WaitForReplicas(-1)}},
		"ReplicaOnly":     {client: rueidis.ClientOption{InitAddress: addr, ReplicaOnly: true}},
		"SendToReplicas":  {client: rueidis.ClientOption{InitAddress: addr, SendToReplicas: func(rueidis.Completed) bool { return true }}},
	} {
		b, err := redis.New(c.client, c.opts...)
		if err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: %v", name, err)
		}
		if b.Start(app()) == nil || b.Close() != nil {
			t.Errorf("%s: the nil backend started, or did not close", name)
		}
	}
}

func TestAURLGivesTheUserPasswordAndDatabase(t *testing.T) {
	t.Parallel()
	const awkward = "p@ss/w:rd?#%"
	s := redistest.Start(t, "--requirepass", "hunter2")
	do(t, s, "ACL", "SETUSER", "ann", "on", ">"+awkward, "~*", "+@all")
	for db, user := range map[string]*url.Userinfo{"3": url.UserPassword("", "hunter2"), "4": url.UserPassword("ann", awkward)} {
		u := url.URL{Scheme: "redis", User: user, Host: s.Addr(), Path: "/" + db}
		a, b := connect(t, u.String()), connect(t, u.String())
		exercise(t, a)
		b.AwaitInvalidated(t, backends.Scope{Family: "enum"})
		if keyspace := do(t, s, "INFO", "keyspace"); !strings.Contains(keyspace, "db"+db+":") || strings.Contains(keyspace, "db0:") {
			t.Errorf("database %s:\n%s", db, keyspace)
		}
	}
}

func TestTLS(t *testing.T) {
	t.Parallel()
	_, addr, roots := redistest.StartTLS(t)
	exercise(t, connect(t, "rediss://"+addr+"?skip_verify=true"))

	b, err := redis.New(rueidis.ClientOption{InitAddress: []string{addr}, TLSConfig: &tls.Config{RootCAs: roots}}, patient())
	if err != nil {
		t.Fatal(err)
	}
	exercise(t, peer.Connect(t, b, app()))

	host, logs := logged()
	untrusting := peer.Start(t, open(t, "rediss://"+addr, patient()), host)
	peer.Await(t, "the failure is logged", func() bool { return logs.Len() > 0 })
	if line := fmt.Sprint(logs.All()[0].ContextMap()); untrusting.Heard().Connected || !strings.Contains(line, "certificate") {
		t.Errorf("an unknown certificate gave %s", line)
	}
}

func TestNewKeepsTheCallersOptionsThatAreSafe(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--requirepass", "hunter2")
	var dials atomic.Int64
	b, err := redis.New(rueidis.ClientOption{
		InitAddress: []string{s.Addr()},
		ClientName:  "mine",
		AuthCredentialsFn: func(rueidis.AuthCredentialsContext) (rueidis.AuthCredentials, error) {
			return rueidis.AuthCredentials{Password: "hunter2"}, nil
		},
		DialCtxFn: func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
			dials.Add(1)
			return d.DialContext(ctx, "tcp", addr)
		},
		// These would break tracking.
		PipelineMultiplex: 3, DisableAutoPipelining: true, ClientTrackingOptions: []string{"OPTIN"},
	}, patient())
	if err != nil {
		t.Fatal(err)
	}
	v := view(t, peer.Connect(t, b, app()), planner.String)
	v.Store(v.Entry(1), v.Value("x"))
	do(t, s, "DEL", keyOf(v, v.Entry(1)))
	v.Peer.AwaitChanged(t, keyOf(v, v.Entry(1)))
	if named := strings.Count(do(t, s, "CLIENT", "LIST"), "name=mine"); named != 3 || dials.Load() != 3 {
		t.Errorf("%d named connections from %d dials, want 3", named, dials.Load())
	}
}

func TestNoErrorOrLogLineHoldsThePassword(t *testing.T) {
	t.Parallel()
	for name, args := range map[string][]string{
		"a wrong password":                {"--requirepass", "other"},
		"a server that repeats a command": {"--rename-command", "HELLO", "", "--rename-command", "AUTH", ""},
	} {
		t.Run(name, func(t *testing.T) {
			host, logs := logged()
			v := view(t, peer.Start(t, open(t, "redis://:hunter2@"+redistest.Start(t, args...).Addr(), patient()), host), planner.String)
			peer.Await(t, "the failure is logged", func() bool { return logs.FilterLevelExact(zap.WarnLevel).Len() > 0 })
			said := fmt.Sprint(v.Try(v.Entry(1), backends.Load).Err, invalidate(v, backends.OneEntry, v.Entry(1)))
			for _, line := range logs.All() {
				said += fmt.Sprint(line.Message, line.ContextMap())
			}
			if strings.Contains(said, "hunter2") || !strings.Contains(said, "WRONGPASS") && !strings.Contains(said, "unknown command") {
				t.Errorf("want the cause and no password: %s", said)
			}
		})
	}
}

func TestWithoutTrackingItWorksAndSaysSoOnce(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		query string
		args  []string
	}{
		"RESP2 by choice":    {query: "?protocol=2"},
		"tracking off":       {query: "?client_cache=0"},
		"no RESP3":           {args: []string{"--rename-command", "HELLO", ""}},
		"no CLIENT":          {args: []string{"--rename-command", "CLIENT", ""}},
		"tracking is denied": {args: []string{"--user", "default", "on", "nopass", "~*", "&*", "+@all", "-client|tracking"}},
	} {
		t.Run(name, func(t *testing.T) {
			host, logs := logged()
			p := peer.Start(t, open(t, redistest.Start(t, c.args...).URL()+c.query, patient()), host)
			awaitLoss(t, p, peer.Heard{})
			exercise(t, p)
			if p.Heard().Connected || logs.Len() != 1 || logs.FilterMessageSnippet("no client-side caching").Len() != 1 {
				t.Errorf("connected %t, logged %v", p.Heard().Connected, logs.All())
			}
		})
	}
}

func TestAServerThatIsDownAtFirstIsPickedUp(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Stop()
	v := view(t, peer.Start(t, open(t, s.URL(), patient()), app()), planner.String)
	awaitLoss(t, v.Peer, peer.Heard{})
	if v.Try(v.Entry(1), backends.Load).Err == nil || invalidate(v, backends.WholeFamily, v.Entry(1)) == nil {
		t.Error("a call succeeded")
	}
	s.Restart()
	v.Peer.AwaitConnected(t)
	exercise(t, v.Peer)
}

func TestOneAddressIsEnoughForACluster(t *testing.T) {
	t.Parallel()
	masters := redistest.StartCluster(t, 0).Masters()
	v := view(t, connect(t, masters[0].URL()), planner.String)
	for n := range 30 {
		v.Store(v.Entry(n), v.Value("x"))
	}
	for _, s := range masters {
		if len(keysOn(t, s, "app:string:*")) == 0 {
			t.Errorf("no entry went to %s", s.Addr())
		}
	}
}
