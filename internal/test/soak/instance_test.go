package soak

import (
	"context"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/keys"
)

// Both are about half their defaults, so that more faults fit into a run.
const (
	stalenessBound = time.Second
	commandTimeout = 400 * time.Millisecond
)

// instance is a Cache with links of its own, and stands for one process of a service.
type instance struct {
	*decorate.Cache
	tap      *tap
	links    links
	families [families]family
}

func newInstance(t *testing.T, id int, d deployment, src *source) *instance {
	t.Helper()
	h, in := src.history, &instance{links: newLinks(t, d.addrs)}
	client, err := rueidis.ParseURL(d.url)
	succeed(t, err)
	client.DialCtxFn = in.links.dial
	backend, err := redis.New(client, redis.CommandTimeout(commandTimeout), redis.WaitForReplicas(d.replicas))
	succeed(t, err)

	places := map[string]map[entryID]backends.Entry{}
	in.tap = &tap{Backend: backend, clock: h.clock, delivered: func(s backends.Scope, took span) {
		for e, place := range places[s.Family] {
			if s.Covers(place) {
				h.addDelivery(e, delivery{took, id})
			}
		}
	}}
	opts := []decorate.Option{decorate.WithBackend(in.tap), decorate.WithStalenessBound(stalenessBound)}
	if !h.hasL1[id] {
		opts = append(opts, decorate.LocalSize(0))
	}
	in.Cache, err = decorate.New(opts...)
	succeed(t, err)
	t.Cleanup(func() { _ = in.Close() }) // a run that got to its end has checked Shutdown

	for f := range familyID(families) {
		in.families[f], err = f.shape().define(in.Cache, f, src)
		succeed(t, err)
		for i := range entriesPerFamily {
			named := keyspec.Ref(in.families[f].ref(target{f.entry(i), oneEntry})).Target()
			if i == 0 {
				places[named.Family] = map[entryID]backends.Entry{}
			}
			places[named.Family][f.entry(i)] = backends.Entry{Key: named.Key, Member: named.Member}
		}
	}
	return in
}

func (in *instance) get(ctx context.Context, v view, e entryID) (row, error) {
	return in.families[e.family()].get(ctx, v, e)
}

func (in *instance) invalidate(ctx context.Context, targets []target) error {
	return in.Invalidate(ctx, in.refs(ctx, targets)...)
}

func (in *instance) refs(_ context.Context, targets []target) []keys.Ref {
	refs := make([]keys.Ref, len(targets))
	for i, t := range targets {
		refs[i] = in.families[t.entry.family()].ref(t)
	}
	return refs
}

func (in *instance) linkFlips() int64 { return in.tap.flips.Load() }
