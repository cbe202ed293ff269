// Package peer stands in for a cache in front of a backend, for the conformance suite and the backends' own tests.
//
// It may import backends, planner and keys.
package peer

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
)

// awaitTimeout is generous because tests share their cores, and run under the race detector.
const awaitTimeout = 30 * time.Second

// Await polls cond until it holds, and fails the test if it has not within 30 seconds.
func Await(t testing.TB, what string, cond func() bool) {
	t.Helper()
	if !Within(awaitTimeout, cond) {
		t.Fatalf("waited %v for this: %s", awaitTimeout, what)
	}
}

// Within polls cond until it holds or the time is up, and reports whether it held.
func Within(limit time.Duration, cond func() bool) bool {
	deadline := time.Now().Add(limit)
	for pause := time.Millisecond; !cond(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

// Peer is one process: a started backend, and what its listener has been told.
type Peer struct {
	backends.Backend
	listener listener
}

// Heard is the calls of a listener so far.
type Heard struct {
	Connected bool
	// Losses counts the calls of Disconnected.
	Losses      int
	Invalidated []backends.Scope
	Changed     []string
	// Settled holds each entry as a scope, which also names its family.
	Settled []backends.Scope
}

// Start starts b with a listener of its own, and closes it when the test ends. By default the host logs
// nothing, and has a staleness bound that a busy machine does not reach.
func Start(t testing.TB, b backends.Backend, host backends.Host) *Peer {
	t.Helper()
	t.Cleanup(func() { Close(t, b) })
	p, err := TryStart(t, b, host)
	if err != nil {
		t.Fatalf("Start: %v", err)
	}
	return p
}

// TryStart is a Start that may fail, and does not close b.
func TryStart(t testing.TB, b backends.Backend, host backends.Host) (*Peer, error) {
	p := &Peer{Backend: b, listener: listener{t: t}}
	host.Listener = &p.listener
	host.Logger = cmp.Or(host.Logger, zap.NewNop())
	host.StalenessBound = cmp.Or(host.StalenessBound, awaitTimeout)
	return p, b.Start(host)
}

// Close closes b, which must succeed.
func Close(t testing.TB, b backends.Backend) {
	t.Helper()
	if err := b.Close(); err != nil {
		t.Errorf("Close: %v", err)
	}
}

// Connect is Start, and waits for Connected.
func Connect(t testing.TB, b backends.Backend, host backends.Host) *Peer {
	t.Helper()
	p := Start(t, b, host)
	p.AwaitConnected(t)
	return p
}

// AwaitConnected waits until the link is up.
func (p *Peer) AwaitConnected(t testing.TB) {
	t.Helper()
	Await(t, "Connected is called", func() bool { return p.Heard().Connected })
}

// Heard returns what the listener has been told.
func (p *Peer) Heard() Heard {
	p.listener.mu.Lock()
	defer p.listener.mu.Unlock()
	return p.listener.heard // its slices are only ever appended to
}

// Forget drops what the listener has been told about entries.
func (p *Peer) Forget() {
	p.listener.note(func(h *Heard) { h.Invalidated, h.Changed, h.Settled = nil, nil, nil })
}

// AwaitInvalidated waits until the listener has been told of this very scope.
func (p *Peer) AwaitInvalidated(t testing.TB, s backends.Scope) {
	t.Helper()
	Await(t, "Invalidated is called", func() bool { return Includes(p.Heard().Invalidated, s) })
}

// AwaitChanged waits until the listener has been told that the entry with this stored name changed.
func (p *Peer) AwaitChanged(t testing.TB, name string) {
	t.Helper()
	Await(t, "Changed is called for "+name, func() bool { return slices.Contains(p.Heard().Changed, name) })
}

// Includes reports whether s is one of the scopes.
func Includes(scopes []backends.Scope, s backends.Scope) bool {
	return slices.ContainsFunc(scopes, func(o backends.Scope) bool {
		return o.Family == s.Family && o.Reach == s.Reach && o.Entry == s.Entry && slices.Equal(o.Match, s.Match)
	})
}

type listener struct {
	t testing.TB
	// inLinkCall is set during Connected and Disconnected.
	inLinkCall atomic.Bool

	mu    sync.Mutex
	heard Heard
}

func (l *listener) note(change func(*Heard)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.heard)
}

func (l *listener) noteLink(change func(*Heard)) {
	if l.inLinkCall.Swap(true) {
		l.t.Error("Connected and Disconnected were not called one at a time")
	}
	defer l.inLinkCall.Store(false)
	l.note(change)
}

func (l *listener) Connected() { l.noteLink(func(h *Heard) { h.Connected = true }) }

func (l *listener) Disconnected() {
	l.noteLink(func(h *Heard) { h.Connected, h.Losses = false, h.Losses+1 })
}

func (l *listener) Invalidated(s backends.Scope) {
	l.note(func(h *Heard) { h.Invalidated = append(h.Invalidated, s) })
}

func (l *listener) Changed(name string) {
	l.note(func(h *Heard) { h.Changed = append(h.Changed, name) })
}

func (l *listener) Settled(family string, e backends.Entry) {
	l.note(func(h *Heard) {
		h.Settled = append(h.Settled, backends.Scope{Family: family, Reach: backends.OneEntry, Entry: e})
	})
}
