package redis

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"
)

// conns are the clients that carry commands. Once made, they reconnect by themselves.
type conns struct {
	clients [routes]rueidis.Client
	// tracking is false for a server without RESP3 or client-side caching.
	tracking bool
	topology atomic.Pointer[topology]
}

func (c *conns) close() {
	var wg sync.WaitGroup
	for _, client := range slices.Compact(slices.Clone(c.clients[:])) {
		wg.Go(client.Close)
	}
	wg.Wait()
}

// tune overrides the options whose rueidis defaults do not suit a cache.
func (b *Backend) tune(o rueidis.ClientOption) rueidis.ClientOption {
	o.InitAddress = slices.Clone(o.InitAddress)
	o.DisableRetry = true // or a read is retried until its context ends
	// One pipelined connection a node: only the connection that wrote a key is spared the news of it.
	o.PipelineMultiplex, o.BlockingPipeline = -1, -1
	o.AlwaysPipelining, o.DisableAutoPipelining = true, false
	o.ConnLifetime = 0 // each lost connection empties the memory layer
	// A call that waits for another's redial ignores its own deadline, so a dial gets no longer than a call.
	o.Dialer.Timeout, o.Sentinel.Dialer.Timeout = b.timeout, b.timeout
	// A connection that stays silent is dropped after about twice the keep-alive plus the write timeout.
	o.Dialer.KeepAlive, o.ConnWriteTimeout = 500*time.Millisecond, 2*b.timeout
	if o.ReadBufferEachConn == 0 && o.WriteBufferEachConn == 0 {
		o.ReadBufferEachConn, o.WriteBufferEachConn = 64<<10, 64<<10
	}
	if o.Sentinel.MasterSet != "" && o.Sentinel.TopologyRefreshInterval == 0 {
		o.Sentinel.TopologyRefreshInterval = time.Second // or one missed event binds it to the old master
	}
	o.OnInvalidations, o.ClientTrackingOptions, o.NewCacheStoreFn = nil, nil, nil
	o.DialCtxFn = b.dialer(o)
	return o
}

// dialer wraps the options' way of dialling so that Close ends every attempt and every socket.
func (b *Backend) dialer(o rueidis.ClientOption) func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error) {
	dial := func(ctx context.Context, addr string, d *net.Dialer, config *tls.Config) (net.Conn, error) {
		switch legacy := o.DialFn; { //nolint:staticcheck // a caller's options may still use it
		case o.DialCtxFn != nil:
			return o.DialCtxFn(ctx, addr, d, config)
		case legacy != nil:
			return legacy(addr, d, config)
		case config != nil:
			return (&tls.Dialer{NetDialer: d, Config: config}).DialContext(ctx, "tcp", addr)
		default:
			return d.DialContext(ctx, "tcp", addr)
		}
	}
	return func(ctx context.Context, addr string, d *net.Dialer, config *tls.Config) (net.Conn, error) {
		if err := b.running.Err(); err != nil {
			return nil, rueidis.ErrClosing
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(b.running, cancel)()
		conn, err := dial(ctx, addr, d, config)
		if err != nil {
			return nil, err
		}
		return &socket{conn, context.AfterFunc(b.open, func() { _ = conn.Close() })}, nil
	}
}

type socket struct {
	net.Conn
	forget func() bool
}

func (s *socket) Close() error {
	s.forget()
	return s.Conn.Close()
}

// connect makes the clients, which rueidis will do only while the server is up.
func (b *Backend) connect() (*conns, error) {
	o := b.client
	o.DisableCache = true
	client, o, err := b.connectPlain(o)
	if err != nil {
		return nil, err
	}
	c := &conns{clients: [routes]rueidis.Client{client, client}}

	err = rueidis.ErrNoCache
	if !b.client.DisableCache && !b.client.AlwaysRESP2 {
		o.DisableCache = false
		// OPTOUT tracks every read. Nothing goes through DoCache, so rueidis's own cache stays empty.
		o.ClientTrackingOptions = []string{"OPTOUT", "NOLOOP"}
		o.OnInvalidations = pushes(b.onChange, func() { b.link.lose(errReset) })
		client, err = newClient(o)
	}
	switch {
	case err == nil:
		c.clients[tracked], c.tracking = client, true
	case !errors.Is(err, rueidis.ErrNoCache):
		c.close()
		return nil, err
	}
	if err := b.refreshTopology(c); err != nil {
		c.close()
		return nil, err
	}
	if !c.tracking {
		b.host.Logger.Warn("Redis offers no client-side caching, so the memory layer keeps nothing for longer than the staleness bound",
			zap.Duration("bound", b.host.StalenessBound))
	}
	return c, nil
}

// connectPlain also returns the options that fit the server. It asks a lone address whether it is a cluster,
// where rueidis would try a cluster client first, whose goroutines outlive a failure by up to a second.
func (b *Backend) connectPlain(o rueidis.ClientOption) (rueidis.Client, rueidis.ClientOption, error) {
	if len(o.InitAddress) == 1 && o.Sentinel.MasterSet == "" && !o.ForceSingleClient {
		single := o
		single.ForceSingleClient = true
		client, err := newClient(single)
		if err != nil {
			return nil, o, err
		}
		err = b.do(client, client.B().ClusterSlots().Build()).Error()
		if refusedByServer(err) && strings.Contains(strings.ToLower(err.Error()), "cluster") {
			return client, single, nil
		}
		client.Close()
	}
	client, err := newClient(o)
	return client, o, err
}

func newClient(o rueidis.ClientOption) (rueidis.Client, error) {
	client, err := rueidis.NewClient(o)
	if err != nil {
		if client != nil {
			client.Close()
		}
		return nil, err
	}
	return client, nil
}

// do runs one of the backend's own commands, past the breakers.
func (b *Backend) do(client rueidis.Client, cmd rueidis.Completed) rueidis.RedisResult {
	ctx, cancel := context.WithTimeout(b.running, b.timeout)
	defer cancel()
	return client.Do(ctx, cmd)
}

func (b *Backend) ping(client rueidis.Client) error {
	return b.do(client, client.B().Ping().Build()).NonRedisError()
}
