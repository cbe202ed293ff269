// Package redis is the backend for Redis and Valkey: one server, Sentinel or Cluster. It is built on rueidis, and
// uses Redis's client-side caching, or Pub/Sub, to keep every process's memory layer up to date. docs/redis.md lists
// the least versions, and says how to set up a server.
//
// It may import backends, planner and keys.
package redis

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// Backend is a connection to Redis for one cache, which closes it. Its methods are for that cache;
// see [backends.Backend].
type Backend struct {
	settings
	client  rueidis.ClientOption
	scripts scripts
	// leaseTime is [backends.LeaseTime] as commands take it.
	leaseTime string
	// origin is random, and marks this backend's signals so that it can ignore them.
	origin string
	// tokenPrefix is random too, and marks its tokens so that it recognises its own leases.
	tokenPrefix string

	// Set by Start.
	host  backends.Host
	names names

	conns       atomic.Pointer[conns] // nil until Redis has been reached
	generations sync.Map              // family → the generation last seen
	timeouts    timeouts
	batchSize   batchSize
	stalled     atomic.Pointer[string] // the last partition that a search could not read in time
	link        link
	messages    recentMessages
	warned      sync.Map // its keys are the messages of warnOnce
	sweeper     sweeper
	partTurns   wait.Semaphore // limits the parts of large batches that are under way
	sockets     sync.Map       // its keys are the open *sockets

	// running ends with Close.
	running context.Context
	stop    context.CancelCauseFunc

	mu      sync.Mutex
	started bool
	workers sync.WaitGroup
}

var _ backends.Backend = (*Backend)(nil)

// Option adjusts a [Backend].
type Option func(*settings)

type settings struct {
	timeout  time.Duration
	replicas int
	pubSub   bool
}

// CommandTimeout sets how long a round trip may take before it counts as failed. The default is 750 ms.
func CommandTimeout(d time.Duration) Option {
	return func(s *settings) { s.timeout = d }
}

// WaitForReplicas makes an invalidation, or a Set, succeed only once n replicas of each master that it touches
// have it, so that a failover to one of them cannot bring the old value back. They get half of the command
// timeout; after that the cache reports the invalidation as pending, and replays it. Any replica can be
// promoted, so n should be the number that each master has. The default is 0, which waits for none.
func WaitForReplicas(n int) Option {
	return func(s *settings) { s.replicas = n }
}

// PubSubSignals carries signals over Pub/Sub, for a server without client-side caching (CLIENT TRACKING) or without
// RESP3. The memory layer then keeps its TTLs there, under the same staleness bound.
//
// Every process that shares the namespace must have it. A process with it does not hear the invalidations of one
// without it, and goes on serving those values from memory. docs/redis.md says how to turn it on in a running fleet.
func PubSubSignals() Option {
	return func(s *settings) { s.pubSub = true }
}

// Open returns a backend for a URL of the form
//
//	redis://user:password@host:port/database
//
// with the scheme rediss for TLS, and any of the query parameters of [rueidis.ParseURL]: addr for more
// nodes, master_set for Sentinel. A cluster is recognised by itself. Open fails for a bad URL, but not
// for a server that is down: the backend connects in the background, once a cache starts it.
func Open(rawURL string, opts ...Option) (*Backend, error) {
	// The parser's error is not passed on, because it quotes part of the URL, which can be the password. An @ in the
	// query is refused too: a ? in the password put it there, and the supposed host and port are part of the credentials.
	u, err := url.Parse(rawURL)
	if err != nil || u.Opaque != "" || u.Fragment != "" || u.Scheme == "" || strings.Contains(u.RawQuery, "@") {
		return nil, errors.New("redis: bad URL; write redis://user:password@host:port/database, with special characters percent-encoded")
	}
	client, err := rueidis.ParseURL(rawURL)
	if err != nil {
		cause, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), "redis: "), ":") // a quotation follows the colon
		return nil, fmt.Errorf("redis: bad URL: %s", cause)
	}
	client.Sentinel.TLSConfig = client.TLSConfig
	return New(client, opts...)
}

// New is [Open] for rueidis options. The backend makes its own clients from them, and overrides what
// concerns tracking, retries, multiplexing and timeouts. Options that read from replicas are refused,
// because a replica can still hold what was invalidated.
func New(client rueidis.ClientOption, opts ...Option) (*Backend, error) {
	s := settings{timeout: 750 * time.Millisecond}
	for _, opt := range opts {
		opt(&s)
	}
	switch {
	case s.timeout <= 0:
		return nil, fmt.Errorf("redis: CommandTimeout is %v; it must be positive", s.timeout)
	case s.replicas < 0:
		return nil, fmt.Errorf("redis: WaitForReplicas is %d; it must not be negative", s.replicas)
	case len(client.InitAddress) == 0:
		return nil, errors.New("redis: InitAddress is empty; give at least one host:port")
	case client.SelectDB < 0:
		return nil, fmt.Errorf("redis: the database number is %d; it must not be negative", client.SelectDB)
	case client.ReplicaOnly || client.SendToReplicas != nil || len(client.Standalone.ReplicaAddress) > 0:
		return nil, errors.New("redis: a replica can still hold what was invalidated; leave ReplicaOnly, SendToReplicas and ReplicaAddress unset")
	}
	b := &Backend{settings: s, scripts: loadScripts(), leaseTime: decimal(backends.LeaseTime.Milliseconds()), origin: randomID(), tokenPrefix: random("", prefixSize)}
	b.running, b.stop = context.WithCancelCause(context.Background())
	b.client = b.tune(client)
	b.timeouts.limit = s.timeout
	b.link = link{wake: make(chan struct{}, 1)}
	b.partTurns = make(wait.Semaphore, maxPartsAtOnce)
	b.sweeper = sweeper{wake: make(chan struct{}, 1), turn: make(wait.Semaphore, 1)}
	return b, nil
}

// Start implements [backends.Backend].
func (b *Backend) Start(host backends.Host) error {
	if b == nil {
		return errors.New("redis: the backend is nil; check the error of Open")
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.started || b.running.Err() != nil {
		return errors.New("redis: the backend is closed or serves another cache; open one for each")
	}
	b.started = true
	b.host, b.names = host, newNames(host.Naming)
	b.link.start(host, b.timeout)
	b.workers.Go(b.supervise)
	b.workers.Go(b.sweepWhenAsked)
	return nil
}

// Coordinates implements [backends.Backend].
func (b *Backend) Coordinates() bool { return true }

// Close implements [backends.Backend].
func (b *Backend) Close() error {
	if b == nil {
		return nil
	}
	b.mu.Lock()
	b.stop(errClosed)
	b.mu.Unlock()
	b.link.close()
	// rueidis sends a last command on each connection that it closes, and would wait a second for a silent server.
	force := time.AfterFunc(100*time.Millisecond, b.closeSockets)
	b.workers.Wait()
	force.Stop()
	b.closeSockets() // a cluster client would only close its own in the background
	b.timeouts.close()
	return nil
}

// spawn runs fn on a goroutine that Close waits for, unless the backend is closed.
func (b *Backend) spawn(fn func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.running.Err() == nil {
		b.workers.Go(fn)
	}
}
