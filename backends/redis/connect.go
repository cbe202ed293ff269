package redis

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// conns are the clients that carry commands. Once made, they reconnect by themselves.
type conns struct {
	plain, tracked rueidis.Client
	// tracking is false under PubSubSignals, and for a server without RESP3 or client-side caching. The two clients
	// are then one.
	tracking     bool
	topology     atomic.Pointer[topology]
	transactions transactions
	// redialled is when the supervisor last closed all sockets because the server had become a replica.
	redialled time.Time
}

func (c *conns) clients() []rueidis.Client {
	return slices.Compact([]rueidis.Client{c.plain, c.tracked})
}

func (c *conns) close() {
	var wg sync.WaitGroup
	for _, client := range c.clients() {
		wg.Go(client.Close)
	}
	wg.Wait()
}

// tune overrides the options whose rueidis defaults do not suit a cache.
func (b *Backend) tune(o rueidis.ClientOption) rueidis.ClientOption {
	o.InitAddress = slices.Clone(o.InitAddress)
	o.DisableRetry = true // otherwise a read is retried until its context ends
	// One pipelined connection per node, because NOLOOP hides a write only from the connection that made it.
	o.PipelineMultiplex, o.BlockingPipeline = -1, -1
	o.AlwaysPipelining, o.DisableAutoPipelining = true, false
	o.ConnLifetime = 0                                                         // each lost connection empties the memory layer
	o.BlockingPoolSize, o.BlockingPoolCleanup = 2*maxReplicaWaits, time.Minute // twice, for redirected changes
	o.Dialer.Timeout, o.Sentinel.Dialer.Timeout = b.timeout, b.timeout
	// A connection that stays silent is dropped after about twice the keep-alive plus the write timeout.
	o.Dialer.KeepAlive, o.ConnWriteTimeout = 500*time.Millisecond, 2*b.timeout
	if o.ReadBufferEachConn == 0 && o.WriteBufferEachConn == 0 {
		o.ReadBufferEachConn, o.WriteBufferEachConn = 64<<10, 64<<10
	}
	if o.Sentinel.MasterSet != "" && o.Sentinel.TopologyRefreshInterval == 0 {
		o.Sentinel.TopologyRefreshInterval = time.Second // otherwise one missed event leaves it on the old master
	}
	if o.ClusterOption.ShardsRefreshInterval == 0 {
		o.ClusterOption.ShardsRefreshInterval = 2 * time.Second // otherwise a scan misses a new master until a command is sent there
	}
	o.ClusterOption.MaxMovedRedirections = 4 // otherwise it loops between masters that disagree
	o.OnInvalidations, o.ClientTrackingOptions, o.NewCacheStoreFn = nil, nil, nil
	if o.ClientSetInfo == nil {
		o.ClientSetInfo = rueidis.DisableClientSetInfo // the documented ACL denies it, and Redis would log each denial
	}
	o.DialCtxFn = b.dialer(o)
	return o
}

// connect makes the clients, which rueidis will do only while the server is up.
func (b *Backend) connect() (*conns, error) {
	o := b.client
	o.DisableCache = true
	client, o, err := b.connectPlain(o)
	if err != nil {
		return nil, err
	}
	c := &conns{plain: client, tracked: client}
	c.topology.Store(&topology{})
	c.transactions.idle = make(chan rueidis.DedicatedClient)

	if !b.pubSub {
		err = b.addTracked(c, o)
	}
	if err == nil {
		err = b.refreshTopology(c)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// connectPlain also returns the options that fit the server. It asks a lone address whether it is a cluster, because
// rueidis would try a cluster client first, whose goroutines outlive a failure by up to a second.
func (b *Backend) connectPlain(o rueidis.ClientOption) (rueidis.Client, rueidis.ClientOption, error) {
	if o.Sentinel.MasterSet != "" || o.ForceSingleClient || o.Standalone.EnableRedirect {
		client, err := newClient(o)
		return client, o, err
	}
	if len(o.InitAddress) == 1 {
		single := oneServer(o, o.InitAddress[0])
		client, err := newClient(single)
		if err != nil {
			return nil, o, err
		}
		clustered, err := b.inCluster(client)
		if err == nil && !clustered {
			return client, single, nil
		}
		client.Close()
		if err != nil {
			return nil, o, err
		}
	}
	client, err := b.connectCluster(o)
	return client, o, err
}

// connectCluster makes a cluster client, or fails. rueidis by itself takes a node that refuses to list the slots for a
// lone server.
func (b *Backend) connectCluster(o rueidis.ClientOption) (rueidis.Client, error) {
	client, err := newClient(o)
	switch {
	case err == nil && client.Mode() == rueidis.ClientModeCluster:
		return client, nil
	case err == nil:
		client.Close()
		err = errNoSlots
	case !refusedByServer(err):
		return nil, err
	}
	return nil, cmp.Or(b.findClusterRefusal(o.InitAddress), err)
}

// addTracked gives c a client that tracks, if the server offers that.
func (b *Backend) addTracked(c *conns, o rueidis.ClientOption) error {
	if b.client.DisableCache || b.client.AlwaysRESP2 {
		b.warnOfNoTracking(errors.New("the client's options turn off RESP3 or client-side caching"))
		return nil
	}
	client, err := b.connectTracked(o, c.plain.Mode())
	switch {
	case err == nil:
		c.tracked, c.tracking = client, true
	case lacksTracking(err):
		b.warnOfNoTracking(err)
	default:
		return err
	}
	return nil
}

func (b *Backend) connectTracked(o rueidis.ClientOption, mode rueidis.ClientMode) (client rueidis.Client, err error) {
	o.DisableCache = false
	o.ClusterOption.ShardsRefreshInterval = 0 // a refresh dials replicas too, and the loss of any connection empties the memory layer
	// OPTOUT tracks every read. Nothing goes through DoCache, so rueidis's own cache stays empty.
	o.ClientTrackingOptions = []string{"OPTOUT", "NOLOOP"}
	o.OnInvalidations = pushHandler(b.onChange, func() { b.link.lose(errReset) })
	if mode != rueidis.ClientModeCluster {
		return newClient(o)
	}
	// Given several nodes, rueidis dials them all and drops the slower connections, which would count as a loss.
	for _, addr := range b.client.InitAddress {
		o.InitAddress = []string{addr}
		client, err = b.connectCluster(o)
		if err == nil || lacksTracking(err) {
			break
		}
	}
	return client, err
}

// oneServer returns the options for a client of the server at addr alone.
func oneServer(o rueidis.ClientOption, addr string) rueidis.ClientOption {
	o.InitAddress, o.ForceSingleClient = []string{addr}, true
	o.Sentinel, o.Standalone = rueidis.SentinelOption{}, rueidis.StandaloneOption{}
	return o
}

func newClient(o rueidis.ClientOption) (rueidis.Client, error) {
	o.InitAddress = slices.Clone(o.InitAddress) // rueidis may shuffle it
	client, err := rueidis.NewClient(o)
	if err != nil {
		if client != nil {
			client.Close()
		}
		return nil, err
	}
	return client, nil
}

// do runs one of the backend's own commands, bypassing pipelines and breakers.
func (b *Backend) do(client rueidis.CommandClient, cmd rueidis.Completed) rueidis.RedisResult {
	return b.doAll(client, cmd)[0]
}

func (b *Backend) doAll(client rueidis.CommandClient, cmds ...rueidis.Completed) []rueidis.RedisResult {
	ctx, cancel := context.WithTimeout(b.running, b.timeout)
	defer cancel()
	return client.DoMulti(ctx, cmds...)
}
