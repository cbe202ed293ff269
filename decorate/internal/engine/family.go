package engine

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/archive"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/l1"
	"github.com/cachewrap/cachewrap/decorate/internal/l2"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/snapshot"
	"github.com/cachewrap/cachewrap/snapshots"
)

// Settings is what holds for all views of a family. Package decorate describes and validates the options behind it.
type Settings struct {
	Disabled     bool
	TTL, MaxTTL  time.Duration
	Sliding      bool
	Jitter       float64
	MaxValueSize int

	// L1Bound counts entries, or their weight if Weighted is set.
	L1Bound  int64
	Weighted bool
	L1Policy memory.Policy

	// SharesLoads is set for FlightLocal and FlightDistributed, and Distributed for the latter.
	SharesLoads, Distributed bool
	LoadTimeout              time.Duration
	Limit                    *flight.Limit // nil for none
	// An expired value may be served for FailureGrace when its load fails, and for SlowGrace when that has
	// taken SlowAfter.
	FailureGrace, SlowGrace, SlowAfter time.Duration

	Snapshot *snapshots.Config
}

// Definition is what depends on a family's key and types, without their type parameters.
type Definition struct {
	// Name is as the user gave it, and Canonical is its canonical text.
	Name, Canonical string
	Form            keyspec.Form
	Layout          string
	Result          *entry.Type
	CopyArgument    func(entry.Boxed) (entry.Boxed, error)
	// Identify gives an argument's ID. It is nil unless that can depend on the context.
	Identify func(context.Context, entry.Boxed) (string, error)
	Listener l1.Listener // nil for none
}

// Family is what all views of a family share. Memory only, backend only and layered differ only in which layer is nil.
type Family struct {
	l1    *l1.Store
	l2    *l2.Store
	table *inflight.Table
	// snapshots is nil for a family that has none. archive is nil unless they are restored into L1.
	snapshots *snapshot.Manager
	archive   *archive.Memory

	Name         string
	cache        *Cache
	settings     Settings
	keys         *entry.Keyspace
	codec        *entry.Codec
	result       *entry.Type
	copyArgument func(entry.Boxed) (entry.Boxed, error)
	identify     func(context.Context, entry.Boxed) (string, error)
	logger       *zap.Logger

	metrics       metrics.Recorder
	backoffs      backoffs
	contexts      contextHistory
	spareRequests sync.Pool
	spareLoads    sync.Pool
}

// FamilyError says which family an error is about.
func FamilyError(name string, err error) error {
	return fmt.Errorf("decorate: family %q: %w", name, err)
}

// Define adds a family to the cache, and returns its view without policies.
func (c *Cache) Define(d Definition, s Settings) (*View, error) {
	backend, naming := c.config.Backend, &c.config.Naming
	if s.Distributed && (backend == nil || !backend.Coordinates()) {
		return nil, errors.New("FlightDistributed needs a backend that can coordinate processes, such as Redis; give the Cache one, or use FlightLocal")
	}
	f := &Family{
		Name: d.Name, cache: c, settings: s, result: d.Result, copyArgument: d.CopyArgument, identify: d.Identify,
		keys:    &entry.Keyspace{Family: d.Canonical, Form: d.Form},
		logger:  c.config.Logger.With(zap.String("family", d.Name)),
		metrics: metrics.Recorder{Family: d.Name, Observer: c.config.Observer},
		codec: &entry.Codec{
			Family: backends.Family{Name: d.Canonical, Storage: d.Result.Storage, Fingerprint: d.Result.Fingerprint(d.Layout), Track: s.L1Bound > 0},
			Type:   d.Result, Clock: c.clock, TTL: s.TTL, Grace: max(s.FailureGrace, s.SlowGrace), MaxSize: s.MaxValueSize,
			Labels: s.Snapshot == nil || s.Disabled || naming.Reversible(),
		},
	}
	if backend != nil {
		f.l2 = &l2.Store{
			Backend: backend, Keys: f.keys, Codec: f.codec, Invalidator: c.invalidator, Link: c.link,
			Metrics: &f.metrics, Logger: f.logger, Running: c.running, Tasks: &c.tasks,
		}
		if !f.keys.Partitioned() && !naming.Reversible() {
			f.keys.GroupByName = naming
		}
	}
	f.openL1(d.Listener)
	f.table = inflight.NewTable(inflight.Config{
		Keys: f.keys, Clock: c.clock, L1: f.l1, HasL2: f.l2 != nil,
		Distributed: s.Distributed, Link: c.link, StalenessBound: c.config.StalenessBound,
	})
	err := f.openSnapshots()
	if err == nil {
		err = c.register(f)
	}
	if err != nil {
		f.close()
		return nil, err
	}
	if f.snapshots != nil {
		f.snapshots.Start()
	}
	return &View{Family: f}, nil
}

func (f *Family) openL1(listener l1.Listener) {
	s := &f.settings
	if s.L1Bound == 0 || s.Disabled {
		return
	}
	config := l1.Config{
		Keys: f.keys, Type: f.result, Clock: f.cache.clock, Bound: s.L1Bound, Weighted: s.Weighted, Policy: s.L1Policy,
		Budget: f.cache.config.Budget, Trust: f.cache.link.Trust, Expiring: s.TTL != memory.Forever && f.cache.clock.Custom == nil,
		Grace: f.codec.Grace, Logger: f.logger, Listener: listener,
	}
	if f.l2 != nil {
		config.OnRenew = f.l2.ExtendLater
	}
	if f.metrics.Observer != nil { // L1 counts evictions more cheaply by itself
		config.OnEvict = func() {
			defer background.Recover(f.logger)
			f.metrics.Observe(f.cache.running, metrics.Event{Kind: metrics.Eviction})
		}
	}
	f.l1 = l1.New(config)
}

// Metrics returns the family's counters. They leave out the Evictions.
func (f *Family) Metrics() *metrics.Recorder { return &f.metrics }

// Evictions counts the entries that have left L1 to keep its bound.
func (f *Family) Evictions() uint64 { return f.l1.Evictions() }

func (f *Family) close() {
	if f.snapshots != nil {
		f.snapshots.Close()
	}
	f.table.Close()
	f.l1.Close()
}
