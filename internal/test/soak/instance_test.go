package soak

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
)

// Both are about half their defaults, so that more faults fit into a run.
const (
	stalenessBound = time.Second
	commandTimeout = 400 * time.Millisecond
)

// Settings configure an instance.
type Settings struct {
	URL, SnapshotDir string
	Replicas         int
	PubSub, HasL1    bool
}

// instance is a Cache with links of its own, and stands for one process of a service.
type instance struct {
	*decorate.Cache
	tap      *tap
	families [families]family
}

func newInstance(s Settings, w world) (*instance, error) {
	backend, err := openBackend(s, w)
	if err != nil {
		return nil, err
	}
	in := &instance{tap: &tap{Backend: backend, Archive: backend, world: w}}
	opts := []decorate.Option{
		decorate.WithBackend(in.tap), decorate.WithStalenessBound(stalenessBound),
		decorate.WithSnapshots(timedStore{snapshots.Dir(s.SnapshotDir), w}),
	}
	if !s.HasL1 {
		opts = append(opts, decorate.LocalSize(0))
	}
	in.Cache, err = decorate.New(opts...)
	if err != nil {
		return nil, errors.Join(err, backend.Close())
	}
	for f := range familyID(families) {
		in.families[f], err = f.shape().define(in.Cache, f, w)
		if err != nil {
			return nil, errors.Join(err, in.Close())
		}
		for i := range entriesPerFamily {
			named := keyspec.Ref(in.families[f].ref(target{f.entry(i), oneEntry})).Target()
			in.tap.name(f.entry(i), named.Family, backends.Entry{Key: named.Key, Member: named.Member})
		}
	}
	return in, nil
}

func openBackend(s Settings, w world) (*redis.Backend, error) {
	client, err := rueidis.ParseURL(s.URL)
	if err != nil {
		return nil, err
	}
	// Faults make many connections, and large buffers are slow to allocate under the race detector.
	client.RingScaleEachConn, client.ReadBufferEachConn, client.WriteBufferEachConn = 6, 4<<10, 4<<10
	// Every connection goes through its link, also one to an address that a sentinel or a node has given out.
	client.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
		if through := w.route(addr); through != "" {
			return d.DialContext(ctx, "tcp", through)
		}
		return nil, errors.New("the link is cut")
	}
	opts := []redis.Option{redis.CommandTimeout(commandTimeout), redis.WaitForReplicas(s.Replicas)}
	if s.PubSub {
		opts = append(opts, redis.PubSubSignals())
	}
	return redis.New(client, opts...)
}

func (in *instance) read(ctx context.Context, r Request) Answer {
	c, wasUnheard := &call{}, in.tap.watchLink()
	traced, source := decorate.Trace(c.in(ctx))
	values, err := in.values(traced, r)
	a := newAnswer(ctx, values, err)
	a.Source, a.Unreached, a.Unheard = source(), c.unreached.Load(), wasUnheard()
	return a
}

func (in *instance) values(ctx context.Context, r Request) (map[entryID]row, error) {
	e := r.Entries[0]
	f := in.families[e.family()]
	switch r.Method {
	case byBatch:
		return f.batch(ctx, r.View, r.Entries)
	case byPeek:
		value, found, err := f.peek(ctx, e)
		if !found {
			return nil, err
		}
		return map[entryID]row{e: value}, err
	case byReload:
		ctx = decorate.Reload(ctx)
	}
	value, err := f.get(ctx, r.View, e)
	return map[entryID]row{e: value}, err
}

func (in *instance) invalidate(ctx context.Context, targets []target) error {
	return in.Invalidate(ctx, in.refs(ctx, targets)...)
}

func (in *instance) refs(_ context.Context, targets []target) []keys.Ref {
	refs := make([]keys.Ref, len(targets))
	for i, t := range targets {
		refs[i] = in.families[t.Entry.family()].ref(t)
	}
	return refs
}

// Health is what the test waits for between faults.
type Health struct {
	// Heard says that the link is up, and Warm that no family needs a restore.
	Heard, Warm bool
}

func (in *instance) health() Health {
	h := Health{Warm: true}
	_, h.Heard = in.tap.linkState()
	for _, status := range in.SnapshotStatus() {
		h.Warm = h.Warm && status.Warm
	}
	return h
}

// shutDown puts up with a last flush that fails, as it can by a timeout on a busy machine.
func (in *instance) shutDown() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := in.Shutdown(ctx); errors.Is(err, decorate.ErrPending) || ctx.Err() != nil {
		return err
	}
	return nil
}
