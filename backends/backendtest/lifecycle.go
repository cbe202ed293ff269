package backendtest

import (
	"context"
	"sync"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
)

var lifecycleChecks = []check{
	{"it coordinates", nil, func(c testCase) {
		if !c.a.Peer.Coordinates() {
			c.Error("Coordinates is false")
		}
	}},
	{"Start fails for a backend in use", nil, func(c testCase) {
		c.refuseStart(c.a.Peer)
		c.a.Store(c.e, c.v1)
	}},
	{"Close may come first, and twice", nil, func(c testCase) {
		b := c.suite.open()
		c.close(b)
		c.close(b)
		c.refuseStart(b)
	}},
	{"Close may come before the store has answered", nil, func(c testCase) {
		c.close(peer.Start(c, c.suite.open(), c.suite.host))
	}},
	{"Close ends the calls that race with it", nil, closeUnderLoad},
	{"a call whose context has ended fails", nil, func(c testCase) {
		ctx, cancel := context.WithCancel(c.Context())
		cancel()
		c.expectFailures(ctx, c.a)
		c.b.Store(c.a.Entry(2), c.v1)
		c.a.Hit(c.a.Entry(2), c.v1)
	}},
	{"namespaces are apart", nil, func(c testCase) {
		host := c.suite.host
		host.Naming.Namespace += "x"
		c.b.Peer = peer.Connect(c, c.suite.open(), host)
		c.a.Store(c.e, c.v1)
		c.b.Store(c.e, c.v2)
		c.b.Invalidate(c.b.Scope(backends.OneEntry, c.e), c.b.Scope(backends.WholeFamily, c.e))
		c.drain()
		c.a.Hit(c.e, c.v1)
	}},
}

func (c testCase) close(b backends.Backend) {
	c.Helper()
	if err := b.Close(); err != nil {
		c.Errorf("Close: %v", err)
	}
}

func (c testCase) refuseStart(b backends.Backend) {
	c.Helper()
	host := c.suite.host
	host.Logger, host.Listener, host.StalenessBound = zap.NewNop(), nopListener{}, backends.LeaseTime
	if b.Start(host) == nil {
		c.Error("Start succeeded")
	}
}

// expectFailures checks that every kind of call gives an error, and nothing beside it.
func (c testCase) expectFailures(ctx context.Context, v peer.View) {
	c.Helper()
	r := v.Peer.Read(ctx, v.Family, v.Now, []backends.Read{{Entry: c.e, Mode: backends.Load}})[0]
	if r.Err == nil || r.Found || r.Token != "" || r.Lease != backends.NoLease || r.Corrupt {
		c.Errorf("Read gave %+v", r)
	}
	o := v.Peer.Update(ctx, v.Family, v.Now, []backends.Update{{Entry: c.e, Op: backends.Fill, Token: "made up", Value: c.v1}})[0]
	if o.Err == nil || o.Applied || o.Token != "" {
		c.Errorf("Update gave %+v", o)
	}
	if v.Peer.Invalidate(ctx, []backends.Scope{v.Scope(backends.OneEntry, c.e)}) == nil {
		c.Error("Invalidate succeeded")
	}
}

func closeUnderLoad(c testCase) {
	c.a.Peer = peer.Connect(c, c.suite.open(), c.suite.host)
	var calling, done sync.WaitGroup
	for n := range 8 {
		calling.Add(1)
		done.Go(func() {
			err := c.a.Try(c.a.Entry(n), backends.Load).Err
			calling.Done()
			for err == nil {
				err = c.a.Try(c.a.Entry(n), backends.Load).Err
			}
		})
	}
	calling.Wait()
	done.Go(func() { c.close(c.a.Peer) })
	c.close(c.a.Peer)
	done.Wait()
	c.expectFailures(c.Context(), c.a)
}

// nopListener is the listener of a Start that should fail.
type nopListener struct{}

func (nopListener) Connected()                     {}
func (nopListener) Disconnected()                  {}
func (nopListener) Invalidated(backends.Scope)     {}
func (nopListener) Changed(string)                 {}
func (nopListener) Settled(string, backends.Entry) {}
