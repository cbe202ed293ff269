package decorate

import (
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/snapshot"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
	"github.com/cachewrap/cachewrap/planner"
)

// layers is what all views of a family share. Memory only, backend only and layered are this with a layer
// left out.
type layers[R any] struct {
	settings
	cache *Cache
	// name is as the user gave it, and family its canonical text.
	name, family string
	form         keyspec.Form
	plan         planner.Plan[R]
	logger       *zap.Logger
	// byName says that entries are grouped by their stored name, since that cannot be turned back into an ID.
	byName bool

	copier *values.Copier[R]
	// copies says that assignment would not keep callers apart.
	copies bool
	// buffers holds *idBuffer.
	buffers sync.Pool

	counters counters
	limit    *flight.Limit // nil without one
	backoffs backoffs

	local   *local[R]        // nil with L1 off
	remote  *remote[R]       // nil without a backend
	wire    *wire[R]         // nil if nothing is encoded
	keeper  *snapshot.Keeper // nil without snapshots
	archive *localArchive[R] // nil unless those are of memory

	// mu orders fences against everything that they must stop: registering a ticket, joining one, and
	// putting an entry in memory. A hit does not take it.
	mu    sync.Mutex
	slots map[string]slot[R]
}

func newLayers[R any](c *Cache, shape keyspec.Shape[R], plan planner.Plan[R], s settings) (*layers[R], error) {
	l := &layers[R]{
		settings: s,
		cache:    c,
		name:     shape.Name,
		family:   shape.Family,
		form:     shape.Form,
		plan:     plan,
		logger:   c.logger.With(zap.String("family", shape.Name)),
		copier:   values.NewCopier[R](),
		slots:    map[string]slot[R]{},
	}
	l.copies = !s.shared && !l.copier.Flat()
	l.byName = c.backend != nil && l.form != keyspec.Partitioned && !c.naming.Reversible()
	l.buffers.New = func() any { return &idBuffer{make([]byte, 0, 256), l.counters.nextStripe()} }
	l.limit = s.newLimit()
	_, _, err := customCodec[R](s.encoding)
	if s.flight == FlightDistributed && (c.backend == nil || !c.backend.Coordinates()) {
		err = errCannotCoordinate
	}
	if err == nil && (c.backend != nil || s.snapshot != nil) {
		l.wire, err = newWire(l, shape)
	}
	if c.backend != nil {
		l.remote = &remote[R]{l.wire}
	}
	if err == nil && s.localBound > 0 && !s.disabled {
		l.local, err = newLocal[R](&l.mu, s, c.clock, l.byName || l.form != keyspec.Exact, l.evictionObserver())
	}
	if err == nil && s.snapshot != nil && !s.disabled {
		if l.keeper, err = l.newKeeper(); err != nil {
			l.close()
		}
	}
	return l, err
}

// locate returns where the backend keeps the entry with this ID.
func (l *layers[R]) locate(id string) backends.Entry {
	key, member := keyspec.Split(id)
	if l.form == keyspec.Raw {
		member = ""
	}
	return backends.Entry{Key: key, Member: member}
}

func (l *layers[R]) scopeOf(id string) backends.Scope {
	return backends.Scope{Family: l.family, Reach: backends.OneEntry, Entry: l.locate(id)}
}

// share returns a value that is the caller's to change.
func (l *layers[R]) share(v R) R {
	if l.copies {
		return l.copier.Copy(v)
	}
	return v
}

// reconnected empties memory, and has a restore look whether the backend has been emptied too.
func (l *layers[R]) reconnected() {
	l.fence(backends.Scope{Reach: backends.WholeFamily})
	if l.keeper != nil {
		l.keeper.Wake()
	}
}

func (l *layers[R]) close() {
	if l.keeper != nil {
		l.keeper.Close()
	}
	l.fence(backends.Scope{Reach: backends.WholeFamily})
	if l.local != nil {
		l.local.close()
	}
}

// idBuffer lets a hit spell its entry's ID without allocating.
type idBuffer struct {
	bytes []byte
	// hits is where to count. A pool keeps a buffer on one CPU, so CPUs rarely share it.
	hits *atomic.Uint64
}

// maxIDBuffer is the largest buffer that is reused.
const maxIDBuffer = 16 << 10

// recycle gives back buf, from which id was made.
func (l *layers[R]) recycle(buf *idBuffer, id []byte) {
	if cap(id) > cap(buf.bytes) && cap(id) <= maxIDBuffer {
		buf.bytes = id[:0]
	}
	l.buffers.Put(buf)
}
