package decorate

import (
	"context"
	"sync"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/l1"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/snapshot"
)

// layers is what all views of a family share. Memory only, backend only and layered are this with a layer
// left out.
type layers struct {
	settings
	cache *Cache
	// name is as the user gave it, and family its canonical text.
	name, family string
	form         keyspec.Form
	stored       backends.Family
	logger       *zap.Logger
	// byName says that entries are grouped by their stored name, since that cannot be turned back into an ID.
	byName bool

	keys         entry.Keyspace
	codec        entry.Codec
	results      *entry.Type
	copyArgument func(entry.Boxed) (entry.Boxed, error)

	metrics  metrics.Recorder
	limit    *flight.Limit // nil without one
	backoffs backoffs

	spareWants wantPool

	local   *l1.Store         // nil with L1 off
	remote  *remote           // nil without a backend
	keeper  *snapshot.Manager // nil without snapshots
	archive *localArchive     // nil unless those are of memory

	// mu orders fences against everything that they must stop: registering a ticket, joining one, and
	// putting an entry in memory. A hit does not take it.
	mu    sync.Mutex
	slots map[string]slot
	// openings counts the tickets that have read the backend and gone on to load.
	openings uint64
	// These are by ID, and nil while there are none. Stages are in the order of their staging.
	watchers map[string][]*watcher
	stages   map[string][]*stage
	// staged counts all stages so far.
	staged uint64

	staging staging
	notices notices
}

// open completes layers that know their settings, names and types, and adds them to their Cache. layout is
// that of the key.
func (l *layers) open(layout string) (err error) {
	c := l.cache
	if l.flight == FlightDistributed && (c.backend == nil || !c.backend.Coordinates()) {
		return errCannotCoordinate
	}
	l.logger, l.slots, l.limit = c.logger.With(zap.String("family", l.name)), map[string]slot{}, l.newLimit()
	l.byName = c.backend != nil && l.form != keyspec.Partitioned && !c.naming.Reversible()
	l.keys = entry.Keyspace{Family: l.family, Form: l.form}
	if l.byName {
		l.keys.GroupByName = &c.naming
	}
	l.stored = backends.Family{Name: l.family, Storage: l.results.Storage, Fingerprint: l.results.Fingerprint(layout), Track: l.localBound > 0}
	l.codec = entry.Codec{
		Family: l.stored, Type: l.results, Clock: entry.Clock{Custom: c.clock}, TTL: l.ttl, Grace: l.grace(), MaxSize: l.maxValueSize,
		Labels: l.snapshot == nil || l.disabled || c.naming.Reversible(),
	}
	if c.observer != nil {
		l.metrics.Observer = func(ctx context.Context, _ string, e metrics.Event) {
			c.observer(ctx, Event{l.name, EventKind(e.Kind), e.Duration, e.Err, e.Entries, e.Bytes})
		}
	}
	if c.backend != nil {
		l.remote = &remote{l}
	}
	if l.localBound > 0 && !l.disabled {
		cfg := l1.Config{
			Keys: &l.keys, Type: l.results, Clock: l.codec.Clock, Bound: l.localBound, Weighted: l.weighted, Policy: l.localPolicy,
			TTL: l.ttl, Grace: l.grace(), Logger: l.logger, OnEvict: l.evictionObserver(),
			OnRenew: func(id string, e *entry.Entry, deadline entry.Instant) {
				if e.Token() != "" {
					l.remote.updateLater(l.extension(id, e, deadline))
				}
			},
		}
		if l.listener != nil {
			cfg.Listener = l.listener.tell
		}
		l.local, err = l1.New(cfg)
	}
	if err == nil && l.snapshot != nil && !l.disabled {
		l.keeper, err = l.newKeeper()
	}
	if err == nil {
		err = c.register(l.family, l)
	}
	if err != nil {
		l.close()
	} else if l.keeper != nil {
		l.keeper.Start()
	}
	return err
}

// reconnected empties memory, and has a restore look whether the backend has been emptied too.
func (l *layers) reconnected() {
	l.fence(backends.Scope{Reach: backends.WholeFamily})
	if l.keeper != nil {
		l.keeper.Wake()
	}
}

func (l *layers) close() {
	if l.keeper != nil {
		l.keeper.Close()
	}
	l.fence(backends.Scope{Reach: backends.WholeFamily})
	if l.local != nil {
		l.local.Close()
	}
}
