package decorate_test

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

var errBackend = errors.New("the backend failed")

// op is a method of a backend.
type op int

const (
	opRead op = iota
	opUpdate
	opInvalidate
	// opRenew is an Update that renews leases. Those come by real time, so they must not take the gates of
	// opUpdate or add to its count.
	opRenew
	ops
)

// probe stands between a Cache and its backend, to count, pause and fail what passes in either direction.
type probe struct {
	backends.Backend
	t *testing.T
	// tried is closed once the Cache has been told how the first attempt to connect went.
	tried chan struct{}
	try   func()
	cache backends.Listener
	// trustUntil is the Cache's.
	trustUntil func(time.Time)
	// markers maps a key of markerFamily to the channel that waits for it.
	markers sync.Map

	mu            sync.Mutex
	counts        [ops]int
	failing       [ops]bool
	before, after [ops][]*gate
	sent          []backends.Update
	delivered     []backends.Scope
	deaf, stopped bool
}

func newProbe(t *testing.T, backend backends.Backend) *probe {
	p := &probe{Backend: backend, t: t, tried: make(chan struct{})}
	p.try = sync.OnceFunc(func() { close(p.tried) })
	return p
}

// pauseBefore returns the gate at which one call of o will stop before the backend sees it.
func (p *probe) pauseBefore(o op) *gate { return p.pause(&p.before[o]) }

// pauseAfter returns the gate at which one call of o will stop with the backend's answer.
func (p *probe) pauseAfter(o op) *gate { return p.pause(&p.after[o]) }

func (p *probe) pause(queue *[]*gate) *gate {
	p.mu.Lock()
	defer p.mu.Unlock()
	g := newGate(p.t)
	*queue = append(*queue, g)
	return g
}

// fail makes these ops fail with errBackend, and no others.
func (p *probe) fail(failing ...op) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for o := range ops {
		p.failing[o] = slices.Contains(failing, o)
	}
}

// deafen drops the backend's pushes, without the Cache knowing.
func (p *probe) deafen() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.deaf = true
}

// disconnect drops the backend's pushes, and tells the Cache.
func (p *probe) disconnect() {
	p.deafen()
	p.cache.Disconnected()
}

// stop is a process that has just resumed: the link's last check has run out, and nothing has been received or run since.
func (p *probe) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.deaf, p.stopped = true, true
	p.trustUntil(time.Now())
}

// cut is an outage that the Cache knows of.
func (p *probe) cut() {
	p.fail(opRead, opUpdate, opInvalidate, opRenew)
	p.disconnect()
}

// restore undoes fail, deafen, disconnect and cut, as a new connection.
func (p *probe) restore() {
	p.mu.Lock()
	p.failing, p.deaf = [ops]bool{}, false
	p.mu.Unlock()
	p.cache.Connected()
}

// count returns how often the Cache has called o.
func (p *probe) count(o op) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts[o]
}

// updates returns how many changes of this kind the backend has answered.
func (p *probe) updates(kind backends.Op) (n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, u := range p.sent {
		if u.Op == kind {
			n++
		}
	}
	return n
}

// invalidated returns the scopes that the backend has taken.
func (p *probe) invalidated() []backends.Scope {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.delivered)
}

// around runs fn between the gates of o, unless o fails or ctx ends at a gate.
func (p *probe) around(ctx context.Context, o op, fn func() error) error {
	defer unwatch(ctx)()
	p.mu.Lock()
	p.counts[o]++
	before, after := shift(&p.before[o]), shift(&p.after[o])
	p.mu.Unlock()
	if err := before.pass(ctx); err != nil {
		return err
	}
	p.mu.Lock()
	failing := p.failing[o]
	p.mu.Unlock()
	err := errBackend
	if !failing {
		err = fn()
	}
	if stopped := after.pass(ctx); stopped != nil {
		return stopped
	}
	return err
}

func (p *probe) Read(ctx context.Context, f backends.Family, now time.Time, reads []backends.Read) (results []backends.Result) {
	err := p.around(ctx, opRead, func() error {
		results = p.Backend.Read(ctx, f, now, reads)
		return nil
	})
	if err != nil {
		return slices.Repeat([]backends.Result{{Err: err}}, len(reads))
	}
	return results
}

func (p *probe) Update(ctx context.Context, f backends.Family, now time.Time, updates []backends.Update) (outcomes []backends.Outcome) {
	o := opUpdate
	if len(updates) > 0 && updates[0].Op == backends.Renew {
		o = opRenew
	}
	err := p.around(ctx, o, func() error {
		outcomes = p.Backend.Update(ctx, f, now, updates)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.sent = append(p.sent, updates...)
		return nil
	})
	if err != nil {
		return slices.Repeat([]backends.Outcome{{Err: err}}, len(updates))
	}
	return outcomes
}

func (p *probe) Invalidate(ctx context.Context, scopes []backends.Scope) error {
	return p.around(ctx, opInvalidate, func() error {
		err := p.Backend.Invalidate(ctx, scopes)
		if err == nil {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.delivered = append(p.delivered, scopes...)
		}
		return err
	})
}

func (p *probe) Start(host backends.Host) error {
	p.cache, host.Listener = host.Listener, probeListener{host.Listener, p}
	p.trustUntil, host.TrustUntil = host.TrustUntil, func(until time.Time) {
		p.mu.Lock()
		defer p.mu.Unlock()
		if !p.stopped {
			p.trustUntil(until)
		}
	}
	return p.Backend.Start(host)
}

// markerFamily is invalidated only to learn that all earlier signals have arrived.
const markerFamily = "marker"

// newMarker returns a scope, and a channel that is closed when the backend reports it.
func (p *probe) newMarker() (backends.Scope, <-chan struct{}) {
	key, heard := rand.Text(), make(chan struct{})
	p.markers.Store(key, heard)
	return backends.Scope{Family: markerFamily, Reach: backends.OneEntry, Entry: backends.Entry{Key: key}}, heard
}

// probeListener is the probe as the backend sees it.
type probeListener struct {
	backends.Listener
	probe *probe
}

func (l probeListener) Connected() {
	l.Listener.Connected()
	l.probe.try()
}

func (l probeListener) Disconnected() {
	l.Listener.Disconnected()
	l.probe.try()
}

func (l probeListener) Invalidated(s backends.Scope) {
	if s.Family == markerFamily {
		if heard, ok := l.probe.markers.LoadAndDelete(s.Key); ok {
			close(heard.(chan struct{}))
		}
	} else if l.hears() {
		l.Listener.Invalidated(s)
	}
}

func (l probeListener) Changed(name string) {
	if l.hears() {
		l.Listener.Changed(name)
	}
}

func (l probeListener) Settled(family string, e backends.Entry) {
	if l.hears() {
		l.Listener.Settled(family, e)
	}
}

func (l probeListener) hears() bool {
	l.probe.mu.Lock()
	defer l.probe.mu.Unlock()
	return !l.probe.deaf
}
